"""What is maximised: the unit-modulus quadratic, and objectives of an affine matrix."""
