"""Writing a file whole or not at all."""

import errno
import os
import stat
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO


def check_target(path: Path, overwrite: bool) -> None:
    """Raise now what writing to `path` would raise later."""
    target = _resolve(path, overwrite)
    # Permission bits know nothing of read-only mounts or full disks, so try it.
    with _temporary(target, path) as temporary:
        temporary.write_bytes(b"\0")


@contextmanager
def atomic_write(path: Path, overwrite: bool = False) -> Iterator[BinaryIO]:
    """A stream whose content appears at `path` only once it is complete."""
    target = _resolve(path, overwrite)
    with _temporary(target, path) as temporary:
        with open(temporary, "xb") as stream:
            _copy_permissions(target, temporary)  # first, so that private content stays private
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if not overwrite:
            try:
                os.link(temporary, target)  # unlike a rename, this fails if the name is taken
                return
            except OSError:  # taken, or a file system without hard links
                _resolve(path, overwrite)
        os.replace(temporary, target)


def _resolve(path: Path, overwrite: bool) -> Path:
    """The file to write, which is another one if `path` is a symbolic link."""
    if path.is_dir():
        raise ValueError(f"{path} is a folder; give a file name")
    target = Path(os.path.realpath(path)) if path.is_symlink() else path
    if not target.parent.is_dir():
        raise ValueError(f"cannot write {path}: the folder {target.parent} does not exist")
    if os.path.lexists(target) and not target.is_file():
        raise ValueError(f"cannot write {path}: it is not an ordinary file; choose another name")
    if target.exists() and not os.access(target, os.W_OK):
        raise PermissionError(errno.EACCES, "The file is read-only", str(path))
    if not overwrite and os.path.lexists(path):
        raise ValueError(
            f"{path} exists; choose another name, or replace it with overwrite=True (--force)"
        )
    return target


@contextmanager
def _temporary(target: Path, shown: Path) -> Iterator[Path]:
    """A free name beside the target. Errors name the user's file in its place."""
    temporary = target.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        yield temporary
    except OSError as error:
        if error.errno is None:
            raise OSError(f"cannot write {shown}: {error}") from None
        raise OSError(error.errno, error.strerror, str(shown)) from None
    finally:
        with suppress(OSError):
            temporary.unlink()


def _copy_permissions(source: Path, destination: Path) -> None:
    if not source.exists():
        return
    status = source.stat()
    if hasattr(os, "chown"):
        for owner in (-1, status.st_uid):  # a member may set the group, but only root the owner
            with suppress(OSError):
                os.chown(destination, owner, status.st_gid)
    with suppress(OSError):  # some file systems have no permissions
        destination.chmod(stat.S_IMODE(status.st_mode))
