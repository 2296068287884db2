"""What all solvers share: the base class, the result type and the status."""

import math
import warnings
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from .. import validation
from ..arrays import Array
from ..forms import Form, probe
from ..problem import UnitModulusProblem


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


_REMEDIES = {
    Status.ITERATION_LIMIT: "raise max_iterations or loosen the tolerance",
    Status.TIME_LIMIT: "raise time_limit or loosen the gap",
    Status.MEMORY_LIMIT: "raise max_cells or loosen the gap",
    Status.STALLED: "no step raised the value; loosen the tolerance or try another start",
}


class ConvergenceWarning(UserWarning):
    """A limit ended a run. The result is feasible, but may be improvable."""


class SolverError(RuntimeError):
    """A solver failed and has no result."""


@dataclass(frozen=True, eq=False)
class Solution:
    """A solver's answer to one problem.

    Attributes:
        point: x, with unit-modulus entries.
        value: The problem's value at `point`.
        iterations: The steps taken, in the solver's own unit.
        status: Why the solver stopped.
        upper_bound: A value that no point exceeds; infinite unless the solver proves one.
        history: The value at the start and after each step, if it was asked for.
    """

    point: Array = field(repr=False)
    value: float
    iterations: int = 0
    status: Status = Status.CONVERGED
    upper_bound: float = math.inf
    history: Array | None = field(default=None, repr=False)

    @property
    def converged(self) -> bool:
        """Whether the solver met its stopping rule before any limit."""
        return self.status not in _REMEDIES

    def __str__(self) -> str:
        bound = f", upper bound {self.upper_bound:.7g}" if self.upper_bound < math.inf else ""
        return f"value {self.value:.7g}{bound} ({self.status}, {self.iterations} iterations)"


@dataclass
class Solutions:
    """The fields of `Solution` for a stack of problems, as arrays, in the stack's scaled units."""

    point: Array
    value: Array
    iterations: Array
    status: Array
    upper_bound: Array
    history: Array

    @classmethod
    def of(cls, point: Array, value: Array, iterations: Array, converged: Array) -> Self:
        """From iterations that either converged or ran out."""
        status = np.array([Status.ITERATION_LIMIT, Status.CONVERGED], object)[converged.astype(int)]
        count = len(point)
        return cls(point, value, iterations, status, np.full(count, np.inf), np.full(count, None))

    @classmethod
    def gather(cls, solutions: Sequence[Solution]) -> Self:
        history = np.full(len(solutions), None)
        for k, solution in enumerate(solutions):
            history[k] = solution.history
        return cls(
            np.array([solution.point for solution in solutions]),
            np.array([solution.value for solution in solutions], float),
            np.array([solution.iterations for solution in solutions]),
            np.array([solution.status for solution in solutions], object),
            np.array([solution.upper_bound for solution in solutions], float),
            history,
        )

    def single(self, scale: float = 1.0) -> Solution:
        """The first solution, with its values times `scale`."""
        return Solution(
            self.point[0],
            float(self.value[0] * scale),
            int(self.iterations[0]),
            self.status[0],
            float(self.upper_bound[0] * scale),
            None if self.history[0] is None else self.history[0] * scale,
        )

    def keep_better(self, rows: Array, rivals: "Solutions") -> None:
        """Take over those `rivals`, one for each of `rows`, that win by more than rounding."""
        wins = rivals.value > self.value[rows] + 1e-12 * np.abs(self.value[rows])
        for name in ("point", "value", "iterations", "status", "history"):
            getattr(self, name)[rows[wins]] = getattr(rivals, name)[wins]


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
        _check_answer(self, problem, solution)
        warn_of_limits(type(self).__name__, [solution.status])
        return solution

    def _solve(self, problem: UnitModulusProblem, initial_point: Array | None) -> Solution:
        """Compute the answer. `initial_point` is None or a unit-modulus vector, yours to change."""
        raise NotImplementedError(f"{type(self).__name__} must define _solve")

    def _discrete_restarts(self) -> tuple[int, int]:
        """The count and seed of extra starts that this solver wants for discrete phases."""
        return 0, 0


class StackSolver(Solver, ABC):
    """A solver that takes a whole stack of scaled problems at once."""

    @abstractmethod
    def _solve_stack(self, form: Form, starts: Array | None) -> Solutions:
        """Solve each problem, from `starts` (K, M) if given."""

    def _solve(self, problem: UnitModulusProblem, initial_point: Array | None) -> Solution:
        starts = None if initial_point is None else initial_point[None]
        return self._solve_stack(problem._form, starts).single(problem._form.scale[0])


class LocalSolver(StackSolver):
    """A first-order method, which climbs from a start to a stationary point."""

    @abstractmethod
    def _climb(self, form: Form, starts: Array | None) -> Solutions:
        """Run from `starts` (K, M), or from the spectral start."""

    def _solve_stack(self, form: Form, starts: Array | None) -> Solutions:
        solutions = self._climb(form, starts)
        # With real data every real point is stationary, and most are saddles: step off and retry.
        real = np.abs(solutions.point.imag).max(axis=1) < 1e-6
        if real.any():
            rows = np.flatnonzero(real & (solutions.status == Status.CONVERGED))
            if len(rows):
                nudged = solutions.point[rows] * np.exp(0.5j * probe(form.size))
                solutions.keep_better(rows, self._climb(form[rows], nudged))
        return solutions


def solve_stack(solver: Solver, form: Form, starts: Array | None) -> Solutions:
    """Run any solver on a stack: at once if it can, and otherwise through `solve`."""
    kind = type(solver)
    unchanged = kind.solve is Solver.solve and kind._solve is StackSolver._solve
    if unchanged and isinstance(solver, StackSolver):
        return solver._solve_stack(form, starts)
    answers = []
    for k in range(len(form)):
        problem = UnitModulusProblem._from_form(form[k : k + 1])
        answers.append(solver.solve(problem, None if starts is None else starts[k]))
        _check_answer(solver, problem, answers[-1])  # a subclass may have replaced `solve`
    solutions = Solutions.gather(answers)
    solutions.value /= form.scale
    solutions.upper_bound /= form.scale
    return solutions


def has_converged(statuses: Array) -> Array:
    return (statuses == Status.CONVERGED) | (statuses == Status.OPTIMAL)


def warn_of_limits(name: str, statuses: Iterable[Status]) -> None:
    """Warn the caller of the public function that calls this, once for each kind of limit."""
    counts = Counter(statuses)
    for status, count in counts.items():
        if status in _REMEDIES:
            share = f" on {count} of {counts.total()} problems" if counts.total() > 1 else ""
            message = f"{name} stopped early{share} ({status}): {_REMEDIES[status]}"
            warnings.warn(message, ConvergenceWarning, stacklevel=3)


def _check_answer(solver: Solver, problem: UnitModulusProblem, solution: Solution) -> None:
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
