"""What a study gives."""

import csv
import io
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from .. import plots, validation
from ..arrays import Array
from ..files.atomic import atomic_write
from . import folder as folders
from . import presentation, sources
from .tally import Tally


@dataclass(frozen=True, eq=False, repr=False)
class SweepResult:
    """The result of `sweep`.

    The figures from the designs have axes (scenario, solver, draw), or with a list of powers
    (scenario, solver, power, draw). Those that the designs lack are None. In an unfinished study
    they are masked arrays, and each mean is over the finished draws.

    Attributes:
        scenarios: The sources along the first axis. Loaded from a folder, any but a plain
            `Scenario` is a dict that describes it.
        solvers: The labels along the second axis.
        settings: Everything that determines the numbers, as JSON data.
        seconds: The mean time for one draw at all powers, (scenario, solver), without drawing it.
        value: The objective's value; without an objective, the spectral efficiency.
    """

    scenarios: tuple[Any, ...]
    solvers: tuple[str, ...]
    settings: dict[str, Any]
    seconds: Array
    spectral_efficiency: Any
    gain: Any
    upper_bound: Any
    iterations: Array
    converged: Array
    value: Any = None

    def __post_init__(self) -> None:
        if self.value is None:
            object.__setattr__(self, "value", self.spectral_efficiency)

    @classmethod
    def load(cls, folder: str | os.PathLike[str]) -> Self:
        """All that an output folder of `sweep` holds, also while the study runs."""
        path = Path(folder).expanduser()
        files = folders.chunk_files(path)  # first, so that the settings cover them all
        tally = Tally(folders.read_settings(path))
        for file in files:
            tally.add(*folders.read_chunk(file, tally.settings), tally.settings)
        return cls(**fields_of(tally, [sources.restore(s) for s in tally.settings["scenarios"]]))

    @property
    def mean(self) -> Array:
        """The mean of `value` over the draws."""
        return _mean(self.value)

    def confidence_interval(self, level: float = 0.95) -> tuple[Array, Array]:
        """The ends of Student's interval for `mean`; infinite with one draw."""
        half = self._half_width(validation.number("level", level, 0, 1 - 1e-12))
        return self.mean - half, self.mean + half

    def records(self) -> list[dict[str, Any]]:
        """A dict for each scenario, power and solver: the settings, mean, 95% interval and time.

        `pandas.DataFrame(result.records())` is the table.
        """
        (low, high), counts = self.confidence_interval(), np.ma.count(self.value, axis=-1)
        columns = {
            "mean_value"
            if self.settings.get("objective")
            else "mean_spectral_efficiency": self.mean
        }
        columns |= {"low_95": low, "high_95": high, "converged_share": _mean(self.converged)}
        extras = {}
        if self.settings.get("objective") and self.spectral_efficiency is not None:
            extras["mean_spectral_efficiency"] = _mean(self.spectral_efficiency)

        rows = []
        for cell, settings in presentation.cells(self.settings):
            row = settings | {"draws": int(counts[cell])}
            row |= {name: np.ma.asarray(array[cell]).tolist() for name, array in columns.items()}
            row["seconds_per_draw"] = float(self.seconds[cell[:2]])
            row |= {name: np.ma.asarray(array[cell]).tolist() for name, array in extras.items()}
            rows.append(row | presentation.remarks(self.settings, cell[1]))
        return rows

    def save_csv(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write `records` as a table."""
        rows, text = self.records(), io.StringIO()
        writer = csv.writer(text)
        writer.writerow(map(_as_cell, rows[0]))
        writer.writerows(map(_as_cell, row.values()) for row in rows)
        with atomic_write(Path(path).expanduser(), overwrite) as stream:
            stream.write(text.getvalue().encode())

    def plot(self, x: str | None = None, *, ax: Any = None) -> Any:
        """Draw the means with their 95% intervals, and return the Matplotlib axes.

        Args:
            x: The setting to plot against, a key of `records`. By default the power, if there
                are several, and otherwise the setting that varies most.
            ax: Axes to draw on.
        """
        mean, half = (np.ma.filled(a, np.inf) for a in (self.mean, self._half_width(0.95)))
        x_label, curves = presentation.curves(self.settings, x, mean, half)
        return plots.draw_curves(curves, x_label, presentation.quantity(self.settings), ax)

    def __repr__(self) -> str:
        counts = np.ma.count(self.value, axis=-1)
        return presentation.table(
            self.settings, self.mean, self._half_width(0.95), counts, self.seconds
        )

    def _half_width(self, level: float) -> Array:
        from scipy.special import stdtrit

        counts, finite = np.ma.count(self.value, axis=-1), np.isfinite(np.ma.filled(self.mean, 0))
        # An infinite mean, as of a target that cannot be met, is its own interval.
        values = np.ma.array(
            np.where(finite[..., None], self.value, 0), mask=np.ma.getmask(self.value)
        )
        freedom = np.maximum(counts - 1, 1)
        error = np.sqrt(np.ma.filled(values.var(axis=-1), 0) / freedom)
        return np.where((counts > 1) | ~finite, stdtrit(freedom, (1 + level) / 2) * error, np.inf)


def fields_of(tally: Tally, scenarios: list[Any]) -> dict[str, Any]:
    """The arguments of a `SweepResult`."""
    figures: dict[str, Any] = dict.fromkeys(["spectral_efficiency", "gain", "upper_bound"])
    for name, array in tally.figures.items():
        missing = ~tally.done.reshape(array.shape[:2] + (1,) * (array.ndim - 3) + (-1,))
        masked = np.ma.array(array, mask=np.broadcast_to(missing, array.shape))
        figures[name] = masked if missing.any() else array
    return figures | {
        "scenarios": tuple(scenarios),
        "solvers": tuple(entry["label"] for entry in tally.settings["solvers"]),
        "settings": tally.settings,
        "seconds": tally.seconds / np.maximum(tally.done.sum(axis=-1), 1),
    }


def _mean(figure: Array) -> Array:
    if not np.ma.isMaskedArray(figure):
        return figure.mean(axis=-1)
    counts = np.ma.count(figure, axis=-1)  # a masked array's own mean would mask an infinity
    return np.ma.array(
        np.ma.filled(figure, 0).sum(axis=-1) / np.maximum(counts, 1), mask=counts == 0
    )


def _as_cell(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula; an apostrophe keeps it text."""
    formula = isinstance(value, str) and value.lstrip(" ").startswith(tuple("=+-@\t\r\n"))
    return f"'{value}" if formula else value
