"""The solvers, and their names."""

from .base import Solver
from .branch_and_bound import BranchAndBound
from .fixed_point import FixedPoint
from .manifold_cg import ManifoldCG
from .multistart import MultiStart
from .sdr import SDR

NAMED: dict[str, Solver] = {
    "manifold": ManifoldCG(),
    "fixed-point": FixedPoint(),
    "sdr": SDR(),
    "multistart": MultiStart(),
    "global": BranchAndBound(),
}


def resolve(solver: str | Solver) -> Solver:
    """The solver itself, or the named one with its default settings."""
    if isinstance(solver, Solver):
        return solver
    if isinstance(solver, str) and solver in NAMED:
        return NAMED[solver]
    names = ", ".join(map(repr, NAMED))
    message = f"unknown solver {solver!r}: expected one of {names}"
    if not isinstance(solver, str):
        message += ", or a Solver instance"
    elif solver in ("random", "no-irs"):
        message += "; the baselines are the functions random_phases and no_irs"
    raise ValueError(message)


def describe(solver: Solver) -> str:
    """The solver's own repr if it has one; the default's memory address would say nothing."""
    return type(solver).__name__ if type(solver).__repr__ is object.__repr__ else repr(solver)
