"""From files to a `Channel`."""

import os
import warnings
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from itertools import permutations
from pathlib import Path

import numpy as np

from .. import validation
from ..arrays import Array
from ..wireless.channel import Channel
from .catalog import Catalog
from .layout import LAYOUTS, Reading, fit, readings
from .variable import FileError, Variable

PathLike = str | os.PathLike[str]


class LoadedChannel(Channel):
    """A channel that remembers how it was read; `layout` says so in words."""

    layout = ""


def load_channel(
    path_or_paths: PathLike | Iterable[PathLike],
    G: str = "G",
    h_r: str = "h_r",
    h: str | None = "h",
    *,
    cascade: str | None = None,
    direct_row: bool | None = None,
    layout: str | None = None,
    convention: str = "paper",
    max_bytes: float = 4 * 2**30,
) -> Channel:
    """Read a channel, with leading axes (draws, users), from .mat or .npz files.

    The format's own layout wins if the shapes fit it: draws last in .mat, draws first in .npz.
    Otherwise the only layout that fits is used, with a warning that names it.

    Args:
        path_or_paths: One file, or several that hold the variables between them.
        G: The name of G's variable. Names may be dotted, for the field of a struct.
        h_r: The name of h_r's variable.
        h: The name of the direct link's variable, or None for no direct link.
        cascade: The name of a cascaded channel diag(h_r)^H G, read in place of G and h_r.
        direct_row: Whether the cascade's last row is h^H. Needed unless `h` is in the files.
        layout: "draws-last", "draws-last-rows", "draws-first" or "draws-first-columns".
        convention: "paper" for h_r^H Phi G + h^H, or "plain" for Hr Phi G + Hd.
        max_bytes: Refuse variables that would take more memory than this, before reading them.
    """
    paths = _paths(path_or_paths)
    names = {"G": G, "h_r": h_r} if cascade is None else {"cascade": cascade}
    for role, name in (names | {"h": "h" if h is None else h}).items():
        if not isinstance(name, str):
            raise ValueError(f"{role} must be the name of a variable, got {type(name).__name__}")
    if layout not in (None, *LAYOUTS):
        raise ValueError(f"layout must be one of {', '.join(LAYOUTS)}, got {layout!r}")
    if convention not in ("paper", "plain"):
        raise ValueError(f"convention must be 'paper' or 'plain', got {convention!r}")
    if cascade is None and direct_row is not None:
        raise ValueError("direct_row (--direct-row) describes a cascade; name one with cascade=...")
    if cascade is not None and (G, h_r) != ("G", "h_r"):
        raise ValueError("cascade stands for both G and h_r; name either it or them")
    if direct_row and h not in ("h", None):
        raise ValueError(f"the direct link is either the cascade's last row or {h!r}, not both")
    validation.number("max_bytes", max_bytes, 0)

    with ExitStack() as stack:
        catalog = Catalog(paths, max_bytes, stack)
        taken = [*names.values(), h or ""]
        found = {role: catalog.require(role, name, taken) for role, name in names.items()}
        direct = None
        if h is not None and not direct_row:
            direct = _find_direct_link(catalog, h, found, taken)
        if direct and 0 not in direct.shape:  # MATLAB's h = [] means none
            found["h"] = direct
        for variable in found.values():
            if variable.kind != "numeric" or 0 in variable.shape:
                raise FileError(f"{variable.path}: expected an array of numbers, found {variable}")
        catalog.check_size(list(found.values()))
        if cascade is not None and direct_row is None and "h" not in found:
            raise FileError(
                f"{catalog.where}: shapes cannot tell whether the last row of {found['cascade']} "
                "is the direct link; say direct_row=True or False (--direct-row, --no-direct-row)"
            )
        native = _native_layout(catalog, found, convention)
        reading = _choose_reading(catalog, found, layout, native)
        if h == "h" and not direct_row and not (direct and direct.field == "h"):
            _refuse_unnamed_direct_link(catalog, found)
        arrays = {role: reading.arrange(role, _read(variable)) for role, variable in found.items()}

    channel = _build(arrays, direct_row, convention, catalog.where)
    channel.layout = reading.describe({role: variable.name for role, variable in found.items()})
    for doubt in _doubts(reading, native, convention) if layout is None else []:
        warnings.warn(f"{catalog.where}: {doubt}", stacklevel=2)
    return channel


def _paths(given: PathLike | Iterable[PathLike]) -> list[Path]:
    try:
        paths = [Path(p) for p in ([given] if isinstance(given, str | os.PathLike) else given)]
    except TypeError:
        paths = []
    if not paths:
        raise ValueError(f"path_or_paths must be a path or a list of paths, got {given!r}")
    return list(dict.fromkeys(path.expanduser() for path in paths))


def _native_layout(catalog: Catalog, found: dict[str, Variable], convention: str) -> str | None:
    matlab = {catalog.is_matlab[variable.path] for variable in found.values()}
    if matlab != {True}:
        return "draws-first" if matlab == {False} else None
    # Hr Phi G needs rows, so a script in that convention has stored rows if the shapes allow.
    rows = convention == "plain" and fit("draws-last-rows", _shapes(found))
    return "draws-last-rows" if rows else "draws-last"


