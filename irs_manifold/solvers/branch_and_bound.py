"""The global optimum, by branch and bound over beam directions."""

import math
import time
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from .. import validation
from ..arrays import Array
from ..forms import Factored, Form, dehomogenize, homogenize, offset_of
from .base import Solution, Solutions, StackSolver, Status
from .cells import Cells, split
from .fixed_point import FixedPoint
from .multistart import MultiStart
from .relaxation import ROUNDING, allowance

# A dense problem of higher rank would never close, so it is refused.
_MAX_DENSE_RANK = 8


@dataclass(frozen=True, kw_only=True)
class BranchAndBound(StackSolver):
    """A point and an upper bound within `gap` of each other: the proven optimum.

    The work is exponential in the rank alone, which is at most Nt. If a limit ends the search,
    the best point and a valid bound are returned, and the status names the limit.

    Args:
        gap: The share of the value by which the bound may exceed it.
        time_limit: Seconds for one problem. The opening `MultiStart` always runs to its end.
        max_cells: The most open cells, each of 16 (rank + 1) bytes.
    """

    gap: float = 1e-4
    time_limit: float = 60.0
    max_cells: int = 2_000_000

    def __post_init__(self) -> None:
        validation.number("gap", self.gap, 1e-9, 1)
        validation.number("time_limit", self.time_limit, 0)
        validation.integer("max_cells", self.max_cells)

    def _solve_stack(self, form: Form, starts: Array | None) -> Solutions:
        solutions = []
        for k in range(len(form)):
            deadline = time.monotonic() + self.time_limit
            one, start = form[k : k + 1], None if starts is None else starts[k : k + 1]
            best = MultiStart(gap=self.gap)._solve_stack(one, start).single()
            if best.status is not Status.OPTIMAL:
                best = self._search(one, best, deadline)
            solutions.append(best)
        return Solutions.gather(solutions)

    def _search(self, form: Form, best: Solution, deadline: float) -> Solution:
        """Improve and bound `best`, which may be any point of a stack of one."""
        own_offset = offset_of(form.convex_shift[0])

        def room() -> float:
            return allowance(best.value, own_offset, self.gap)

        B, offset, error = _reduce(form, best.value, room())
        # The charts are least distorted at their centres, and most cells gather at the optimum.
        direction = B.conj().T @ homogenize(best.point)
        B = B @ np.linalg.qr(np.column_stack([direction, np.eye(len(direction))]))[0]

        def improved(direction: Array) -> Solution:
            rival = FixedPoint()._climb(form, dehomogenize(B @ direction)[None]).single()
            if rival.value <= best.value:
                return best
            return replace(best, point=rival.point, value=rival.value)

        def finish(status: Status, gain_bound: float, splits: int) -> Solution:
            bound = min(best.upper_bound, gain_bound * (1 + ROUNDING) - offset + error)
            if bound <= best.value + room():
                status = Status.OPTIMAL
            return Solution(best.point, best.value, best.iterations + splits, status, bound)

        if B.shape[1] == 1:
            best = improved(np.ones(1))
            return finish(Status.CONVERGED, np.abs(B).sum() ** 2, 0)

        frontier = _Frontier(Cells.roots(B.shape[1]))
        block = max(1, min(2**24 // len(B), 2**14, self.max_cells // 100))
        status, dropped, splits = Status.CONVERGED, 0.0, 0
        while frontier.count and best.upper_bound > best.value + room():
            if time.monotonic() >= deadline:
                status = Status.TIME_LIMIT
                break
            if frontier.count + 3 * block > self.max_cells:
                status = Status.MEMORY_LIMIT
                break
            # Breadth first lowers the bound evenly; depth first needs almost no memory.
            depth, cells = frontier.pop(block, deepest=frontier.count > self.max_cells // 2)
            # The room shrinks as a negative value rises, but no cell closes within the errors.
            margin = max(room(), 4 * error + 8 * ROUNDING * abs(best.value + offset))
            target = (best.value + margin + offset - error) / (1 + 2 * ROUNDING)
            slack = margin / (8 * math.sqrt(target))  # a quarter of the margin, once squared
            result = split(B, cells, depth, target, slack)
            frontier.push(depth + 1, result.children)
            dropped, splits = max(dropped, result.dropped), splits + len(cells.charts)
            if result.best_gain - offset > best.value:
                best = improved(result.best_centre)
        return finish(status, max(dropped, frontier.bound()), splits)

    def _discrete_restarts(self) -> tuple[int, int]:
        return MultiStart()._discrete_restarts()


class _Frontier:
    """The open cells, by depth."""

    def __init__(self, roots: Cells) -> None:
        self._levels: dict[int, list[Cells]] = defaultdict(list)
        self.count = 0
        self.push(0, roots)

    def push(self, depth: int, cells: Cells) -> None:
        if len(cells.charts):
            self._levels[depth].append(cells)
            self.count += len(cells.charts)

    def pop(self, most: int, deepest: bool) -> tuple[int, Cells]:
        depth = max(self._levels) if deepest else min(self._levels)
        level, parts, taken = self._levels[depth], [], 0
        while level and taken < most:
            cells, room = level.pop(), most - taken
            if len(cells.charts) > room:
                level.append(cells.part(slice(room, None)))
            parts.append(cells.part(slice(room)))
            taken += len(parts[-1].charts)
        if not level:
            del self._levels[depth]
        self.count -= taken
        return depth, Cells.join(parts)

    def bound(self) -> float:
        levels = self._levels.values()
        return max((cells.bounds.max() for level in levels for cells in level), default=0.0)


def _reduce(form: Form, value: float, room: float) -> tuple[Array, float, float]:
    """B of the lowest rank, an offset and a small error: value <= ‖B^H v‖² - offset + error."""
    n = form.size + 1
    negligible, options = room / (8 * n), []
    for eigenvalues, vectors, offset in _spectra(form):
        if eigenvalues[-1] >= -negligible and 8 * ROUNDING * abs(value + offset) <= room:
            rank = max(1, int((eigenvalues > negligible).sum()))
            B = vectors[:, :rank] * np.sqrt(np.maximum(eigenvalues[:rank], 0))
            options.append((B, offset, n * eigenvalues[rank:].max(initial=0)))
    B, offset, error = min(options, key=lambda option: option[0].shape[1])
    if not isinstance(form, Factored) and B.shape[1] > _MAX_DENSE_RANK:
        raise ValueError(
            f"BranchAndBound needs a problem of low rank: A = C C^H + s I and b = C d, with at "
            f"most {_MAX_DENSE_RANK} columns in C. This dense problem needs rank {B.shape[1]}; "
            "use MultiStart, which also gives an upper bound"
        )
    return B, offset, error


def _spectra(form: Form) -> Iterator[tuple[Array, Array, float]]:
    """Falling eigenvalues and eigenvectors of R plus a diagonal, and that diagonal's sum."""
    if isinstance(form, Factored):
        vectors, singular_values, _ = np.linalg.svd(form.B[0], full_matrices=False)
        yield singular_values**2, vectors, form.corner[0]
        return
    R = form.matrix()[0]
    A, b = R[:-1, :-1], R[:-1, -1]
    lift = -np.linalg.eigvalsh(A)[0]
    diagonals = [form.convex_shift[0]]  # always positive semidefinite, but seldom of low rank
    for cutoff in (1e-6, 1e-12):  # for A rounded to single precision, and to double
        inverse = np.linalg.pinv(A + lift * np.eye(len(A)), cutoff, hermitian=True)
        diagonals.append(np.append(np.full(len(A), lift), np.vdot(b, inverse @ b).real))
    for diagonal in diagonals:
        eigenvalues, vectors = np.linalg.eigh(R + np.diag(diagonal))
        yield eigenvalues[::-1], vectors[:, ::-1], float(offset_of(diagonal))
