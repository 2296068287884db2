"""Writing a file whole or not at all."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO


def check_target(path: Path, overwrite: bool) -> None:
    if path.is_dir():
        raise ValueError(f"{path} is a folder; give a file name")
    if not path.parent.is_dir():
        raise ValueError(f"cannot write {path}: the folder {path.parent} does not exist")
    if not overwrite and os.path.lexists(path):
        raise ValueError(_exists(path))


@contextmanager
def atomic_write(path: Path, overwrite: bool = False) -> Iterator[BinaryIO]:
    """A stream whose content appears at `path` only once it is complete."""
    check_target(path, overwrite)
    temporary = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with open(temporary, "xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if not overwrite:
            try:
                os.link(temporary, path)  # unlike a rename, this fails if the name is taken
                return
            except FileExistsError:
                raise ValueError(_exists(path)) from None
            except OSError:  # a file system without hard links
                check_target(path, overwrite)
        os.replace(temporary, path)
    finally:
        temporary.unlink(missing_ok=True)


def _exists(path: Path) -> str:
    return f"{path} exists; choose another name, or replace it with overwrite=True (--force)"
