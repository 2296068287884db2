"""The variables of some files, whatever their format, and finding one by name."""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from zipfile import ZipFile

from . import mat5, npz
from .variable import FileError, Variable, reading

_HDF5 = b"\x89HDF\r\n\x1a\n"
_DEEPEST_FIELD = 8


class MissingFileError(FileError, FileNotFoundError):
    """Callers may expect either base."""


class Catalog:
    """What the files hold. Containers are looked into only when a search needs them."""

    def __init__(self, paths: Sequence[Path], max_bytes: float, stack: ExitStack) -> None:
        self.where = ", ".join(map(str, paths))
        self.is_matlab: dict[Path, bool] = {}
        self._max_bytes = max_bytes
        self._variables: list[Variable] = []
        for path in paths:
            self.is_matlab[path], variables = _open(path, stack)
            self._variables += variables

    def find(self, name: str, taken: Iterable[str], in_structs: bool = True) -> Variable | None:
        """The variable of that name, else the only one in another letter case or in a struct.

        Args:
            taken: Names that stand for something else, and so are no loose match.
            in_structs: Whether a field of any struct may stand for the name.
        """
        self._expand(_prefixes(name))
        if match := self._only(name, [v for v in self._variables if v.name == name]):
            return match
        others = set(taken) - {name}
        same = [
            v for v in self._variables if v.name.lower() == name.lower() and v.name not in others
        ]
        if match := self._only(name, same):
            return match
        for fold in (str, str.lower) if in_structs else ():
            fields = [
                v
                for v in self.everything()
                if fold(v.name).endswith(fold(f".{name}")) and not others & {v.name, v.field}
            ]
            if match := self._only(name, fields):
                return match
        return None

    def require(self, role: str, name: str, taken: Iterable[str]) -> Variable:
        if variable := self.find(name, taken):
            return variable
        for unopened in self._variables:
            if unopened.is_container:
                self.check_size([unopened])
        listing = ", ".join(map(str, self._variables)) or "none"
        raise FileError(
            f"{self.where}: no variable {name!r}; name the one to use with {role}=... "
            f"(--{role.replace('_', '-')}). The variables are: {listing}"
        )

    def everything(self) -> list[Variable]:
        """All variables, with every container opened that is within the size limit."""
        self._expand(None)
        return self._variables

    def check_size(self, variables: Sequence[Variable]) -> None:
        size = sum(variable.declared_bytes for variable in variables)
        if size > self._max_bytes:
            raise FileError(
                f"{self.where}: the declared size of {', '.join(map(str, variables))} is "
                f"{size / 2**30:.3g} GiB, above the limit of {self._max_bytes / 2**30:.3g} GiB; "
                "raise it with max_bytes=... (--max-gib)"
            )

    def _expand(self, names: set[str] | None) -> None:
        """Replace the containers of these lower-case names, or all, by their contents."""

        def expand(variable: Variable, depth: int) -> Iterator[Variable]:
            wanted = variable.is_container and (names is None or variable.name.lower() in names)
            if wanted and names is not None:
                self.check_size([variable])
            if not wanted or variable.declared_bytes > self._max_bytes:
                yield variable
            elif depth == _DEEPEST_FIELD:
                yield Variable(variable.path, variable.name, variable.shape, "nested too deeply")
            else:
                for member in variable.read():
                    yield from expand(member, depth + 1)

        self._variables = [member for top in self._variables for member in expand(top, 0)]

    def _only(self, name: str, matches: Sequence[Variable]) -> Variable | None:
        if len(matches) > 1:
            listing = " and ".join(f"{variable} in {variable.path}" for variable in matches)
            raise FileError(
                f"{name!r} could be {listing}; give its full name, and only one file with it"
            )
        return matches[0] if matches else None


def _prefixes(name: str) -> set[str]:
    parts = name.lower().split(".")
    return {".".join(parts[: i + 1]) for i in range(len(parts))}


def _open(path: Path, stack: ExitStack) -> tuple[bool, list[Variable]]:
    """Whether the file is MATLAB's, judged by its content, and its top-level variables."""
    if not path.exists():
        raise MissingFileError(f"{path}: no such file")
    if not path.is_file():
        raise FileError(f"{path}: not a file, but a folder or a device")
    try:
        with open(path, "rb") as stream:
            head = stream.read(520)
    except OSError as error:
        raise FileError(f"{path}: {error.strerror}") from error
    with reading(path):
        if head.startswith(b"PK"):
            return False, list(npz.list_variables(path, stack.enter_context(ZipFile(path))))
        if _HDF5 in (head[:8], head[512:]):
            import h5py

            from . import mat73

            assumed = "double" if head.startswith(b"MATLAB") else ""
            return True, list(
                mat73.list_variables(path, stack.enter_context(h5py.File(path)), assumed)
            )
        if head[124:128] in (b"\0\1IM", b"\1\0MI"):
            return True, list(mat5.list_variables(path))
    raise FileError(f"{path}: {_diagnose(head)}")


def _diagnose(head: bytes) -> str:
    expected = "expected .mat (v5, v7 or v7.3) or .npz"
    if not head:
        return "the file is empty"
    if re.match(rb"MATLAB \d\.\d MAT", head):
        return "the file is truncated or damaged within its header"
    if head.startswith(b"\x93NUMPY"):
        return f"this is a .npy file, whose array has no name; {expected}, from numpy.savez"
    if re.match(rb"\x80[\2-\5]|\(dp\d|\(lp\d|cnumpy", head):
        return f"this is a pickle, which is never loaded since it can run code; {expected}"
    if head.startswith((b"\xff\xfe", b"\xfe\xff")) or not re.search(rb"[\0-\x08\x0e-\x1f]", head):
        return f"this is a text file; {expected}. In Octave, save with -v7"
    return f"the format is unknown; {expected}"
