"""The spectral start: the twin of `Factored.top_eigenvector`."""

import math

from ...arrays import NEGLIGIBLE, Array
from .products import combine, measure, project, unt_scalar
from .runtime import helper


@helper
def top_eigenvector(
    C: Array,
    d: Array,
    mix: Array,
    y: Array,
    scratch: Array,
    u: Array,
    w: Array,
    basis: Array,
    tails: Array,
    overlaps: Array,
    work: Array,
) -> complex:
    """Put the first M entries of R's top eigenvector in y, and return the phase of its last.

    Lanczos' method, which is exact after r + 1 steps since that bounds R's rank. It is several
    times faster than a LAPACK call at these sizes. `tails` holds the basis vectors' last entries.
    """
    rank, width = len(d), y.shape[1]
    for j in range(rank):
        w[j] = mix[j]
    combine(C, rank, w, y)
    t, count, largest = complex(mix[rank]), 0, 0.0
    while True:
        square = t.real**2 + t.imag**2
        for i in range(width):
            square += y[0, i] ** 2 + y[1, i] ** 2
        length = math.sqrt(square)
        if length <= 1e-10 * largest + NEGLIGIBLE:
            break
        work[1, count] = length if count else 0.0
        inverse = 1.0 / length
        for i in range(width):
            basis[count, 0, i], basis[count, 1, i] = y[0, i] * inverse, y[1, i] * inverse
        tails[count] = t * inverse
        work[0, count], t = measure(C, d, basis[count], tails[count], u, w)
        largest = max(largest, abs(work[0, count]), work[1, count])
        count += 1
        if count == len(tails):
            break
        combine(C, rank, w, y)
        # The three-term recurrence, then a pass over the whole basis to undo its rounding.
        for first in (max(0, count - 2), 0):
            project(basis[first:], count - first, y, overlaps)
            for j in range(count - first):
                overlaps[j] += tails[first + j].conjugate() * t
            combine(basis[first:], count - first, overlaps, scratch)
            for j in range(count - first):
                t -= overlaps[j] * tails[first + j]
            for i in range(width):
                y[0, i] -= scratch[0, i]
                y[1, i] -= scratch[1, i]

    _tridiagonal_top(work, count, largest)
    t = 0j
    for j in range(count):
        overlaps[j] = work[3, j]
        t += work[3, j] * tails[j]
    combine(basis, count, overlaps, scratch)
    # One more product with R, which leaves exact zeros where R has zero rows.
    t = measure(C, d, scratch, t, u, w)[1]
    combine(C, rank, w, y)
    return unt_scalar(t, 1 + 0j)


@helper
def _tridiagonal_top(work: Array, count: int, largest: float) -> None:
    """The top eigenvector, in work[3], of the matrix with diagonal work[0] and work[1] below it."""
    alpha, beta, inverse_pivot, z = work[0], work[1], work[2], work[3]
    scale = 1.0 / max(largest, NEGLIGIBLE)
    for j in range(count):
        alpha[j] *= scale
        beta[j] *= scale
        z[j] = 0.0
    z[0] = 1.0
    # Newton's method on det(shift - T) falls towards the top eigenvalue from above. Short steps
    # keep the pivots of shift - T = L D L^T positive.
    shift, step = 3.1, 0.0
    for _ in range(100 + 10 * count):
        shift -= 0.99 * step
        inverse = slope = total = 0.0
        for j in range(count):
            ratio = beta[j] * inverse
            slope = 1.0 + ratio * ratio * slope
            inverse = inverse_pivot[j] = 1.0 / (shift - alpha[j] - ratio * beta[j])
            total += slope * inverse
        step = 1.0 / total
        if step < 1e-11:
            break
    for _ in range(2):  # inverse iteration
        for j in range(1, count):
            z[j] += beta[j] * inverse_pivot[j - 1] * z[j - 1]
        above = 0.0
        for j in range(count - 1, -1, -1):
            z[j] = (z[j] * step + above) * inverse_pivot[j]
            above = beta[j] * z[j]
