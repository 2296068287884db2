"""The table of solvers, and running any of them on a stack or on a shared problem."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array, unt
from ..problems.factored import Factored
from ..problems.quadratic import problem_of
from ..problems.shared import SharedProblem
from ..problems.stack import Stack
from ..problems.states import States
from . import branch_and_bound, fixed_point, manifold_cg, multistart, on_states, sdr
from .base import Solver, SolveStack, check_answer
from .shared import solve as shared
from .solution import Solution, gather, rescaled, single
from .status import one_warning_for_all


class _Algorithm(NamedTuple):
    default: Solver
    solve_stack: SolveStack
    solve_shared: Callable[[Any, SharedProblem, Array | None], list[shared.Ends]] | None = None
    threaded: bool = False  # it spends its time outside Python


_ALGORITHMS = {
    "manifold": _Algorithm(manifold_cg.ManifoldCG(), manifold_cg.solve_stack, shared.by_manifold),
    "fixed-point": _Algorithm(fixed_point.FixedPoint(), fixed_point.solve_stack, threaded=True),
    "sdr": _Algorithm(sdr.SDR(), sdr.solve_stack),
    "multistart": _Algorithm(
        multistart.MultiStart(), multistart.solve_stack, shared.by_multistart, threaded=True
    ),
    "global": _Algorithm(branch_and_bound.BranchAndBound(), branch_and_bound.solve_stack),
}


def resolve(solver: str | Solver, for_objective: bool = False) -> Solver:
    """The solver itself, or the named one with its default settings."""
    if isinstance(solver, str) and solver in _ALGORITHMS:
        solver = _ALGORITHMS[solver].default
    if not isinstance(solver, Solver):
        message = f"unknown solver {solver!r}: expected one of {', '.join(map(repr, _ALGORITHMS))}"
        if not isinstance(solver, str):
            message += ", or a Solver instance"
        elif solver in ("random", "no-irs"):
            message += "; the baselines are the functions random_phases and no_irs"
        else:
            message += "; an objective goes in objective=..."
        raise ValueError(message)
    if for_objective and not _algorithm(solver).solve_shared:
        able = " or ".join(repr(name) for name, entry in _ALGORITHMS.items() if entry.solve_shared)
        raise ValueError(
            f"the solver {type(solver).__name__} cannot take an objective, since it solves only "
            f"the quadratic of a single link; use {able}"
        )
    return solver


def describe(solver: Solver, states: States | None, rounding: bool) -> str:
    """The solver with its settings, and what takes its answer onto the states."""
    # The default repr's memory address would say nothing.
    name = type(solver).__name__ if type(solver).__repr__ is object.__repr__ else repr(solver)
    return name if states is None else f"{name} + {search_name(rounding)}"


def search_name(rounding: bool) -> str:
    return "rounding" if rounding else "discrete search"


def is_built_in(solver: Any) -> bool:
    return any(type(solver) is type(entry.default) for entry in _ALGORITHMS.values())


def is_threaded(solver: Solver) -> bool:
    """Whether parts of a stack are worth solving in threads."""
    return _algorithm(solver).threaded


def solve_stack(
    solver: Solver, stack: Factored, starts: Array | None, states: States | None, rounding: bool
) -> Solution:
    """With `states`, the starts must be on them, and the solver's answer is moved onto them."""
    phases = None if starts is None else unt(starts)
    if states is None:
        return _algorithm(solver).solve_stack(solver, stack, phases)
    opening = solver
    if type(solver) is branch_and_bound.BranchAndBound and not rounding:
        opening = multistart.MultiStart(gap=solver.gap)  # the proof comes after the search
    continuous = _algorithm(opening).solve_stack(opening, stack, phases)
    return on_states.solve(solver, stack, continuous, starts, states, rounding)


def solve_shared(
    solver: Solver,
    problem: SharedProblem,
    start: Array | None,
    states: States | None,
    rounding: bool,
) -> Solution:
    """The solution's point is x followed by the amplitudes; see `shared.landscape`."""
    if problem.row_count == 1 and problem.objective.rises_with_gain:
        link = problem.row_gains(np.zeros(1, int))
        starts = None if start is None else start[None]
        solution = single(solve_stack(solver, link, starts, states, rounding))
        return shared.from_single_row(problem, solution, link)
    climb = _algorithm(solver).solve_shared
    assert climb, "resolve refuses the other solvers"
    return shared.best_of(problem, climb(solver, problem, start), start, states, rounding)


def _algorithm(solver: Solver) -> _Algorithm:
    """Any class that is not in the table, a subclass too, goes through its own `solve`."""
    for algorithm in _ALGORITHMS.values():
        if type(solver) is type(algorithm.default):
            return algorithm
    return _Algorithm(solver, _one_by_one)


def _one_by_one(solver: Solver, stack: Stack, starts: Array | None) -> Solution:
    solutions = []
    for k, scale in enumerate(stack.scale):
        problem = problem_of(stack[k : k + 1])
        with one_warning_for_all():
            solution = solver.solve(problem, None if starts is None else starts[k])
        check_answer(solver, problem, solution)  # a subclass may have replaced `solve`
        solutions.append(rescaled(solution, 1 / scale))
    return gather(solutions)
