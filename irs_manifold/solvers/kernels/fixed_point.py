"""Algorithm 1 for factored problems: the twin of the NumPy half of `solvers.fixed_point`."""

import math

import numpy as np

from ...arrays import Array, patternless
from .curvature import may_be_saddle
from .lanczos import top_eigenvector
from .products import combine, load_columns, measure, normalize, unt_scalar, zero_rows
from .runtime import compiled


def climb(B: Array, starts: Array | None, limits: Array, *rules: float) -> tuple[Array, ...]:
    """Points, values, step counts, and whether each converged and whether it may be a saddle."""
    count, n, rank = B.shape
    points = np.empty((count, n - 1), complex) if starts is None else starts.copy()
    results = points, np.empty(count), limits.astype(np.int64), *np.empty((2, count), bool)
    _climb(np.ascontiguousarray(B.mT), *results, starts is None, patternless(rank + 1), *rules)
    return results


@compiled(
    "(c16[:,:,::1], c16[:,::1], f8[::1], i8[::1], b1[::1], b1[::1], "
    "b1, f8[::1], f8, i8, b1, f8, f8)"
)
def _climb(
    columns: Array,
    points: Array,
    values: Array,
    steps: Array,  # the limits, on entry
    converged: Array,
    suspect: Array,
    spectral: bool,
    mix: Array,
    tolerance: float,
    paper_steps: int,
    extrapolate: bool,
    sufficient_rise: float,
    flat: float,
) -> None:
    count, rank, n = columns.shape
    size = n - 1
    depth = min(rank, size) + 1 if spectral else 0
    C, vectors = zero_rows(rank, size, np.float64), zero_rows(3 + depth, size, np.float64)
    x, trial, field, basis = vectors[0], vectors[1], vectors[2], vectors[3:]
    d = np.zeros(rank, np.complex128)
    u, w, previous_w, work = d.copy(), d.copy(), d.copy(), np.zeros((4, depth))
    tails, overlaps = np.zeros(depth, np.complex128), np.zeros(depth, np.complex128)
    small_matrix = np.zeros((2 * rank, 2 * rank))

    for k in range(count):
        load_columns(columns[k], size, C)
        corner = 0.0
        for j in range(rank):
            d[j] = columns[k, j, size].conjugate()
            corner += d[j].real ** 2 + d[j].imag ** 2
        if spectral:
            t = top_eigenvector(C, d, mix, field, x, u, w, basis, tails, overlaps, work)
            for i in range(size):
                entry = complex(field[0, i], field[1, i])
                points[k, i] = unt_scalar(entry * t.conjugate(), 1 + 0j)
        load_columns(points[k : k + 1], size, x[None])

        t = 1 + 0j
        value, pull = measure(C, d, x, t, u, w)
        shifted, done, step, streak, previous_pull = False, False, 0, 0, 0j
        while not done and step < steps[k]:
            step += 1
            momentum = streak / (streak + 3)
            for j in range(rank):  # R v is linear in w, so the momentum can act there
                u[j], previous_w[j] = w[j] + momentum * (w[j] - previous_w[j]), w[j]
            combine(C, rank, u, field)
            norm = normalize(field, x, trial) + math.sqrt(pull.real**2 + pull.imag**2)
            if shifted:
                pull += corner * t
            trial_t = unt_scalar(pull + momentum * (pull - previous_pull), t)
            previous_pull = pull
            trial_value, pull = measure(C, d, trial, trial_t, u, w)

            needed = tolerance * norm + (0.0 if shifted else sufficient_rise * (norm - value))
            small = trial_value - value <= max(needed, 0.0)
            done = small and shifted and streak == 0
            streak = streak + 1 if shifted and extrapolate and not small else 0
            shifted = shifted or small or step >= paper_steps
            if trial_value > value:
                x, trial, t, value = trial, x, trial_t, trial_value
            else:
                pull = measure(C, d, x, t, u, w)[1]

        for i in range(size):
            points[k, i] = complex(x[0, i], x[1, i]) * t.conjugate()
        values[k], steps[k], converged[k] = value, step, done
        last_held = corner + (pull * t.conjugate()).real
        combine(C, rank, w, field)
        for j in range(rank):
            u[j] = (d[j] * t).conjugate()
        suspect[k] = may_be_saddle(C, size, x, field, u, last_held, flat, small_matrix)
