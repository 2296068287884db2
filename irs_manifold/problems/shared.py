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
        self._rows = left, np.broadcast_to(right, (*left.shape, offset.shape[-1]))
        # Either way H - offset is left @ (conj(x) right), up to its shape.
        if right.shape[-3] == 1:
            self._left, self._right = left, right[..., 0, :, :]
        else:
            products = np.multiply(left[..., None, :], right.mT, order="C")
            self._left, self._right = products.reshape(-1, self.size), np.ones((self.size, 1))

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
        by_x = np.einsum("...mn,...mn->...m", by_right, self._right)
        return by_x if by_x.ndim == 1 else by_x.reshape(-1, self.size).sum(axis=0)

    def row_gains(self, rows: Array) -> Factored:
        """The problems of maximising the squared norms of these rows, each on its own."""
        index = np.unravel_index(rows, self.offset.shape[:-1])
        left, right = self._rows
        return Factored.of(right[index], self.offset[index].conj(), left[index][:, None])
