"""Branch and bound's inner loop: the twin of `solvers.cells._bound_children_on_numpy`."""

import math

import numpy as np

from ...arrays import Array
from .products import combine, zero_rows
from .runtime import compiled, helper, in_threads


def bound_children(
    B: Array, centres: Array, axes: Array, step: float, radius: float, error: float
) -> tuple[Array, Array]:
    bounds, gains = np.empty((2, len(centres), 4))
    half_side = B.real.dtype.type(step)
    rounded = centres.astype(B.dtype, copy=False)

    def run(rows: slice) -> None:
        arrays = centres[rows], rounded[rows], axes[rows], bounds[rows], gains[rows]
        _bound_children(B, *arrays, half_side, radius, error)

    in_threads(run, len(centres), 2 * len(centres) * B.size)
    return bounds, gains


@compiled
def _bound_children(
    B: Array,
    centres: Array,
    rounded: Array,
    axes: Array,
    bounds: Array,
    gains: Array,
    step: float,
    radius: float,
    error: float,
) -> None:
    n, rank = B.shape
    rows = zero_rows(rank + 1, n, B.real.dtype)
    C, z = rows[:rank], rows[rank]
    for j in range(rank):
        for i in range(n):
            C[j, 0, i], C[j, 1, i] = B[i, j].real, B[i, j].imag

    for k in range(len(centres)):
        combine(C, rank, rounded[k], z)  # shared by the four children
        j = axes[k]
        first = second = third = fourth = 0.0
        for i in range(z.shape[1]):
            re, im = z[0, i], z[1, i]
            a, b = step * (C[j, 0, i] - C[j, 1, i]), step * (C[j, 0, i] + C[j, 1, i])
            first += _modulus(re + a, im + b)
            second += _modulus(re - b, im + a)
            third += _modulus(re - a, im - b)
            fourth += _modulus(re + b, im - a)

        others = 0.0
        for m in range(rank):
            others += 0.0 if m == j else centres[k, m].real ** 2 + centres[k, m].imag ** 2
        for q, norm in enumerate((first, second, third, fourth)):
            x = abs(centres[k, j].real + (step if q == 0 or q == 3 else -step))
            y = abs(centres[k, j].imag + (step if q < 2 else -step))
            length = others + x * x + y * y
            gains[k, q] = norm * norm / length
            if (x - step) ** 2 + (y - step) ** 2 > 1:
                bounds[k, q] = 0.0
            elif length > radius**2:
                bounds[k, q] = (norm + error * math.sqrt(length)) ** 2 / (length - radius**2)
            else:
                bounds[k, q] = np.inf


@helper
def _modulus(re: float, im: float) -> float:
    return np.sqrt(re * re + im * im)
