"""The paper's Algorithm 2: Pymanopt's conjugate gradient method on the complex circle."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
import pymanopt
from pymanopt.optimizers import ConjugateGradient

from .. import validation
from ..arrays import NEGLIGIBLE, Array
from ..forms import Form, Quadratic
from ..manifold import ComplexCircle
from .base import LocalSolver, Solution, Solutions, Status


@dataclass(frozen=True, kw_only=True)
class ManifoldCG(LocalSolver):
    """Pymanopt's `ConjugateGradient` on P2, with Polak-Ribiere and Armijo backtracking.

    Args:
        tolerance: Stop when the Riemannian gradient's norm is below this share of the
            Euclidean gradient's at the start. The value's error is about its square.
        max_iterations: The most steps for one problem.
        precondition: False gives the paper's plain form, which takes many more steps.
        history: Have `solve` record the value after each step.
    """

    tolerance: float = 1e-5
    max_iterations: int = 10_000
    precondition: bool = True
    history: bool = False

    def __post_init__(self) -> None:
        validation.number("tolerance", self.tolerance, 0, 1)
        validation.integer("max_iterations", self.max_iterations)

    def _climb(self, form: Form, starts: Array | None) -> Solutions:
        if starts is None:
            starts = form.spectral_start()
        manifold, hooks = ComplexCircle(form.size), _Hooks()
        wrap = pymanopt.function.numpy(manifold)
        problem = pymanopt.Problem(
            manifold,
            wrap(hooks.cost),
            riemannian_gradient=wrap(hooks.gradient),
            preconditioner=hooks.precondition if self.precondition else None,
        )
        solutions = []
        for k, start in enumerate(starts):
            hooks.load(form.quadratic(k), start)
            solutions.append(self._run(problem, hooks, start))
        return Solutions.gather(solutions)

    def _run(self, problem: pymanopt.Problem, hooks: "_Hooks", start: Array) -> Solution:
        threshold = max(self.tolerance, 1e-14) * hooks.gradient_scale
        optimizer = ConjugateGradient(
            beta_rule="PolakRibiere",
            line_searcher=hooks,
            min_gradient_norm=threshold,
            min_step_size=NEGLIGIBLE,
            max_iterations=self.max_iterations + 1,  # Pymanopt counts the start
            max_time=math.inf,
            verbosity=0,
        )
        with np.errstate(invalid="ignore"):  # its restart test is 0 / 0 on exact convergence
            result = optimizer.run(problem, initial_point=start)
        status = Status.STALLED
        if result.gradient_norm < threshold or hooks.at_rounding_level:
            status = Status.CONVERGED
        elif result.iterations > self.max_iterations:
            status = Status.ITERATION_LIMIT
        history = hooks.trace - np.array(hooks.costs) if self.history else None
        value = hooks.trace - result.cost
        return Solution(result.point, value, result.iterations - 1, status, history=history)


class _Hooks:
    """The cost, gradient, preconditioner and line search, sharing one product for each point."""

    def load(self, quadratic: Quadratic, start: Array) -> None:
        self._product, self._energy, self._b, self.trace = quadratic
        self._visit(start)
        self.costs = [self._cost]
        self.at_rounding_level = False
        # The second term is above the rounding error of taking the diagonal out.
        pull = math.sqrt(np.vdot(self._pull, self._pull).real) + 1e-8 * abs(self.trace) / len(start)
        self.gradient_scale = 2 * pull + NEGLIGIBLE
        self._floor = 1e-9 * self.gradient_scale

    def _visit(self, x: Array) -> None:
        self._x = x
        # conj(x) (A x + b): the imaginary part turns an element, the real part holds it in place.
        self._pull = x.conj() * (self._product(x) + self._b)
        self._linear = complex(np.vdot(x, self._b))
        self._cost = -float(np.add.reduce(self._pull).real) - self._linear.real

    def cost(self, x: Array) -> float:
        if x is not self._x:
            self._visit(x)
        return self._cost

    def gradient(self, x: Array) -> Array:
        """-2 (A x + b), projected on the tangent space."""
        if x is not self._x:
            self._visit(x)
        return (self._pull.conj() - self._pull) * x  # -2j Im(pull) x

    def precondition(self, x: Array, gradient: Array) -> Array:
        """Divide by the Hessian's diagonal, and by its curvature along a common rotation.

        Only b resists such a rotation, so with a weak direct link it is the slowest mode.
        """
        common = self._linear.imag / (abs(self._linear) + self._floor)
        turn = np.zeros(len(x), complex)
        turn.imag = -common - self._pull.imag / (np.abs(self._pull) + self._floor)
        return turn * x

    def search(
        self,
        objective: Callable[[Array], float],
        manifold: ComplexCircle,
        x: Array,
        direction: Array,
        cost: float,
        slope: float,
    ) -> tuple[float, Array]:
        """Armijo backtracking, from the minimiser of the cost's second-order model."""
        slope = float(slope)
        length = math.sqrt(np.vdot(direction, direction).real)
        holding = np.vdot(direction, self._pull * direction).real
        curvature = 2 * float(holding - self._energy(direction))
        step = math.sqrt(len(x)) / length  # a radian for each element, on average
        if curvature * step > -slope:
            step = -slope / curvature
        resolution = 1e-15 * (abs(cost) + self.gradient_scale)
        for _ in range(60):
            if -slope * step <= resolution:
                self.at_rounding_level = True
                break
            trial = manifold.retraction(x, step * direction)
            if self.cost(trial) <= cost + 1e-4 * step * slope:
                self.costs.append(self._cost)
                return step * length, trial
            step /= 2
        self.costs.append(cost)
        return 0.0, x

    def __deepcopy__(self, memo: object) -> Self:
        return self  # Pymanopt copies its line searcher, which would cut it off from the cache
