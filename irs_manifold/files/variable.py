"""A variable in a file, known by its name and shape before any of its data is read."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array


class FileError(ValueError):
    """A file cannot be used. The message is one line, and names the file."""


@dataclass(frozen=True)
class Variable:
    """A numeric array, a container of more variables, or something that is no channel.

    Attributes:
        name: With dots for the fields of a struct.
        shape: As MATLAB or NumPy shows it.
        kind: "numeric", "cell" or "struct"; otherwise words for what it is.
        load: Gives a numeric variable's array, or a container's list of variables.
        packed_bytes: The size of a container that must be read whole to be looked into.
    """

    path: Path
    name: str
    shape: tuple[int, ...]
    kind: str
    load: Callable[[], Any] = list
    packed_bytes: int = 0

    @property
    def field(self) -> str:
        """The name without the structs around it."""
        return self.name.rpartition(".")[2]

    @property
    def is_container(self) -> bool:
        return self.kind in ("cell", "struct")

    @property
    def declared_bytes(self) -> int:
        """The memory that reading takes. Channels are held as 16-byte complex numbers."""
        return max(self.packed_bytes, 16 * math.prod(self.shape))

    def read(self) -> Any:
        with reading(self.path):
            return self.load()

    def __str__(self) -> str:
        name = self.name if self.name.isprintable() else repr(self.name)
        return f"{name} {self.shape}" + ("" if self.kind == "numeric" else f" [{self.kind}]")


def stack_draws(
    path: Path, name: str, shape: tuple[int, ...], draws: Sequence[Variable]
) -> Variable:
    """The entries of a cell or struct array of the given shape, as one array with draws last."""
    if not draws:
        return Variable(path, name, (0, 0), "numeric")
    if sum(size > 1 for size in shape) > 1:
        return Variable(path, name, shape, "a grid of cells, not one row or column of draws")
    if any(draw.kind != "numeric" or draw.shape != draws[0].shape for draw in draws):
        return Variable(path, name, shape, "cells that are not numeric arrays of one size")
    if len(draws) == 1:
        return Variable(path, name, draws[0].shape, "numeric", draws[0].load)

    def load() -> Array:
        return np.stack([draw.load() for draw in draws], axis=-1)

    return Variable(path, name, (*draws[0].shape, len(draws)), "numeric", load)


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn whatever a reader raises on damaged data into one line that names the file."""
    try:
        yield
    except FileError:
        raise
    except Exception as error:  # SciPy, zlib, zipfile and h5py share no error type
        detail = " ".join(str(error).split())[:200] or type(error).__name__
        raise FileError(f"{path}: the file is truncated or damaged ({detail})") from error
