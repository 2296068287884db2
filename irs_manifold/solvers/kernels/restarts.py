"""The restarts' ascent: the twin of `solvers.multistart._climb_on_numpy`."""

import numpy as np

from ...arrays import NEGLIGIBLE, Array
from .products import align, load_columns, project, zero_rows
from .runtime import compiled


def climb(B: Array, beams: Array, tolerance: float, limit: int) -> tuple[Array, Array]:
    ends, steps = beams.copy(), np.zeros(len(B), np.int64)
    _climb(np.ascontiguousarray(B.mT), ends, steps, tolerance, limit)
    return ends, steps


@compiled("(c16[:,:,::1], c16[:,:,::1], i8[::1], f8, i8)")
def _climb(columns: Array, beams: Array, steps: Array, tolerance: float, limit: int) -> None:
    count, rank, n = columns.shape
    C, vectors = zero_rows(rank, n, np.float64), zero_rows(2, n, np.float64)
    v, zeros = vectors[0], vectors[1]
    trial, last_w = np.zeros(rank, np.complex128), np.zeros(rank, np.complex128)
    for k in range(count):
        load_columns(columns[k], n, C)
        for start in range(beams.shape[1]):
            w, gain, streak = beams[k, start], 0.0, 0
            for step in range(limit):
                steps[k] += 1
                momentum = streak / (streak + 3)
                for j in range(rank):
                    trial[j], last_w[j] = w[j] + momentum * (w[j] - last_w[j]), w[j]
                align(C, trial, zeros, v)
                project(C, rank, v, trial)
                new_gain = 0.0
                for j in range(rank):
                    new_gain += trial[j].real ** 2 + trial[j].imag ** 2
                small = new_gain - gain <= tolerance * new_gain + NEGLIGIBLE
                if new_gain > gain:
                    gain = new_gain
                    for j in range(rank):
                        w[j] = trial[j]
                if small and streak == 0:
                    break
                streak = 0 if small or step == 0 else streak + 1
