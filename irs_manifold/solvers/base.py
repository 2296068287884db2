"""The base class of all solvers."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import validation
from ..arrays import Array
from ..problems.quadratic import UnitModulusProblem, stack_of
from ..problems.stack import Stack
from .solution import Solution, rescaled, single
from .status import SolverError, Status, warn_of_limits

# The contract inside the library: settings, K scaled problems, and starts (K, M) or None.
SolveStack = Callable[[Any, Stack, Array | None], Solution]


class Solver:
    """The base of all solvers: settings in the constructor, and one method, `solve`.

    To add a solver, subclass this and write `_solve`.
    """

    def solve(
        self, problem: UnitModulusProblem, initial_point: ArrayLike | None = None
    ) -> Solution:
        """Maximise the problem's value; warn if a limit ends the run.

        Args:
            problem: What to solve.
            initial_point: A start, of which only the phases count. The answer is never worse.
        """
        if not isinstance(problem, UnitModulusProblem):
            raise ValueError(
                f"problem must be a UnitModulusProblem, got {type(problem).__name__}; "
                "for a Channel, use optimize(channel) or channel.problem()"
            )
        start = None
        if initial_point is not None:
            start = validation.vector("initial_point", initial_point, problem.size)
            if not start.all():
                raise ValueError(
                    f"initial_point has a zero at index {np.argmin(start != 0)}, which has no "
                    "phase; for angles theta, pass exp(1j * theta)"
                )
            start = np.exp(1j * np.angle(start))
        solution = self._solve(problem, start)
        check_answer(self, problem, solution)
        warn_of_limits(type(self).__name__, [solution.status])
        return solution

    def _solve(self, problem: UnitModulusProblem, initial_point: Array | None) -> Solution:
        """Compute the answer. `initial_point` is None or a unit-modulus vector, yours to change."""
        raise NotImplementedError(f"{type(self).__name__} must define _solve")


def as_stack_of_one(
    solve_stack: SolveStack, solver: Solver, problem: UnitModulusProblem, start: Array | None
) -> Solution:
    """The `_solve` of the library's own solvers."""
    stack = stack_of(problem)
    solution = solve_stack(solver, stack, None if start is None else start[None])
    return rescaled(single(solution), float(stack.scale[0]))


def check_answer(solver: Solver, problem: UnitModulusProblem, solution: Solution) -> None:
    name = type(solver).__name__
    if not isinstance(solution, Solution):
        raise SolverError(f"{name} must return a Solution, got {type(solution).__name__}")
    if solution.status not in list(Status):
        raise SolverError(f"{name} must return a Status, got {solution.status!r}")
    shape = np.shape(solution.point)
    if shape != (problem.size,):
        raise SolverError(f"{name} returned a point of shape {shape}, not ({problem.size},)")
    if not (np.abs(np.abs(solution.point) - 1) <= 1e-6).all():
        raise SolverError(f"{name} returned a point whose entries are not all of modulus one")
