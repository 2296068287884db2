"""A study's folder: settings.json, and one .npz file for each finished chunk of draws."""

import hashlib
import json
import math
from collections.abc import Mapping
from pathlib import Path
from types import FunctionType
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..files.atomic import atomic_write

FORMAT_VERSION = 1
# A chunk holds these as (solver, draw), and "seconds" as (solver,).
PER_DRAW = {
    "spectral_efficiency": float,
    "gain": float,
    "upper_bound": float,
    "iterations": int,
    "converged": bool,
}
_KEYS = {"scenarios", "solvers", "draws", "seed", "power_dbm", "noise_dbm", "bits", "chunk_sizes"}


class Chunk(NamedTuple):
    scenario: int
    start: int
    stop: int

    @property
    def file_name(self) -> str:
        return f"scenario{self.scenario}-draws{self.start}-{self.stop - 1}.npz"


def chunks(settings: Mapping[str, Any]) -> list[Chunk]:
    draws = settings["draws"]
    return [
        Chunk(scenario, start, min(start + size, draws))
        for scenario, size in enumerate(settings["chunk_sizes"])
        for start in range(0, draws, size)
    ]


def claim(folder: Path, settings: dict[str, Any]) -> None:
    """Start a study in a new or empty folder, or check that the folder holds this very study."""
    if (folder / "settings.json").exists():
        stored = read_settings(folder)
        if changed := [key for key in settings if stored[key] != settings[key]]:
            raise ValueError(
                f"{folder} holds a study with other settings ({', '.join(changed)}; see its "
                "settings.json); repeat those, or choose another output folder"
            )
        return
    if folder.exists() and not (
        folder.is_dir() and all(p.name[0] == "." for p in folder.iterdir())
    ):
        raise ValueError(f"output must be a study's folder, or a new or empty one; {folder} is not")
    folder.mkdir(parents=True, exist_ok=True)
    with atomic_write(folder / "settings.json") as stream:
        stream.write(json.dumps({"format_version": FORMAT_VERSION, **settings}, indent=1).encode())


def read_settings(folder: Path) -> dict[str, Any]:
    path = folder / "settings.json"
    try:
        settings = json.loads(path.read_bytes())
    except (OSError, ValueError) as error:
        raise ValueError(f"{path} cannot be read as a study's settings: {error}") from None
    if not isinstance(settings, dict) or "format_version" not in settings:
        raise ValueError(f"{path} does not hold a study's settings: it has no format_version")
    if (version := settings.pop("format_version")) != FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {version!r}, and this release reads {FORMAT_VERSION}; "
            "upgrade irs_manifold"
        )
    if missing := _KEYS - settings.keys():
        raise ValueError(f"{path} lacks the settings {', '.join(sorted(missing))}")
    return settings


def write_chunk(folder: Path, chunk: Chunk, arrays: dict[str, Any]) -> None:
    with atomic_write(folder / chunk.file_name) as stream:
        np.savez(stream, **arrays)


def read_chunk(folder: Path, chunk: Chunk, solvers: int) -> dict[str, Array] | None:
    """The chunk's arrays, or None if it has not been computed."""
    path = folder / chunk.file_name
    if not path.exists():
        return None
    shapes = dict.fromkeys(PER_DRAW, (solvers, chunk.stop - chunk.start))
    try:
        with open(path, "rb") as stream, np.load(stream, allow_pickle=False) as file:
            arrays = {name: file[name] for name in (*shapes, "seconds")}
        if any(a.shape != shapes.get(name, (solvers,)) for name, a in arrays.items()):
            raise ValueError("its shapes do not match settings.json")
    except Exception as error:  # NumPy, zipfile and zlib share no error type
        raise ValueError(f"{path} is damaged ({error}); delete it to compute it again") from error
    return arrays


def plain(value: Any, depth: int = 0) -> Any:
    """`value` as strict JSON data that differs when its content does. It is never run."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return value if math.isfinite(value) else str(value)
    if value is None or isinstance(value, int | str):
        return value
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        return f"array {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}"
    if isinstance(value, np.random.Generator):
        return plain(value.bit_generator.state)
    if depth >= 8:  # an object that refers to itself
        return type(value).__name__
    if isinstance(value, FunctionType):  # lambdas and closures share their names
        code, cells = value.__code__, value.__closure__ or ()
        constants = [c for c in code.co_consts if isinstance(c, int | float | complex)]
        parts = [code.co_names, constants, value.__defaults__, [c.cell_contents for c in cells]]
        return [value.__qualname__, *plain(parts, depth)]
    if hasattr(value, "__qualname__"):  # a class or a built-in function
        return value.__qualname__
    if isinstance(value, Mapping):
        return {str(key): plain(item, depth + 1) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item, depth + 1) for item in value]
    if isinstance(value, set | frozenset):
        return sorted(map(repr, value))
    if hasattr(value, "__dict__"):
        slots = {name: getattr(value, name, None) for name in getattr(value, "__slots__", ())}
        return {"class": type(value).__name__} | plain(vars(value) | slots, depth)
    return type(value).__name__ if type(value).__repr__ is object.__repr__ else repr(value)
