"""Checks for the public entry points. Each names the argument, what it got and what it needs."""

import math
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Array

# A gain is a sum of products of four entries, and must not overflow.
_LARGEST_ENTRY = 1e70
# A sparse matrix is made dense, which takes 256 MiB at this side.
_LARGEST_SPARSE_SIDE = 4096


def complex_array(name: str, value: ArrayLike) -> Array:
    """A finite, non-empty, C-ordered complex128 copy of `value`."""
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries; fill them first")
    if hasattr(value, "toarray"):
        value = _from_sparse(name, value)
    try:
        given = np.asarray(value)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a rectangular array of numbers: {error}") from None
    if given.dtype.kind not in "biufc":
        raise ValueError(
            f"{name} must be an array of numbers, got {type(value).__name__} of dtype {given.dtype}"
        )
    if given.size == 0:
        raise ValueError(f"{name} is empty: its shape is {given.shape}")
    array = given.astype(complex, order="C")
    parts = array.reshape(-1).view(float)
    if not _within_limits(parts):
        if np.isfinite(parts).all():
            raise ValueError(f"{name} has entries above {_LARGEST_ENTRY:g}; change its units")
        index = tuple(np.argwhere(~np.isfinite(array))[0].tolist())
        cause = "NaN" if np.isnan(array[index]) else "an infinite entry"
        raise ValueError(f"{name} must be finite, but has {cause} at index {index}")
    return array


def _within_limits(parts: Array) -> bool:
    """Long arrays take one fast pass, in rows short enough to leave BLAS' threads asleep."""
    whole = len(parts) - len(parts) % 4096
    if whole:
        rows = parts[:whole].reshape(-1, 4096)
        with np.errstate(over="ignore", invalid="ignore"):
            if np.vecdot(rows, rows).max() <= _LARGEST_ENTRY**2:
                parts = parts[whole - 1 :]
    return bool(parts.max() <= _LARGEST_ENTRY and parts.min() >= -_LARGEST_ENTRY)


def _from_sparse(name: str, matrix: Any) -> Array:
    if math.prod(matrix.shape) > _LARGEST_SPARSE_SIDE**2:
        raise ValueError(
            f"{name} is sparse with shape {matrix.shape}, and would be made dense; the limit for "
            f"that is {_LARGEST_SPARSE_SIDE} x {_LARGEST_SPARSE_SIDE} entries. If the memory "
            f"allows, pass {name}.toarray()"
        )
    return matrix.toarray()


def vector(name: str, value: ArrayLike, length: int) -> Array:
    """A complex vector of the given length, from a flat, row or column array."""
    array = complex_array(name, value)
    if array.size != length or array.shape not in {(), (length,), (length, 1), (1, length)}:
        raise ValueError(f"{name} must be a vector of length {length}, got shape {array.shape}")
    return array.reshape(length)


def integer(name: str, value: object, minimum: int = 1, maximum: float = math.inf) -> int:
    """A whole number within inclusive limits."""
    if isinstance(value, Integral) and not isinstance(value, bool):
        whole = int(value)
        if minimum <= whole <= maximum:
            return whole
    limits = f"of at least {minimum}" if maximum == math.inf else f"from {minimum} to {maximum}"
    raise ValueError(f"{name} must be an integer {limits}, got {value!r}")


def number(name: str, value: object, minimum: float, maximum: float = math.inf) -> float:
    """A real number within inclusive limits; NaN is never within them."""
    if isinstance(value, Real) and not isinstance(value, bool):
        real = float(value)
        if minimum <= real <= maximum:
            return real
    limits = f"of at least {minimum:g}"
    if maximum != math.inf:
        limits = f"from {minimum:g} to {maximum:g}"
    raise ValueError(f"{name} must be a number {limits}, got {value!r}")
