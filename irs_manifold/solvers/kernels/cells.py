"""Branch and bound's inner loop: the twin of `CellBounds._bound_on_numpy`."""

import math

import numpy as np

from ...arrays import Array
from ...threads import in_threads, thread_count
from .products import combine, load_columns, zero_rows
from .runtime import compiled, helper

# Multiply-adds that are worth handing to a thread.
_TASK_WORK = 2_000_000


def bound_children(
    rows: Array,
    constant: Array,
    corners: Array,
    centres: Array,
    axes: Array,
    steps: Array,
    pattern: Array,
    radius: float,
    error: float,
) -> tuple[Array, Array]:
    """With no `corners`, each entry is free on the unit circle."""
    bounds, gains = np.empty((2, len(centres), 4))
    columns, corners = np.ascontiguousarray(rows.T), corners.astype(rows.dtype)

    def run(part: slice) -> None:
        cells = centres[part], axes[part], steps[part], bounds[part], gains[part]
        _bound_children(columns, corners, constant, *cells, pattern, radius, error)

    work = len(centres) * len(rows) * (rows.shape[1] + 4 + 2 * len(corners))
    in_threads(run, slice(0, len(centres)), min(work // _TASK_WORK, 4 * thread_count()))
    return bounds.ravel(), gains.ravel()


@helper
def _sum_moduli(z: Array, column: Array, moves: Array, f: Array) -> None:
    """f[q] = ‖z + moves[q] column‖_1."""
    p, q, r, s = moves[0], moves[1], moves[2], moves[3]
    first = second = third = fourth = 0.0
    for i in range(z.shape[1]):
        re, im, a, b = z[0, i], z[1, i], column[0, i], column[1, i]
        first += _modulus(re + p.real * a - p.imag * b, im + p.real * b + p.imag * a)
        second += _modulus(re + q.real * a - q.imag * b, im + q.real * b + q.imag * a)
        third += _modulus(re + r.real * a - r.imag * b, im + r.real * b + r.imag * a)
        fourth += _modulus(re + s.real * a - s.imag * b, im + s.real * b + s.imag * a)
    f[0], f[1], f[2], f[3] = first, second, third, fourth


@helper
def _modulus(re: float, im: float) -> float:
    return np.sqrt(re * re + im * im)


@helper
def _sum_reaches(z: Array, column: Array, move: complex, corners: Array, reach: Array) -> float:
    """The sum of the largest Re(conj(s) y_i) over the corners s, for y = z + move column."""
    for k in range(0, len(corners), 2):  # two at a time halve the passes
        s, t = corners[k], corners[min(k + 1, len(corners) - 1)]
        for i in range(z.shape[1]):
            re = z[0, i] + move.real * column[0, i] - move.imag * column[1, i]
            im = z[1, i] + move.real * column[1, i] + move.imag * column[0, i]
            a, b, old = s.real * re + s.imag * im, t.real * re + t.imag * im, reach[i]
            a = a if a > b else b
            reach[i] = a if k == 0 or a > old else old
    total = 0.0
    for i in range(z.shape[1]):
        total += reach[i]
    return total


_REST = "c16[::1], c16[:,::1], i8[::1], c16[::1], f8[:,::1], f8[:,::1], c16[::1], f8, f8"


@compiled(f"(c8[:,::1], c8[::1], {_REST})", f"(c16[:,::1], c16[::1], {_REST})")
def _bound_children(
    columns: Array,
    corners: Array,
    constant: Array,
    centres: Array,
    axes: Array,
    steps: Array,
    bounds: Array,
    gains: Array,
    pattern: Array,
    radius: float,
    error: float,
) -> None:
    rank, n = columns.shape
    vectors = zero_rows(rank + 2, n, columns.real.dtype)
    C, z, reach = vectors[:rank], vectors[rank], vectors[rank + 1, 0]
    load_columns(columns, n, C)
    centre, moves, f = np.zeros(rank, columns.dtype), np.zeros(4, columns.dtype), np.zeros(4)

    for k in range(len(centres)):
        j, others, linear = axes[k], 0.0, 0.0
        for m in range(rank):
            centre[m] = entry = centres[k, m]
            if m != j:
                others += entry.real**2 + entry.imag**2
                linear += (constant[m].conjugate() * entry).real
        for q in range(4):
            moves[q] = steps[k] * pattern[q]
        combine(C, rank, centre, z)  # shared by the four children
        if len(corners):
            for q in range(4):
                f[q] = _sum_reaches(z, C[j], moves[q], corners, reach)
        else:
            _sum_moduli(z, C[j], moves, f)

        for q in range(4):
            entry = centres[k, j] + steps[k] * pattern[q]
            total = max(f[q] + linear + (constant[j].conjugate() * entry).real, 0.0)
            length = others + entry.real**2 + entry.imag**2
            gains[k, q] = total * total / length
            bounds[k, q] = np.inf
            if length > radius**2:
                bounds[k, q] = (total + error * math.sqrt(length)) ** 2 / (length - radius**2)
