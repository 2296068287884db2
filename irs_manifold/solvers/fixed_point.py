"""The paper's Algorithm 1."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .. import validation
from ..arrays import Array, unt
from ..forms import Factored, Form, dehomogenize, homogenize
from . import kernels
from .base import LocalSolver, Solutions


class _Rules(NamedTuple):
    tolerance: float
    max_iterations: int
    paper_steps: int
    extrapolate: bool
    # The paper's update must earn this share of its first-order gain. With a strong direct link
    # it overshoots almost symmetrically, and would rise by a sliver for thousands of steps.
    sufficient_rise: float = 0.01


@dataclass(frozen=True, kw_only=True)
class FixedPoint(LocalSolver):
    """The fixed-point iteration v <- unt(R v): the fastest solver for batches of channels.

    The paper's update runs while it raises the value. After that a diagonal makes R positive
    semidefinite, which moves no maximiser and rules out cycles. The value never falls.

    Args:
        tolerance: Stop when a step raises the value by less than this share of ‖R v‖_1.
        max_iterations: The most steps for one problem.
        extrapolate_after: After at most this many of the paper's steps, finish with momentum,
            which shortens the slow tail at large M. None keeps to the paper's steps throughout.
        history: Have `solve` record the value after each step. This runs on NumPy.
        compiled: Use the Numba kernel for factored problems, if Numba is installed.
    """

    tolerance: float = 1e-9
    max_iterations: int = 20_000
    extrapolate_after: int | None = 20
    history: bool = False
    compiled: bool = True

    def __post_init__(self) -> None:
        validation.number("tolerance", self.tolerance, 0, 1)
        validation.integer("max_iterations", self.max_iterations)
        if self.extrapolate_after is not None:
            validation.integer("extrapolate_after", self.extrapolate_after)

    def _climb(self, form: Form, starts: Array | None) -> Solutions:
        trace: list[Array] | None = [] if self.history else None
        runs = self._iterate(form, None if starts is None else starts[:, None], trace)
        solutions = Solutions.of(*(array[:, 0] for array in runs))
        if trace is not None:
            values = np.hstack(trace)
            for k, steps in enumerate(solutions.iterations):
                solutions.history[k] = values[k, : steps + 1]
        return solutions

    def _iterate(
        self, form: Form, starts: Array | None, trace: list[Array] | None = None
    ) -> tuple[Array, Array, Array, Array]:
        """Points, values, step counts and convergence flags, (K, p, ...), of p starts each."""
        limit, after = min(int(self.max_iterations), 2**62), self.extrapolate_after
        rules = _Rules(float(self.tolerance), limit, int(after or limit), after is not None)
        wanted = self.compiled and trace is None
        if wanted and isinstance(form, Factored) and (kernel := kernels.load("fixed_point")):
            return kernel.iterate(form.B, starts, *rules)
        if starts is None:
            starts = form.spectral_start()[:, None]
        return _iterate_on_numpy(form, starts, rules, trace)


def _iterate_on_numpy(
    form: Form, starts: Array, rules: _Rules, trace: list[Array] | None
) -> tuple[Array, Array, Array, Array]:
    v = homogenize(starts)
    product = previous = form.multiply(v)
    value = np.vecdot(v, product).real
    shift = form.convex_shift[:, None]
    shifted, active = np.zeros(value.shape, bool), np.ones(value.shape, bool)
    streak = np.zeros(value.shape)  # good steps since the momentum was last dropped
    final, values, converged, steps = v.copy(), value.copy(), ~active, np.zeros(value.shape, int)
    rows = np.arange(len(form))  # the problems still in the working arrays
    if trace is not None:
        trace.append(values.copy())

    for step in range(1, rules.max_iterations + 1):
        plain = direction = product + shifted[..., None] * shift * v if shifted.any() else product
        if streak.any():
            direction = plain + (streak / (streak + 3))[..., None] * (plain - previous)
        trial, previous = unt(direction, v), plain
        trial_product = form.multiply(trial)
        trial_value = np.vecdot(trial, trial_product).real

        norm = np.abs(direction[..., :-1]).sum(axis=-1) + np.abs(product[..., -1])
        needed = rules.tolerance * norm + rules.sufficient_rise * ~shifted * (norm - value)
        small = trial_value - value <= np.maximum(needed, 0)
        refused = ~active | (trial_value <= value)
        if refused.any():
            trial[refused], trial_product[refused] = v[refused], product[refused]
            trial_value[refused] = value[refused]
        v, product, value = trial, trial_product, trial_value
        steps[rows] += active
        if trace is not None:
            values[rows] = value
            trace.append(values.copy())

        # Only a small step with the shift and without momentum shows convergence.
        active &= ~(small & shifted & (streak == 0))
        streak = (streak + 1) * (shifted & ~small & rules.extrapolate)
        shifted |= small | (step >= rules.paper_steps)
        unfinished = np.flatnonzero(active.any(axis=1))
        if not len(unfinished):
            break
        if len(unfinished) <= 0.75 * len(rows):  # copying is only worth it now and then
            final[rows], values[rows], converged[rows] = v, value, ~active
            state = rows, v, product, previous, value, shift, shifted, active, streak
            rows, v, product, previous, value, shift, shifted, active, streak = (
                array[unfinished] for array in state
            )
            form = form[unfinished]
    final[rows], values[rows], converged[rows] = v, value, ~active
    return dehomogenize(final), values, steps, converged