def _shapes(found: dict[str, Variable]) -> dict[str, tuple[int, ...]]:
    return {role: variable.shape for role, variable in found.items()}


def _choose_reading(
    catalog: Catalog, found: dict[str, Variable], layout: str | None, native: str | None
) -> Reading:
    if layout is None:
        options = readings(_shapes(found), native)
    else:
        options = [reading] if (reading := fit(layout, _shapes(found))) else []
    if len(options) == 1:
        return options[0]
    shapes = f"{catalog.where}: the shapes of {', '.join(map(str, found.values()))} fit"
    if options:
        listing = "; ".join(option.describe({}) for option in options)
        raise FileError(f"{shapes} several layouts; choose with layout=... (--layout): {listing}")
    raise FileError(
        f"{shapes} {f'no reading in the layout {layout}' if layout else 'no layout'}; expected "
        "G (M, Nt, draws), h_r (M, users, draws) and h (Nt, users, draws), or the same with "
        "draws and users first. Cells count as draws. Is an array transposed, or misnamed?"
    )


def _doubts(reading: Reading, native: str | None, convention: str) -> Iterator[str]:
    """What the user should check about a reading that they did not ask for."""
    confirm = f"layout={reading.layout!r} (--layout) confirms this reading"
    if reading.layout != native and reading.leading:
        doubt = f"read in the only layout that fits, {reading.describe({})}; {confirm}"
        if reading.layout == "draws-last-rows" and convention == "paper":
            doubt += (
                ". Rows often mean Hr Phi G + Hd, which needs convention='plain' (--convention)"
            )
        yield doubt
    matrix, *vectors = reading.patterns.values()
    one_each = reading.sizes["n"] > 1 and reading.sizes["n"] == reading.sizes.get("u")
    if matrix == "mn" and one_each and vectors == ["mu", "1n"]:
        yield (
            f"read as {reading.sizes['n']} antennas and as many users with one direct link; if "
            f"these are draws for one antenna, store G as (M, 1, draws). Otherwise {confirm}"
        )


def _find_direct_link(
    catalog: Catalog, name: str, found: dict[str, Variable], taken: list[str]
) -> Variable | None:
    taken = [*taken, *(variable.name for variable in found.values())]
    if name != "h":
        return catalog.require("h", name, taken)
    # Beside the user's other link, or at the top: another struct holds another experiment.
    neighbour = list(found.values())[-1]
    beside = neighbour.name.removesuffix(neighbour.field) + name
    sibling = catalog.find(beside, taken, in_structs=False)
    return sibling or catalog.find(name, taken, in_structs=False)


def _refuse_unnamed_direct_link(catalog: Catalog, found: dict[str, Variable]) -> None:
    """With no variable of the exact name "h", refuse if any other one could be meant."""

    def fits(variable: Variable) -> bool:
        shapes = set(permutations(variable.shape)) if len(variable.shape) <= 4 else set()
        return any(readings(_shapes(found) | {"h": shape}, None) for shape in shapes)

    used = {variable.name for variable in found.values()}
    suspects = [
        variable
        for variable in catalog.everything()
        if variable.name not in used
        # A container that is still closed is too large to look into.
        and (variable.is_container or (variable.kind == "numeric" and fits(variable)))
    ]
    if suspects:
        listing = " or ".join(map(str, [*suspects, found["h"]] if "h" in found else suspects))
        raise FileError(
            f"{catalog.where}: no variable 'h', but {listing} could be the direct link; name it "
            "with h=... (--h), or pass h=None (--no-direct) if there is none"
        )


def _read(variable: Variable) -> Array:
    stored = variable.read()
    try:
        return validation.complex_array(variable.name, stored)
    except ValueError as error:
        raise FileError(f"{variable.path}: {error}") from None


def _build(
    arrays: dict[str, Array], direct_row: bool | None, convention: str, where: str
) -> LoadedChannel:
    if convention == "plain":
        arrays |= {role: arrays[role].conj() for role in ("h_r", "h") if role in arrays}
    if "cascade" not in arrays:
        return LoadedChannel(arrays["G"], arrays["h_r"], arrays.get("h"))
    cascade = arrays["cascade"]
    if direct_row is None and arrays["h"].any():
        last_row, direct = cascade[..., -1, :].conj(), arrays["h"]
        if np.allclose(last_row, direct, rtol=1e-5, atol=0):
            raise FileError(
                f"{where}: the cascade's last row is the direct link, which would count twice; "
                "say direct_row=True (--direct-row)"
            )
    if not direct_row:
        return LoadedChannel.from_cascade(cascade, arrays.get("h"))
    if cascade.shape[-2] < 2:
        raise FileError(f"{where}: the cascade has one row, so direct_row leaves no IRS element")
    return LoadedChannel.from_cascade(cascade[..., :-1, :], cascade[..., -1, :].conj())
