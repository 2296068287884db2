"""Array types, and the entrywise operations that every layer needs."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

# A modulus below this counts as zero: its square would lose digits to underflow.
NEGLIGIBLE = 1e-140


def unt(z: Array, fallback: Array | complex = 1.0) -> Array:
    """The paper's unt(z) = z / |z|, with `fallback` where z is zero and has no phase."""
    modulus = np.abs(z)
    if modulus.min() > NEGLIGIBLE:
        return z * (1.0 / modulus)
    return np.where(modulus > NEGLIGIBLE, z / np.maximum(modulus, NEGLIGIBLE), fallback)


def adjoint(matrices: Array) -> Array:
    """The conjugate transpose over the last two axes."""
    return matrices.conj().mT


def complex_normal(rng: np.random.Generator, *shape: int) -> Array:
    """Circular Gaussian entries of variance 2."""
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0]
