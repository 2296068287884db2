"""The paper's Algorithm 1."""

from dataclasses import dataclass

import numpy as np

from .. import validation
from ..arrays import Array, unt
from ..forms import Factored, Form, dehomogenize, homogenize
from . import kernels
from .base import LocalSolver, Solutions

# The paper's update must earn this share of its first-order gain. With a strong direct link it
# overshoots almost symmetrically, and would go on rising by a sliver for thousands of steps.
SUFFICIENT_RISE = 0.01


@dataclass(frozen=True, kw_only=True)
class FixedPoint(LocalSolver):
    """The fixed-point iteration v <- unt(R v): the fastest solver for batches of channels.

    The paper's update runs while it raises the value. After that a diagonal makes R positive
    semidefinite, which moves no maximiser and rules out cycles. The value never falls.

    Args:
        tolerance: Stop when a step raises the value by less than this share of ‖R v‖_1.
        max_iterations: The most steps for one problem.
        history: Record the value after each step. This runs on NumPy.
        compiled: Use the Numba kernel for factored problems, if Numba is installed.
    """

    tolerance: float = 1e-9
    max_iterations: int = 20_000
    history: bool = False
    compiled: bool = True

    def __post_init__(self) -> None:
        validation.number("tolerance", self.tolerance, 0, 1)
        validation.integer("max_iterations", self.max_iterations)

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
        tolerance, limit = float(self.tolerance), int(self.max_iterations)
        wanted = self.compiled and trace is None
        if wanted and isinstance(form, Factored) and (kernel := kernels.load("fixed_point")):
            return kernel.iterate(form.B, starts, tolerance, limit, SUFFICIENT_RISE)
        if starts is None:
            starts = form.spectral_start()[:, None]
        return _iterate_on_numpy(form, starts, tolerance, limit, trace)


def _iterate_on_numpy(
    form: Form, starts: Array, tolerance: float, max_iterations: int, trace: list[Array] | None
) -> tuple[Array, Array, Array, Array]:
    v = homogenize(starts)
    product = form.multiply(v)
    value = np.vecdot(v, product).real
    shift = form.convex_shift[:, None]
    shifted = np.zeros(value.shape, bool)
    active = ~shifted
    final, values, converged = v.copy(), value.copy(), shifted.copy()
    steps = np.zeros(value.shape, int)
    rows = np.arange(len(form))  # the problems still in the working arrays
    if trace is not None:
        trace.append(values.copy())

    for _ in range(max_iterations):
        direction = product + shifted[..., None] * shift * v if shifted.any() else product
        trial = unt(direction, v)
        trial_product = form.multiply(trial)
        trial_value = np.vecdot(trial, trial_product).real

        size = np.abs(product).sum(axis=-1)
        small = trial_value - value <= tolerance * size + SUFFICIENT_RISE * ~shifted * (
            size - value
        )
        refused = ~active | (trial_value <= value)
        if refused.any():
            trial[refused], trial_product[refused] = v[refused], product[refused]
            trial_value[refused] = value[refused]
        v, product, value = trial, trial_product, trial_value
        steps[rows] += active
        if trace is not None:
            values[rows] = value
            trace.append(values.copy())
        if not small.any():
            continue

        active &= ~(small & shifted)
        shifted |= small
        unfinished = np.flatnonzero(active.any(axis=1))
        if not len(unfinished):
            break
        if len(unfinished) <= 0.75 * len(rows):  # copying is only worth it now and then
            final[rows], values[rows], converged[rows] = v, value, ~active
            form, rows, v, product, value, shift, shifted, active = (
                form[unfinished],
                *(a[unfinished] for a in (rows, v, product, value, shift, shifted, active)),
            )
    final[rows], values[rows], converged[rows] = v, value, ~active
    return dehomogenize(final), values, steps, converged
