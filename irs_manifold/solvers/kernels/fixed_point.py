"""Algorithm 1 for factored problems: the twin of `solvers.fixed_point._iterate_on_numpy`."""

import math

import numpy as np

from ...arrays import Array
from ...forms import probe
from .lanczos import top_eigenvector
from .products import combine, measure, normalize, unt_scalar, zero_rows
from .runtime import compiled, in_threads


def iterate(B: Array, starts: Array | None, *rules: float) -> tuple[Array, Array, Array, Array]:
    """Run each start (K, p, M), or the spectral start, to its own end."""
    count, n, rank = B.shape
    columns = np.ascontiguousarray(B.mT)
    points = np.empty((count, 1, n - 1), complex) if starts is None else starts.copy()
    shape = points.shape[:2]
    results = points, np.empty(shape), np.empty(shape, np.int64), np.empty(shape, bool)
    settings = starts is None, probe(rank + 1), *rules

    def run(rows: slice) -> None:
        _solve(columns[rows], *(array[rows] for array in results), *settings)

    in_threads(run, count, 50 * B.size * shape[1])
    return results


@compiled
def _solve(
    columns: Array,
    points: Array,
    values: Array,
    steps: Array,
    converged: Array,
    spectral: bool,
    mix: Array,
    tolerance: float,
    max_iterations: int,
    paper_steps: int,
    extrapolate: bool,
    sufficient_rise: float,
) -> None:
    count, rank, n = columns.shape
    size = n - 1
    depth = min(rank, size) + 1 if spectral else 0
    C, vectors = zero_rows(rank, size, np.float64), zero_rows(3 + depth, size, np.float64)
    x, trial, field, basis = vectors[0], vectors[1], vectors[2], vectors[3:]
    d = np.zeros(rank, np.complex128)
    u, w, previous_w, work = d.copy(), d.copy(), d.copy(), np.zeros((4, depth))
    tails, overlaps = np.zeros(depth, np.complex128), np.zeros(depth, np.complex128)

    for k in range(count):
        corner = 0.0
        for j in range(rank):
            for i in range(size):
                C[j, 0, i], C[j, 1, i] = columns[k, j, i].real, columns[k, j, i].imag
            d[j] = columns[k, j, size].conjugate()
            corner += d[j].real ** 2 + d[j].imag ** 2
        if spectral:
            t = top_eigenvector(C, d, mix, field, x, u, w, basis, tails, overlaps, work)
            for i in range(size):
                entry = complex(field[0, i], field[1, i])
                points[k, 0, i] = unt_scalar(entry * t.conjugate(), 1 + 0j)

        for s in range(points.shape[1]):
            for i in range(size):
                x[0, i], x[1, i] = points[k, s, i].real, points[k, s, i].imag
            t = 1 + 0j
            value, pull = measure(C, d, x, t, u, w)
            shifted, done, step, streak, previous_pull = False, False, 0, 0, 0j
            while not done and step < max_iterations:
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
                points[k, s, i] = complex(x[0, i], x[1, i]) * t.conjugate()
            values[k, s], steps[k, s], converged[k, s] = value, step, done
