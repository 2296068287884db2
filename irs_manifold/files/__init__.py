"""Channel files in, design files out."""
