"""Phases on a grid of equal steps, for factored problems.

All n entries of v = (x, t) are kept on the grid, so x = v[:M] / t lies on it too. An entry's
level k stands for exp(2 pi j k / count).
"""

import numpy as np

from ..arrays import Array, complex_normal
from ..forms import Factored, homogenize

# Entries of the largest working array.
_BLOCK = 2**20


def quantize(form: Factored, points: Array, count: int, restarts: int, seed: int) -> Array:
    """Levels (K, M) of x at least as good as the rounded `points`, and optimal for rank one."""
    rank = form.B.shape[2]
    noise = complex_normal(np.random.default_rng(seed), restarts, rank)
    # From slight turns of the continuous beam to unrelated directions.
    noise *= (np.geomspace(0.2, 5, restarts) / np.linalg.norm(noise, axis=1))[:, None]
    noise = np.vstack([np.zeros(rank), noise]) if rank > 1 else np.zeros((1, 1))
    block = max(1, _BLOCK // ((len(noise) + 1) * form.B.shape[1]))
    return np.concatenate(
        [
            _best_of_starts(form[i : i + block], points[i : i + block], count, noise)
            for i in range(0, len(form), block)
        ]
    )


def _best_of_starts(form: Factored, points: Array, count: int, noise: Array) -> Array:
    v = homogenize(points)[:, None]
    beam = v @ form.conjugate
    length = np.linalg.norm(beam, axis=-1, keepdims=True)
    directions = np.where(length > 0, beam + length * noise, 1 + noise)
    levels = np.concatenate([_nearest(v, count), _align(directions @ form.B.mT, count)], axis=1)

    best = np.empty(form.B.shape[:2], int)
    rows = np.arange(len(form))
    v, product, value = _measure(form, levels, count)
    while len(rows):
        # Alternate with the beamformer; where that has stopped helping, move single elements.
        trial = _align(product + form.convex_shift[:, None] * v, count)
        measured = _measure(form, trial, count)
        stuck = measured[2] <= value + 1e-13 * np.abs(value)
        if stuck.any():
            trial[stuck] = _move_one(form, levels, v, product, count)[stuck]
            measured = _measure(form, trial, count)
        rose = measured[2] > value + 1e-13 * np.abs(value)
        for array, new in zip((levels, v, product, value), (trial, *measured), strict=True):
            array[rose] = new[rose]
        best[rows] = levels[np.arange(len(rows)), value.argmax(axis=1)]

        problems = np.flatnonzero(rose.any(axis=1))
        # A start that has stopped everywhere is dropped, unless it is some problem's best.
        starts = np.asarray(rose.any(axis=0))
        starts[value.argmax(axis=1)] = True
        form, rows = form[problems], rows[problems]
        levels, v, product, value = (a[problems][:, starts] for a in (levels, v, product, value))
    return (best[:, :-1] - best[:, -1:]) % count


def _align(z: Array, count: int) -> Array:
    """The levels of the v that maximises |v^H z|, in O(n log n).

    The best v rounds z after some common rotation. As that rotation sweeps one step of the
    grid, the entries move up a level one by one, in the order of their remainders.
    """
    position = np.angle(z) * (count / (2 * np.pi))
    below = np.floor(position).astype(int)
    order = np.argsort(below - position, axis=-1)
    terms = np.take_along_axis(z * _on_grid(-below, count), order, axis=-1)
    moved = np.cumsum(terms, axis=-1)
    sums = moved[..., -1:] + (np.exp(-2j * np.pi / count) - 1) * moved
    last = np.abs(sums).argmax(axis=-1, keepdims=True)
    raised = np.empty(z.shape, int)
    np.put_along_axis(raised, order, np.arange(z.shape[-1]) <= last, axis=-1)
    return below + raised


def _move_one(form: Factored, levels: Array, v: Array, product: Array, count: int) -> Array:
    """The levels after the best change of a single entry."""
    diagonal = np.vecdot(form.B, form.B).real - form.convex_shift
    pull = product - diagonal[:, None] * v
    wanted = _nearest(pull, count)
    rise = ((_on_grid(wanted, count) - v).conj() * pull).real
    chosen = np.arange(levels.shape[-1]) == rise.argmax(axis=-1, keepdims=True)
    return np.where(chosen, wanted, levels)


def _measure(form: Factored, levels: Array, count: int) -> tuple[Array, Array, Array]:
    v = _on_grid(levels, count)
    product = form.multiply(v)
    return v, product, np.vecdot(v, product).real


def _nearest(z: Array, count: int) -> Array:
    return np.rint(np.angle(z) * (count / (2 * np.pi))).astype(int)


def _on_grid(levels: Array, count: int) -> Array:
    if count > levels.size:
        return np.exp(2j * np.pi / count * levels)
    return np.exp(2j * np.pi / count * np.arange(count)).take(levels, mode="wrap")
