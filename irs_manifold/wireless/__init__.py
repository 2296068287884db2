"""The radio link: the only layer with conjugation conventions, dBm and metres."""
