"""Why a solver stopped, and how the caller is told."""

import warnings
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from enum import StrEnum
from typing import Any

import numpy as np

from ..arrays import Array


class Status(StrEnum):
    """Why a solver stopped."""

    OPTIMAL = "optimal"
    """Proved globally optimal, within the solver's gap."""
    CONVERGED = "converged"
    """The stopping rule was met. A better point may exist."""
    ITERATION_LIMIT = "iteration limit"
    TIME_LIMIT = "time limit"
    MEMORY_LIMIT = "memory limit"
    STALLED = "stalled"
    INFEASIBLE = "infeasible"
    """No power meets the targets, at the phases that were tried."""


class ConvergenceWarning(UserWarning):
    """A limit ended a run. The result is feasible, but may be improvable."""


class SolverError(RuntimeError):
    """A solver failed and has no result."""


_REMEDIES = {
    Status.ITERATION_LIMIT: "raise max_iterations or loosen the tolerance",
    Status.TIME_LIMIT: "raise time_limit or loosen the gap",
    Status.MEMORY_LIMIT: "raise max_cells or loosen the gap",
    Status.STALLED: "no step raised the value; loosen the tolerance or try another start",
    Status.INFEASIBLE: "no power meets the target SINR; lower it, or serve fewer users",
}
_caller_warns = ContextVar("caller_warns", default=False)


def has_converged(status: Any) -> Any:
    """For one status or an array of them."""
    return (status == Status.CONVERGED) | (status == Status.OPTIMAL)


def status_of_iteration(converged: Array) -> Array:
    """The statuses of runs that either converged or ran out of steps."""
    return np.array([Status.ITERATION_LIMIT, Status.CONVERGED], object)[converged.astype(int)]


def warn_of_limits(name: str, statuses: Iterable[Status], stacklevel: int = 3) -> None:
    """Warn the caller of the public function that calls this, once for each kind of limit."""
    counts = Counter(statuses)
    for status, count in counts.items():
        if status in _REMEDIES and not _caller_warns.get():
            share = f" on {count} of {counts.total()} problems" if counts.total() > 1 else ""
            message = f"{name} stopped early{share} ({status}): {_REMEDIES[status]}"
            warnings.warn(message, ConvergenceWarning, stacklevel=stacklevel)


@contextmanager
def one_warning_for_all() -> Iterator[None]:
    """Hold back the warnings of single problems, for a caller that warns of the whole batch."""
    token = _caller_warns.set(True)
    try:
        yield
    finally:
        _caller_warns.reset(token)
