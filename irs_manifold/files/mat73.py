"""MATLAB v7.3 files, which are HDF5 with every array's axes reversed."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..arrays import Array
from .variable import Variable, stack_draws

_NUMERIC = {"double", "single", "logical"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}


def list_variables(path: Path, group: Any, assumed: str, prefix: str = "") -> Iterator[Variable]:
    """The members of an open file or group. `assumed` is the class of an unmarked dataset."""
    for key in group:
        if key.startswith("#"):  # MATLAB's stores for cell entries and objects
            continue
        if isinstance(group.get(key, getlink=True), h5py.HardLink):
            yield _wrap(path, prefix + key, group[key], assumed)
        else:
            yield Variable(path, prefix + key, (), "a link, which is not followed")


def _wrap(path: Path, name: str, node: Any, assumed: str) -> Variable:
    label = node.attrs.get("MATLAB_class", assumed)
    label = label.decode() if isinstance(label, bytes) else str(label)
    if isinstance(node, h5py.Group):
        if "MATLAB_sparse" in node.attrs:
            return Variable(path, name, (), "sparse; save it with full()")
        return Variable(
            path,
            name,
            (1, 1),
            "struct",
            lambda: list(list_variables(path, node, assumed, name + ".")),
        )
    if node.attrs.get("MATLAB_empty", 0):
        return Variable(path, name, (0, 0), "numeric")
    shape = node.shape[::-1]
    if node.external or node.is_virtual:
        return Variable(path, name, shape, "stored in another file, which is not followed")
    if h5py.check_ref_dtype(node.dtype):  # a cell array, or one field of a struct array

        def entries() -> list[Variable]:
            items = [_wrap(path, name, node.file[ref], assumed) for ref in np.ravel(node[()])]
            return items if len(items) == 1 else [stack_draws(path, name, shape, items)]

        return Variable(path, name, shape, "cell", entries)
    if label in _NUMERIC and (node.dtype.kind in "biufc" or node.dtype.names == ("real", "imag")):
        return Variable(path, name, shape, "numeric", lambda: _numbers(np.asarray(node[()])))
    return Variable(path, name, shape, label or "HDF5 data that MATLAB did not write")


def _numbers(stored: Array) -> Array:
    if stored.dtype.names is None:
        return stored.T
    array = np.empty(stored.shape, complex)
    array.real, array.imag = stored["real"], stored["imag"]
    return array.T
