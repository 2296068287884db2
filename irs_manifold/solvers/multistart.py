"""Restarts from the relaxation, unless a certificate makes them needless."""

from dataclasses import dataclass

import numpy as np

from .. import validation
from ..arrays import Array, complex_normal
from ..forms import Form, dehomogenize, homogenize
from .base import Solutions, StackSolver, Status
from .fixed_point import FixedPoint
from .relaxation import allowance, certificate, relax


@dataclass(frozen=True, kw_only=True)
class MultiStart(StackSolver):
    """`FixedPoint`, then restarts unless its answer is proved optimal. Never worse than it.

    Args:
        restarts: The number of further starts, drawn from the semidefinite relaxation.
        seed: The seed of those draws.
        gap: An answer within this share of the upper bound counts as optimal.
    """

    restarts: int = 32
    seed: int = 0
    gap: float = 1e-6

    def __post_init__(self) -> None:
        validation.integer("restarts", self.restarts)
        validation.integer("seed", self.seed, 0)
        validation.number("gap", self.gap, 0, 1)

    def _solve_stack(self, form: Form, starts: Array | None) -> Solutions:
        solutions = FixedPoint()._solve_stack(form, None)
        if starts is not None:
            solutions.keep_better(np.arange(len(form)), FixedPoint()._solve_stack(form, starts))
        B, offset = form.convex_factor()

        def prove() -> Array:
            bound = certificate(B, offset, homogenize(solutions.point))
            solutions.upper_bound = np.minimum(solutions.upper_bound, bound)
            room = allowance(solutions.value, offset, self.gap)
            proved = solutions.upper_bound <= solutions.value + room
            solutions.status[proved] = Status.OPTIMAL
            return proved

        rows = np.flatnonzero(~prove())
        if len(rows):
            relaxation = relax(B[rows], offset[rows], tolerance=1e-4)
            solutions.upper_bound[rows] = np.minimum(solutions.upper_bound[rows], relaxation.bound)
            spent = solutions.iterations[rows]
            rivals = self._restart(form[rows], B[rows] @ relaxation.W)
            solutions.keep_better(rows, rivals)
            solutions.iterations[rows] = spent + rivals.iterations
            prove()
        return solutions

    def _restart(self, form: Form, factor: Array) -> Solutions:
        """The best end of the starts `factor` (K, n, p) times Gaussian vectors."""
        # All problems share the draws, so an answer does not depend on the rest of the batch.
        draws = complex_normal(np.random.default_rng(self.seed), self.restarts, factor.shape[2])
        points, values, steps, _ = FixedPoint(tolerance=1e-6)._iterate(
            form, dehomogenize(draws @ factor.mT)
        )
        best = points[np.arange(len(form)), values.argmax(axis=1)]
        polished = FixedPoint(tolerance=1e-11)._climb(form, best)
        polished.iterations += steps.sum(axis=1)
        return polished

    def _discrete_restarts(self) -> tuple[int, int]:
        return self.restarts, self.seed
