"""MATLAB v5 to v7 files. SciPy reads the data; the listing is ours.

`scipy.io.whosmat` gives no size for a cell or struct, and fails on a file that holds a MATLAB
string or table anywhere.
"""

import struct
import zlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .variable import FileError, Variable, stack_draws

_MATRIX, _COMPRESSED = 14, 15
_KINDS = {1: "cell", 2: "struct", 4: "text"} | dict.fromkeys(range(5, 16), "numeric")
_OPAQUE = 17


def list_variables(path: Path) -> Iterator[Variable]:
    end = path.stat().st_size
    with open(path, "rb") as stream:
        order = "<" if stream.read(128)[126:] == b"IM" else ">"
        position = 128
        while position < end:
            stream.seek(position)
            head = stream.read(4096)
            element, length = struct.unpack_from(f"{order}II", head)
            position += 8 + length
            if position > end:
                raise FileError(f"{path}: the file is truncated: {end} bytes of {position} or more")
            if element == _COMPRESSED:
                head = zlib.decompressobj().decompress(head[8:], 1024)
                element, length = struct.unpack_from(f"{order}II", head)
            if element != _MATRIX:
                raise ValueError(f"element type {element} is not a variable")
            fields = _subelements(head[8:], order)
            code = struct.unpack_from(f"{order}I", next(fields))[0] & 0xFF
            shape = () if code == _OPAQUE else np.frombuffer(next(fields), f"{order}u4").tolist()
            name = next(fields).decode("latin1")
            if name:  # the nameless one is MATLAB's store for objects
                kind = _KINDS.get(code, "an object")
                yield Variable(path, name, tuple(shape), kind, partial(_load, path, name), length)


def _subelements(data: bytes, order: str) -> Iterator[bytes]:
    while True:
        tag, length = struct.unpack_from(f"{order}II", data)
        if tag >> 16:  # up to four bytes are packed into the tag
            yield data[4 : 4 + (tag >> 16)]
            data = data[8:]
        else:
            yield data[8 : 8 + length]
            data = data[8 + length + -length % 8 :]


def _load(path: Path, name: str) -> Any:
    from scipy.io import loadmat

    with open(path, "rb") as stream:
        value = loadmat(stream, variable_names=[name])[name]
    variable = _wrap(path, name, value)
    return variable.load()


def _wrap(path: Path, name: str, value: Any) -> Variable:
    """A value that SciPy has read, as a variable."""
    if hasattr(value, "toarray"):
        return Variable(path, name, value.shape, "numeric", value.toarray)
    if type(value) is not np.ndarray:
        return Variable(path, name, (), "an object")
    if value.dtype.kind in "biufc":
        return Variable(path, name, value.shape, "numeric", lambda: value)

    def entries(label: str, cells: Any) -> Variable:
        items = [_wrap(path, label, item) for item in cells.flat]
        return items[0] if len(items) == 1 else stack_draws(path, label, cells.shape, items)

    if fields := value.dtype.names:
        return Variable(
            path,
            name,
            value.shape,
            "struct",
            lambda: [entries(f"{name}.{f}", value[f]) for f in fields],
        )
    if value.dtype.kind == "O":
        return Variable(path, name, value.shape, "cell", lambda: [entries(name, value)])
    return Variable(path, name, value.shape, "text")
