"""What a study compares, and running it on a chunk of draws. This is all that a worker does."""

import copy
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cache, partial
from importlib import import_module
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from ..arrays import Array
from ..solvers import dispatch, kernels
from ..solvers.base import Solver
from ..solvers.sdr import SDR
from ..solvers.status import one_warning_for_all
from ..threads import shared_by_threads
from ..wireless.channel import Channel
from ..wireless.elements import reflection_from, states_of
from ..wireless.evaluate import evaluate, surface_shape, uniform_phases
from ..wireless.objectives import MinPower
from ..wireless.optimize import optimize
from .identity import describe_function, plain

BASELINES = ("no-irs", "random")


def labelled(given: Any, for_objective: bool) -> dict[str, Any]:
    """Baselines' names, `Solver` objects and functions, by label."""
    if isinstance(given, Mapping):
        pairs = [(str(label), method) for label, method in given.items()]
    else:
        items = [given] if isinstance(given, str) or not isinstance(given, Iterable) else given
        pairs = [
            (m if isinstance(m, str) else getattr(m, "__name__", type(m).__name__), m)
            for m in items
        ]
    if not pairs or len(dict(pairs)) < len(pairs):
        labels = [label for label, _ in pairs]
        raise ValueError(
            f"solvers must be one or more with distinct labels, got {labels}; use a dict"
        )
    return {
        label: m if _is_function(m) or m in BASELINES else dispatch.resolve(m, for_objective)
        for label, m in pairs
    }


def describe(method: Any) -> Any:
    return describe_function(method) if _is_function(method) else plain(method)


def _is_function(method: Any) -> bool:
    return callable(method) and not isinstance(method, Solver | type)


@dataclass(frozen=True)
class Conditions:
    """What all methods of a study run under."""

    seed: int
    power_dbm: float | list[float]
    noise_dbm: float
    objective: Any
    bits: int | None
    states: Array | None
    rounding: bool

    def run(self, methods: Mapping[str, Any], channel: Channel, start: int) -> dict[str, Array]:
        """Each figure as (method, draw) or (method, power, draw), and each method's seconds."""
        rows = []
        for label, method in methods.items():
            if isinstance(method, SDR):
                import_module("cvxpy")  # outside the time
            # One BLAS thread, since the count changes the order of sums, and joblib varies it.
            with _one_blas_thread():
                fresh = method if _is_function(method) else copy.deepcopy(method)  # as in a worker
                began = kernels.clock()
                figures = self._figures(label, fresh, channel, start)
                rows.append(figures | {"seconds": np.array(max(kernels.clock() - began, 0))})
        return {name: np.array([row[name] for row in rows]) for name in rows[0]}

    def _figures(self, label: str, method: Any, channel: Channel, start: int) -> dict[str, Array]:
        link = {"objective": self.objective, "noise_dbm": self.noise_dbm}
        if isinstance(method, Solver):
            elements: Any = {"bits": self.bits, "states": self.states, "rounding": self.rounding}
            design_at = partial(optimize, channel, method, **link, **elements)
        else:
            reflection = self._reflection(label, method, channel, start)
            design_at = partial(evaluate, channel, reflection=reflection, **link)
        with one_warning_for_all():
            return self._at_each_power(design_at)

    def _at_each_power(self, design_at: Callable[..., Any]) -> dict[str, Array]:
        powers = np.atleast_1d(self.power_dbm).tolist()
        design, rows = design_at(power_dbm=powers[0]), []
        for power in powers:
            if self.objective is None:  # one link's phases do not depend on the power
                rate = np.log1p(design.gain * 10 ** ((power - self.noise_dbm) / 10)) / math.log(2)
                row = {
                    "spectral_efficiency": rate,
                    "gain": design.gain,
                    "upper_bound": design.upper_bound,
                }
            else:
                if power != design.power_dbm and not isinstance(self.objective, MinPower):
                    design = design_at(power_dbm=power)
                row = {"spectral_efficiency": design.spectral_efficiency, "value": design.value}
            # A draw with several separate links counts as their mean.
            row = {n: a.reshape(len(a), -1).mean(axis=1) for n, a in row.items() if a is not None}
            row["iterations"] = design.iterations.reshape(len(design), -1).sum(axis=1)
            row["converged"] = design.converged.reshape(len(design), -1).all(axis=1)
            rows.append(row)
        if not isinstance(self.power_dbm, list):
            return rows[0]
        return {name: np.array([row[name] for row in rows]) for name in rows[0]}

    def _reflection(self, label: str, method: Any, channel: Channel, start: int) -> Array:
        shape = surface_shape(channel, self.objective)
        if method == "no-irs":
            return np.zeros(shape)
        if method == "random":
            answer = uniform_phases(shape, self.seed, skip=start * math.prod(shape[1:]))
        else:
            answer = method(channel)
        states = states_of(self.bits, self.states, self.rounding)
        return reflection_from(f"the phases from {label!r}", answer, shape, states)


_blas = cache(ThreadpoolController)
_one_blas_thread = shared_by_threads(lambda: _blas().limit(limits=1, user_api="blas"))
