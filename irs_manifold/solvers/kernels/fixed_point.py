"""Algorithm 1 for factored problems: the twin of `solvers.fixed_point._iterate_on_numpy`."""

import math

import numpy as np

from ...arrays import Array
from ...forms import probe
from .lanczos import top_eigenvector
from .products import combine, measure, normalize, unt_scalar, zero_rows
from .runtime import compiled, in_threads


def iterate(
    B: Array, starts: Array | None, tolerance: float, max_iterations: int, sufficient: float
) -> tuple[Array, Array, Array, Array]:
    """Run each start (K, p, M), or the spectral start, to its own end."""
    count, n, rank = B.shape
    columns = np.ascontiguousarray(B.mT)
    points = np.empty((count, 1, n - 1), complex) if starts is None else starts.copy()
    shape = points.shape[:2]
    results = points, np.empty(shape), np.empty(shape, np.int64), np.empty(shape, bool)
    settings = starts is None, probe(rank + 1), tolerance, max_iterations, sufficient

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
    sufficient: float,
) -> None:
    count, rank, n = columns.shape
    size = n - 1
    depth = min(rank, size) + 1 if spectral else 0
    C, vectors = zero_rows(rank, size, np.float64), zero_rows(3 + depth, size, np.float64)
    x, trial, field, basis = vectors[0], vectors[1], vectors[2], vectors[3:]
    d = np.zeros(rank, np.complex128)
    u, w, work = d.copy(), d.copy(), np.zeros((4, depth))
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
                points[k, 0, i] = unt_scalar(
                    complex(field[0, i], field[1, i]) * t.conjugate(), 1 + 0j
                )

        for s in range(points.shape[1]):
            for i in range(size):
                x[0, i], x[1, i] = points[k, s, i].real, points[k, s, i].imag
            t = 1 + 0j
            value, pull = measure(C, d, x, t, u, w)
            shifted, done, step = False, False, 0
            while not done and step < max_iterations:
                step += 1
                combine(C, rank, w, field)
                norm = normalize(field, x, trial) + math.sqrt(pull.real**2 + pull.imag**2)
                trial_t = unt_scalar(pull + corner * t if shifted else pull, t)
                trial_value, pull = measure(C, d, trial, trial_t, u, w)
                needed = tolerance * norm + (0.0 if shifted else sufficient * (norm - value))
                if trial_value - value <= needed:
                    done, shifted = shifted, True
                if trial_value > value:
                    x, trial, t, value = trial, x, trial_t, trial_value
                else:
                    pull = measure(C, d, x, t, u, w)[1]
            for i in range(size):
                points[k, s, i] = complex(x[0, i], x[1, i]) * t.conjugate()
            values[k, s], steps[k, s], converged[k, s] = value, step, done
