"""The cells that branch and bound covers the directions w in C^r with.

Chart k fixes w_k = 1 and keeps the other entries in the unit disc. A cell gives each of those
entries a square; they are quartered in turn, so all cells of one depth have the same radius.
docs/optimality.md proves the bound.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from ..arrays import NEGLIGIBLE, Array
from . import kernels

_QUADRANTS = np.array([1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j])


class Cells(NamedTuple):
    """Cells of one depth. If one holds the best direction, ‖B w‖_1² there is within its bound."""

    centres: Array
    charts: Array
    bounds: Array

    @classmethod
    def roots(cls, rank: int) -> Self:
        return cls(np.eye(rank, dtype=complex), np.arange(rank), np.full(rank, np.inf))

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        return cls(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))

    def part(self, rows: slice) -> Self:
        return type(self)(*(array[rows] for array in self))


class Split(NamedTuple):
    """The children that stay open, the largest bound of the rest, and the best centre seen."""

    children: Cells
    dropped: float
    best_centre: Array
    best_gain: float


def split(B: Array, cells: Cells, depth: int, target: float, slack: float) -> Split:
    """Quarter each cell, and drop the children whose bound is at most `target`.

    Single precision is used if its error in ‖B c‖_1 / ‖c‖ is below `slack`. Either way the
    bounds include the worst rounding error.
    """
    rank = B.shape[1]
    turns, position = divmod(depth, rank - 1)
    step = 0.5 ** (turns + 1)  # half the side of the new squares
    radius = step * math.sqrt(2 * (position + 1) + 8 * (rank - 2 - position))
    axes = (cells.charts + 1 + position) % rank

    roundings = (2 * rank + 16) * np.linalg.norm(B, axis=1).sum()
    single = roundings * 2**-24 <= slack
    kernel = kernels.load("cells")
    bounds, gains = (kernel.bound_children if kernel else _bound_children_on_numpy)(
        B.astype(np.complex64 if single else complex, order="C"),
        cells.centres,
        axes,
        step,
        radius,
        roundings * (2**-24 if single else 2**-53),
    )

    def centres_of(children: Array) -> Array:
        parents = children >> 2
        centres = cells.centres.take(parents, axis=0)
        moved = np.arange(0, centres.size, rank) + axes.take(parents)
        centres.reshape(-1)[moved] += (step * _QUADRANTS).take(children & 3)
        return centres

    bounds = bounds.ravel()
    kept = np.flatnonzero(bounds > target)
    inherited = np.minimum(bounds.take(kept), cells.bounds.take(kept >> 2))
    children = Cells(centres_of(kept), cells.charts.take(kept >> 2), inherited)
    bounds[kept] = 0
    best = np.array([gains.argmax()])
    return Split(children, bounds.max(), centres_of(best)[0], gains.flat[best[0]])


def _bound_children_on_numpy(
    B: Array, centres: Array, axes: Array, step: float, radius: float, error: float
) -> tuple[Array, Array]:
    """The bounds (N, 4) of the children, and the gains ‖B c‖_1² / ‖c‖² at their centres c."""
    n, rank = B.shape
    moved = np.arange(len(centres)), slice(None), axes
    children = np.repeat(centres[:, None], 4, axis=1)
    children[moved] += step * _QUADRANTS
    flat = children.reshape(-1, rank).astype(B.dtype)
    block = max(1, 2**15 // n)  # keeps the products in the cache
    parts = [
        np.abs(flat[i : i + block] @ B.T).sum(axis=1, dtype=float)
        for i in range(0, len(flat), block)
    ]
    norms = np.concatenate(parts).reshape(-1, 4)

    lengths = np.einsum("kqj,kqj->kq", children.view(float), children.view(float))
    # sin(delta) <= radius / ‖c‖, so ‖c‖² cos²(delta) >= ‖c‖² - radius².
    room = lengths - radius**2
    bounds = (norms + error * np.sqrt(lengths)) ** 2 / np.maximum(room, NEGLIGIBLE)
    bounds[room <= 0] = np.inf
    # A square outside the unit disc belongs to another chart. No square crosses an axis.
    new = children[moved]
    bounds[(np.abs(new.real) - step) ** 2 + (np.abs(new.imag) - step) ** 2 > 1] = 0
    return bounds, norms**2 / lengths
