"""What channels and designs have in common: leading axes that can be indexed."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, Self

import numpy as np

from ..arrays import Array


class Batch(ABC):
    @property
    @abstractmethod
    def shape(self) -> tuple[int, ...]:
        """The leading axes."""

    @abstractmethod
    def __getitem__(self, index: Any) -> Self:
        """The part at an index into the leading axes."""

    def __bool__(self) -> bool:
        return True

    def __len__(self) -> int:
        if not self.shape:
            raise TypeError("a single link or surface has no length")
        return self.shape[0]

    def __iter__(self) -> Iterator[Self]:
        return (self[k] for k in range(len(self)))


def indexed(array: Array, index: Any, shape: tuple[int, ...]) -> Array:
    """The array at an index into its leading axes, which have this shape."""
    leading = index if isinstance(index, tuple) else (index,)
    np.broadcast_to(0, shape)[leading]  # an IndexError, if it reaches past those axes
    return array[(*leading, *[slice(None)] * (array.ndim - len(shape)))]
