"""From a `Design` to a file."""

import os
from dataclasses import fields
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from .. import __version__
from ..wireless.design import Design
from .atomic import atomic_write, check_target

FORMAT_VERSION = 1
_SETTINGS = ("method", "power_dbm", "noise_dbm", "bits")


def save_design(design: Design, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """Write a design whole or not at all, in the format of the path's suffix.

    .npz and .mat hold the design's fields under their names, with `format_version` and
    `library_version`; in .mat the leading axes come last, reversed: (M, users, draws).
    .csv holds the phases, one row for each link.
    """
    if not isinstance(design, Design):
        raise ValueError(f"design must be a Design, got {type(design).__name__}")
    target = Path(path).expanduser()
    check_output(target, overwrite)
    with atomic_write(target, overwrite) as stream:
        _WRITERS[target.suffix.lower()](design, stream)


def check_output(path: Path, overwrite: bool) -> None:
    if path.suffix.lower() not in _WRITERS:
        raise ValueError(f"{path}: the output's name must end in {', '.join(_WRITERS)}")
    check_target(path, overwrite)


def _contents(design: Design) -> tuple[dict[str, Any], dict[str, Any]]:
    """The arrays that carry the leading axes, and the settings."""
    values = {field.name: getattr(design, field.name) for field in fields(design)}
    settings = {name: values.pop(name) for name in _SETTINGS} | {
        "bits": design.bits or 0,
        "format_version": FORMAT_VERSION,
        "library_version": __version__,
    }
    values["status"] = np.asarray(design.status, object).astype(str)
    return {name: np.asarray(v) for name, v in values.items() if v is not None}, settings


def _write_npz(design: Design, stream: BinaryIO) -> None:
    arrays, settings = _contents(design)
    np.savez(stream, **arrays, **settings)


def _write_mat(design: Design, stream: BinaryIO) -> None:
    from scipy.io import savemat

    arrays, settings = _contents(design)
    if design.reflection.nbytes >= 2**31:
        raise ValueError("MATLAB reads no variable of 2 GiB or more from this format; use .npz")
    arrays["status"] = arrays["status"].astype(object)  # a cell array of character vectors
    # Doubles: MATLAB's integer arithmetic would round 2 * pi * levels / 2^bits.
    stored = {name: a.T * 1.0 if a.dtype.kind == "i" else a.T for name, a in arrays.items()}
    settings = {name: float(v) if isinstance(v, int) else v for name, v in settings.items()}
    savemat(stream, stored | settings, oned_as="row" if np.ndim(design.gain) else "column")


def _write_csv(design: Design, stream: BinaryIO) -> None:
    size = design.phases.shape[-1]
    header = ",".join(f"phase_{i + 1}" for i in range(size))
    np.savetxt(stream, design.phases.reshape(-1, size), "%.17g", ",", header=header)


_WRITERS = {".npz": _write_npz, ".mat": _write_mat, ".csv": _write_csv}
