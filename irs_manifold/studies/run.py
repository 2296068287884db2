"""Running a study: scenarios x solvers x draws."""

import copy
import math
import os
import warnings
from collections.abc import Iterable, Mapping
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from .. import validation
from ..arrays import Array
from ..solvers import dispatch, kernels
from ..solvers.base import Solver
from ..solvers.status import ConvergenceWarning, one_warning_for_all
from ..wireless.channel import Channel
from ..wireless.design import Design
from ..wireless.evaluate import evaluate, no_irs, uniform_phases
from ..wireless.optimize import optimize
from ..wireless.powers import Powers
from ..wireless.scenario import Scenario
from . import store
from .result import SweepResult

_BASELINES = ("no-irs", "random")
# Entries of G in one chunk, at most.
_CHUNK_ENTRIES = 2**20


def sweep(
    scenarios: Scenario | Iterable[Scenario],
    solvers: str | Solver | Iterable[str | Solver] | Mapping[str, str | Solver] = "manifold",
    *,
    draws: int = 1000,
    seed: int = 0,
    power_dbm: float = 5,
    noise_dbm: float = -80,
    bits: int | None = None,
    workers: int | None = None,
    chunk_size: int = 100,
    output: str | os.PathLike[str] | None = None,
    progress: bool = True,
) -> SweepResult:
    """Run every solver on the channels `scenario.sample(draws, seed)` of every scenario.

    Args:
        scenarios: One or several.
        solvers: Names or `Solver` objects, or a dict of them by label. The baselines "no-irs"
            and "random" count as names.
        workers: joblib's `n_jobs`. If left out, the active `joblib.parallel_config` decides,
            which by default is one. The numbers do not depend on it.
        chunk_size: The most draws that are held, computed and saved at a time.
        output: A folder that keeps each finished chunk. The same call resumes from it.
        progress: Show a progress bar on a terminal.

    The other arguments are those of `optimize`.
    """
    import joblib
    from tqdm import tqdm

    cases = list(scenarios) if isinstance(scenarios, Iterable) else [scenarios]
    if not cases or not all(isinstance(case, Scenario) for case in cases):
        raise ValueError(f"scenarios must be one or more Scenario objects, got {scenarios!r}")
    methods = _labelled(solvers)
    Powers(power_dbm, noise_dbm)
    chunk_size = validation.integer("chunk_size", chunk_size)
    if workers is not None and validation.integer("workers", workers, -1) == 0:
        raise ValueError("workers must be positive, or -1 for all cores, got 0")
    entries = [int(np.prod(case.elements) * np.prod(case.antennas)) for case in cases]
    settings = {
        "scenarios": [store.plain(vars(case)) for case in cases],
        "solvers": [{"label": label, "solver": store.plain(m)} for label, m in methods.items()],
        "draws": validation.integer("draws", draws),
        "seed": validation.integer("seed", seed, 0),
        "power_dbm": float(power_dbm),
        "noise_dbm": float(noise_dbm),
        "bits": None if bits is None else validation.integer("bits", bits, 1, 24),
        "chunk_sizes": [max(1, min(chunk_size, _CHUNK_ENTRIES // size)) for size in entries],
    }
    result, pending = SweepResult._empty(settings), store.chunks(settings)
    folder = None if output is None else Path(output).expanduser()
    if folder:
        store.claim(folder, settings)
        pending = result._restore(folder)

    shared = {key: settings[key] for key in ("seed", "power_dbm", "noise_dbm", "bits")}
    tasks = (
        joblib.delayed(_run_chunk)(chunk, cases[chunk.scenario], list(methods.values()), **shared)
        for chunk in pending
    )
    total = draws * len(cases)
    done = total - sum(chunk.stop - chunk.start for chunk in pending)
    with (
        tqdm(total=total, initial=done, unit="draw", disable=None if progress else True) as bar,
        joblib.Parallel(workers, return_as="generator_unordered", batch_size=1) as parallel,
    ):
        for chunk, arrays in parallel(tasks):
            if folder:  # written here, since a worker may be on another machine
                store.write_chunk(folder, chunk, arrays)
            result._add(chunk, arrays)
            bar.update(chunk.stop - chunk.start)

    for label, count in zip(methods, (~result.converged).sum(axis=(0, 2)), strict=True):
        if count:
            message = f"{label} stopped early on {count} of {total} draws; see result.converged"
            warnings.warn(message, ConvergenceWarning, stacklevel=2)
    return result


def _labelled(solvers: Any) -> dict[str, str | Solver]:
    if isinstance(solvers, str) or not isinstance(solvers, Iterable):
        solvers = [solvers]
    pairs = [(s if isinstance(s, str) else type(s).__name__, s) for s in solvers]
    if isinstance(solvers, Mapping):
        pairs = [(str(label), solver) for label, solver in solvers.items()]
    if not pairs or len(dict(pairs)) < len(pairs):
        labels = [label for label, _ in pairs]
        raise ValueError(
            f"solvers must be one or more with distinct labels, got {labels}; use a dict"
        )
    return {label: s if s in _BASELINES else dispatch.resolve(s) for label, s in pairs}


def _run_chunk(
    chunk: store.Chunk, scenario: Scenario, methods: list[str | Solver], seed: int, **options: Any
) -> tuple[store.Chunk, dict[str, Array]]:
    channel = scenario.sample(chunk.stop - chunk.start, seed, start=chunk.start)
    designs, seconds = [], []
    for method in methods:
        # One BLAS thread, since the count changes the order of sums, and joblib varies it.
        with _blas().limit(limits=1, user_api="blas"):
            fresh = copy.deepcopy(method)  # as a worker would get it
            began = kernels.clock()
            designs.append(_design(channel, fresh, seed, chunk.start, **options))
            seconds.append(kernels.clock() - began)
    arrays = {name: np.array([getattr(d, name) for d in designs]) for name in store.PER_DRAW}
    return chunk, arrays | {"seconds": np.array(seconds)}


def _design(
    channel: Channel, method: str | Solver, seed: int, start: int, bits: int | None, **powers: Any
) -> Design:
    if method == "no-irs":
        return no_irs(channel, **powers)
    if method == "random":
        phases = uniform_phases(channel.h_r.shape, seed, skip=start * channel.elements)
        if bits is not None:
            step = 2 * math.pi / 2**bits
            phases = step * np.round(phases / step)
        return evaluate(channel, phases, **powers)
    with one_warning_for_all():
        return optimize(channel, method, bits=bits, **powers)


@cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
