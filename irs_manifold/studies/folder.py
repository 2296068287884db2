"""A study's folder: settings.json, and one .npz file for each finished chunk."""

import errno
import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .. import validation
from ..arrays import Array
from ..files.atomic import atomic_write
from .identity import is_function
from .sources import restore

Settings = dict[str, Any]
FORMAT_VERSION = 2
_KEYS = {"scenarios", "solvers", "draws", "seed", "power_dbm", "noise_dbm", "bits", "chunk_sizes"}
_ADDED_IN_VERSION_2 = {"objective": None, "states": None, "rounding": False}
_CHUNK_NAME = re.compile(r"scenario(\d+)-draws(\d+)-(\d+)(-solver\d+)?\.npz")


class Chunk(NamedTuple):
    """Some draws of one scenario, for the solvers with these numbers."""

    scenario: int
    start: int
    stop: int
    solvers: tuple[int, ...]


def figures_of(settings: Settings) -> dict[str, type]:
    """What a study keeps of each draw."""
    figures: dict[str, type] = {"spectral_efficiency": float, "gain": float, "upper_bound": float}
    if is_function(settings["objective"]):
        figures = {"value": float}
    elif settings["objective"] is not None:
        figures = {"spectral_efficiency": float, "value": float}
    return figures | {"iterations": int, "converged": bool}


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold a study's folder, or a new or empty one. The lock cannot outlive the process."""
    from filelock import FileLock, Timeout

    if folder.exists() and not (folder / "settings.json").exists():
        names = [path.name for path in folder.iterdir()] if folder.is_dir() else ["a file"]
        if "settings.json" not in names and not all(name.startswith(".") for name in names):
            raise ValueError(
                f"output must be a study's folder, or a new or empty one; {folder} is not"
            )
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / ".lock")
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise ValueError(
            f"{folder} is in use by another sweep; wait for it, or look with SweepResult.load"
        ) from None
    except OSError as error:  # a read-only folder can still give what it holds
        if error.errno not in (errno.EACCES, errno.EROFS):
            raise
    try:
        yield
    finally:
        lock.release()


def write_settings(folder: Path, settings: Settings) -> None:
    with atomic_write(folder / "settings.json", overwrite=True) as stream:
        stream.write(json.dumps({"format_version": FORMAT_VERSION, **settings}, indent=1).encode())


def read_settings(folder: Path) -> Settings:
    path = folder / "settings.json"
    try:
        settings = json.loads(path.read_bytes())
    except (OSError, ValueError) as error:
        raise ValueError(f"{path} cannot be read as a study's settings: {error}") from None
    if not isinstance(settings, dict) or "format_version" not in settings:
        raise ValueError(f"{path} does not hold a study's settings: it has no format_version")
    if (version := settings.pop("format_version")) not in (1, FORMAT_VERSION):
        raise ValueError(
            f"{path} has format version {version!r}, and this release reads up to "
            f"{FORMAT_VERSION}; upgrade irs_manifold"
        )
    if version == 1:
        settings |= _ADDED_IN_VERSION_2
    if missing := (_KEYS | _ADDED_IN_VERSION_2.keys()) - settings.keys():
        raise ValueError(f"{path} lacks the settings {', '.join(sorted(missing))}")
    try:
        for scenario in settings["scenarios"]:
            restore(scenario)
        if not all(entry.keys() == {"label", "solver"} for entry in settings["solvers"]):
            raise ValueError("each solver needs a label and a description")
        validation.integer("draws", settings["draws"])
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise ValueError(f"{path} holds invalid settings: {error!r}") from None
    return settings


def write_chunk(folder: Path, chunk: Chunk, arrays: dict[str, Any]) -> None:
    # No solver has a draw twice, so the first one's number makes the name unique.
    suffix = f"-solver{chunk.solvers[0]}" if chunk.solvers[0] else ""
    name = f"scenario{chunk.scenario}-draws{chunk.start}-{chunk.stop - 1}{suffix}.npz"
    with atomic_write(folder / name) as stream:
        np.savez(stream, solvers=chunk.solvers, **arrays)


def chunk_files(folder: Path) -> list[Path]:
    return sorted(path for path in folder.glob("*.npz") if _CHUNK_NAME.fullmatch(path.name))


def read_chunk(path: Path, settings: Settings) -> tuple[Chunk, dict[str, Array]]:
    """Chunks of format version 1 have no fingerprints, and hold the first solvers."""
    scenario, start, last = map(int, re.findall(r"\d+", path.name)[:3])
    try:
        with open(path, "rb") as stream, np.load(stream, allow_pickle=False) as file:
            arrays = dict(file)
        solvers = arrays.pop("solvers", np.arange(len(arrays["seconds"])))
        shape = (len(solvers), *np.shape(settings["power_dbm"]), last + 1 - start)
        if (
            any(arrays[name].shape != shape for name in figures_of(settings))
            or arrays["seconds"].shape != solvers.shape
            or solvers.max() >= len(settings["solvers"])
            or scenario >= len(settings["scenarios"])
            or last >= settings["draws"]
        ):
            raise ValueError("its shapes do not match settings.json")
    except Exception as error:  # NumPy, zipfile and zlib share no error type
        raise ValueError(f"{path} is damaged ({error}); delete it to compute it again") from error
    return Chunk(scenario, start, last + 1, tuple(solvers.tolist())), arrays
