"""From a solver's continuous answer to one on finite states."""

import numpy as np

from ..arrays import Array
from ..problems.factored import Factored
from ..problems.stack import homogenize
from ..problems.states import States
from . import discrete
from .base import Solver
from .branch_and_bound import BranchAndBound, prove_states
from .multistart import MultiStart
from .relaxation import ROUNDING
from .solution import Solution, gather, single
from .status import Status


def solve(
    solver: Solver,
    stack: Factored,
    continuous: Solution,
    starts: Array | None,
    states: States,
    rounding: bool,
) -> Solution:
    """Never worse than the rounded answer, nor than `starts`, which are on the states."""
    hull = states.hull
    candidates = [states.rounded(continuous.point), *([] if starts is None else [starts])]
    if rounding:
        values = np.array([stack.value(points) for points in candidates])
        points = np.array(candidates)[values.argmax(axis=0), np.arange(len(stack))]
    else:
        effort = MultiStart() if isinstance(solver, BranchAndBound) else solver
        restarts = (effort.restarts, effort.seed) if isinstance(effort, MultiStart) else (0, 0)
        beams = np.vecdot(stack.B.mT, homogenize(continuous.point)[:, None])
        points = discrete.search(stack.B, hull, beams, np.stack(candidates, axis=1), *restarts)
    value = stack.value(points)

    # The gain is convex, so a bound for the unit circle holds within it, and scales beyond it.
    growth = max(hull.radius**2 * (1 + ROUNDING), 1) - 1
    bound = continuous.upper_bound * (1 + growth) + growth * stack.corner
    # A proof for continuous phases says nothing of the best states.
    status = np.where(
        continuous.status == Status.OPTIMAL, np.array([Status.CONVERGED], object), continuous.status
    )
    solution = Solution(points, value, continuous.iterations, status, bound, continuous.history)
    if rounding:
        return solution
    if discrete.is_exact(stack.B, hull):
        status[continuous.converged] = Status.OPTIMAL
        np.minimum(bound, discrete.bound_at_optimum(stack, hull, value), out=bound)
    elif isinstance(solver, BranchAndBound):
        proofs = [
            prove_states(solver, stack[k : k + 1], hull, single(continuous, k), single(solution, k))
            for k in range(len(stack))
        ]
        return gather(proofs)
    return solution
