"""One x for all rows of a matrix H that is affine in conj(x)."""

import numpy as np

from ..arrays import Array
from .factored import Factored
from .objectives.base import Objective


class SharedProblem:
    """Maximise an objective of H, whose row k is (left[k] * conj(x)) @ right[k] + offset[k].

    The rows may lie along several axes. A `right` that they share has length one there.

    Args:
        left: (..., M).
        right: (..., M, N).
        offset: (..., N), which is also H's shape.
    """

    def __init__(self, left: Array, right: Array, offset: Array, objective: Objective) -> None:
        self.objective, self.offset, self.size = objective, offset, left.shape[-1]
        self._rows = left, right
        # Either way H - offset is left @ (conj(x) right), up to its shape.
        if right.shape[-3] == 1:
            self._left, self._right = left, right[..., 0, :, :]
        else:
            products = np.multiply(left[..., None, :], right.mT, order="C")
            self._left, self._right = products.reshape(-1, self.size), np.ones((self.size, 1))
        self._ones = np.ones(self._right.shape[-1], complex)

    @property
    def row_count(self) -> int:
        return self.offset.size // self.offset.shape[-1]

    def matrix(self, x: Array) -> Array:
        """H."""
        reflected = self._left @ (x.conj()[:, None] * self._right)
        return reflected.reshape(self.offset.shape) + self.offset

    def pull_back(self, gradient: Array) -> Array:
        """The Euclidean gradient in x, from the one in H."""
        by_right = self._left.mT @ gradient.conj().reshape(*self._left.shape[:-1], -1)
        by_x = (by_right * self._right) @ self._ones  # faster than a sum along a short axis
        return by_x if by_x.ndim == 1 else by_x.reshape(-1, self.size).sum(axis=0)

    def strongest_rows(self, count: int) -> Array:
        """The numbers of the rows whose norms could grow largest, at most `count` of them."""
        if self.row_count <= count:
            return np.arange(self.row_count)
        left, right = self._rows
        reach = np.vecdot(np.abs(left), np.linalg.norm(right, axis=-1))
        return np.argsort(-reach - np.linalg.norm(self.offset, axis=-1), axis=None)[:count]

    def row_gains(self, rows: Array) -> Factored:
        """The problems of maximising the squared norms of these rows, each on its own."""
        index = np.unravel_index(rows, self.offset.shape[:-1])
        left, right = self._rows
        right = np.broadcast_to(right, (*left.shape, self.offset.shape[-1]))
        return Factored.of(right[index], self.offset[index].conj(), left[index])
