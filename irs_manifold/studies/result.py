"""What a study gives."""

import csv
import io
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from .. import validation
from ..arrays import Array
from ..files.atomic import atomic_write
from ..wireless.scenario import Scenario
from . import store


@dataclass(frozen=True, eq=False, repr=False)
class SweepResult:
    """The result of `sweep`. The arrays from `Design` have axes (scenario, solver, draw).

    Attributes:
        scenarios: Along the first axis.
        solvers: The labels along the second axis.
        settings: Everything that determines the numbers, as JSON data.
        seconds: The mean time for one draw, (scenario, solver), without drawing the channel.
    """

    scenarios: tuple[Scenario, ...]
    solvers: tuple[str, ...]
    settings: dict[str, Any]
    seconds: Array
    spectral_efficiency: Array
    gain: Array
    upper_bound: Array
    iterations: Array
    converged: Array

    @classmethod
    def load(cls, folder: str | os.PathLike[str]) -> Self:
        """The finished study in an output folder of `sweep`."""
        path = Path(folder).expanduser()
        settings = store.read_settings(path)
        try:
            result, _ = cls._empty(settings), store.chunks(settings)
        except (AttributeError, KeyError, TypeError, ValueError) as error:
            raise ValueError(
                f"{path / 'settings.json'} holds invalid settings: {error!r}"
            ) from None
        if missing := result._restore(path):
            raise ValueError(
                f"{path} holds an unfinished study, with {len(missing)} chunks missing; "
                "call sweep again with the same settings to resume it"
            )
        return result

    @property
    def mean(self) -> Array:
        """The mean spectral efficiency, (scenario, solver)."""
        return self.spectral_efficiency.mean(axis=-1)

    def confidence_interval(self, level: float = 0.95) -> tuple[Array, Array]:
        """The ends of Student's interval for `mean`; infinite with one draw."""
        from scipy.special import stdtrit

        validation.number("level", level, 0, 1 - 1e-12)
        draws, half = self.gain.shape[-1], np.inf
        if draws > 1:
            error = self.spectral_efficiency.std(axis=-1, ddof=1) / np.sqrt(draws)
            half = stdtrit(draws - 1, (1 + level) / 2) * error
        return self.mean - half, self.mean + half

    def save_csv(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """One row for each scenario and solver: settings, mean, 95% interval and time."""
        low, high = self.confidence_interval()
        columns = {
            "mean_spectral_efficiency": self.mean,
            "low_95": low,
            "high_95": high,
            "converged_share": self.converged.mean(axis=-1),
            "seconds_per_draw": self.seconds,
        }
        shared = {
            key: self.settings[key] for key in ("draws", "seed", "power_dbm", "noise_dbm", "bits")
        }
        rows = [
            vars(scenario) | shared | {"solver": label} | {n: a[i, j] for n, a in columns.items()}
            for i, scenario in enumerate(self.scenarios)
            for j, label in enumerate(self.solvers)
        ]
        text = io.StringIO()
        writer = csv.DictWriter(text, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)
        with atomic_write(Path(path).expanduser(), overwrite) as stream:
            stream.write(text.getvalue().encode())

    def __repr__(self) -> str:
        settings = [vars(scenario) for scenario in self.scenarios]
        varied = [key for key in settings[0] if any(s[key] != settings[0][key] for s in settings)]
        half = self.confidence_interval()[1] - self.mean
        width = max(map(len, self.solvers))
        lines = [f"Mean spectral efficiency over {self.gain.shape[-1]} draws, with 95% intervals"]
        for i, scenario in enumerate(settings):
            lines += [", ".join(f"{key}={scenario[key]}" for key in varied)] * bool(varied)
            lines += [
                f"  {label:<{width}}  {self.mean[i, j]:8.4f} +- {half[i, j]:.4f} bit/s/Hz"
                f"  {1e3 * self.seconds[i, j]:9.3f} ms a draw"
                for j, label in enumerate(self.solvers)
            ]
        return "\n".join(lines)

    @classmethod
    def _empty(cls, settings: dict[str, Any]) -> Self:
        scenarios = tuple(
            # JSON has no infinity, so a pure line of sight is stored as text.
            Scenario(
                **stored | {"rician_factor": np.array(stored["rician_factor"], float).tolist()}
            )
            for stored in settings["scenarios"]
        )
        labels = tuple(solver["label"] for solver in settings["solvers"])
        shape = len(scenarios), len(labels), settings["draws"]
        arrays = {name: np.zeros(shape, dtype) for name, dtype in store.PER_DRAW.items()}
        return cls(scenarios, labels, settings, np.zeros(shape[:2]), **arrays)

    def _add(self, chunk: store.Chunk, arrays: dict[str, Array]) -> None:
        for name in store.PER_DRAW:
            getattr(self, name)[chunk.scenario, :, chunk.start : chunk.stop] = arrays[name]
        self.seconds[chunk.scenario] += arrays["seconds"] / self.settings["draws"]

    def _restore(self, folder: Path) -> list[store.Chunk]:
        """Add the folder's chunks, and return those that it lacks."""
        missing = []
        for chunk in store.chunks(self.settings):
            if arrays := store.read_chunk(folder, chunk, len(self.solvers)):
                self._add(chunk, arrays)
            else:
                missing.append(chunk)
        return missing
