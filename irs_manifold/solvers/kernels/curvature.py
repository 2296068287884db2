"""The test for upward curvature: the twin of the test in `solvers.saddles`."""

import math

from ...arrays import NEGLIGIBLE, Array
from .runtime import helper


@helper
def may_be_saddle(
    C: Array,
    size: int,
    x: Array,
    field: Array,
    last_row: Array,
    last_held: float,
    flat: float,
    matrix: Array,
) -> bool:
    """Whether I - Z^T diag(1 / l) Z lacks a Cholesky factor. C and `field` are overwritten.

    `field` is the first M entries of R v. `last_row` and `last_held` are D's and l's for t.
    """
    rank, _, width = C.shape
    total = 0.0
    for i in range(width):
        field[0, i] = max(x[0, i] * field[0, i] + x[1, i] * field[1, i], 0.0)
        total += field[0, i]
    floor = flat * total / size + NEGLIGIBLE
    for i in range(width):
        weight = 1.0 / math.sqrt((1 + flat) * field[0, i] + floor)
        field[0, i], field[1, i] = weight * x[0, i], weight * x[1, i]
    for j in range(rank):
        for i in range(width):
            re, im = C[j, 0, i], C[j, 1, i]
            C[j, 0, i] = field[0, i] * re + field[1, i] * im
            C[j, 1, i] = field[0, i] * im - field[1, i] * re

    last_weight = 1.0 / ((1 + flat) * max(last_held, 0.0) + floor)
    for j in range(rank):
        for m in range(j + 1):
            p, q = last_weight * last_row[j], last_row[m]
            a, b, c, d = p.real * q.real, p.real * q.imag, p.imag * q.real, p.imag * q.imag
            for i in range(width):
                a += C[j, 0, i] * C[m, 0, i]
                b += C[j, 0, i] * C[m, 1, i]
                c += C[j, 1, i] * C[m, 0, i]
                d += C[j, 1, i] * C[m, 1, i]
            matrix[2 * j, 2 * m], matrix[2 * j, 2 * m + 1] = -a, -b
            matrix[2 * j + 1, 2 * m], matrix[2 * j + 1, 2 * m + 1] = -c, -d

    for j in range(2 * rank):  # the lower triangle turns into L, with 1 / L_jj on its diagonal
        for m in range(j + 1):
            entry = matrix[j, m]
            for i in range(m):
                entry -= matrix[j, i] * matrix[m, i]
            if m < j:
                matrix[j, m] = entry * matrix[m, m]
            elif 1 + entry > 0:
                matrix[j, j] = 1.0 / math.sqrt(1 + entry)
            else:
                return True
    return False
