"""NumPy .npz files. Pickled entries are listed, and never read."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from zipfile import ZipFile

from numpy.lib import format as npy

from ..arrays import Array
from .variable import Variable


def list_variables(path: Path, archive: ZipFile) -> Iterator[Variable]:
    for member in archive.namelist():
        if not member.endswith(".npy"):
            yield Variable(path, member, (), "not an array")
            continue
        with archive.open(member) as stream:
            first = npy.read_magic(stream) == (1, 0)
            header = npy.read_array_header_1_0 if first else npy.read_array_header_2_0
            shape, _, dtype = header(stream)
        kind = "numeric" if dtype.kind in "biufc" else f"of dtype {dtype}"
        if dtype.hasobject:
            kind = "pickled objects, which are never loaded"
        yield Variable(path, member[:-4], shape, kind, partial(_load, archive, member))


def _load(archive: ZipFile, member: str) -> Array:
    with archive.open(member) as stream:
        return npy.read_array(stream, allow_pickle=False)
