"""A test of a problem's gradient and Hessian against its cost."""

import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymanopt

from . import validation
from .arrays import Array
from .problems.quadratic import UnitModulusProblem

_STEPS = np.logspace(0, -9, 37)
_DIRECTIONS = 3
# A wrong derivative leaves a slope that is a whole order too low.
_MARGIN = 0.3


@dataclass(frozen=True)
class DerivativeCheck:
    """How fast Taylor remainders vanish with the step; true if the derivatives are right.

    Attributes:
        gradient_slope: 2 or more for a right gradient, and 1 for a wrong one. Infinite if the
            remainder is all rounding.
        hessian_slope: 3 or more for a right Hessian. None if the problem has none, or its
            manifold has no exponential map.
        passed: The verdict.
        message: The verdict in words, with the likely cause of a failure.
    """

    gradient_slope: float
    hessian_slope: float | None
    passed: bool
    message: str

    def __bool__(self) -> bool:
        return self.passed

    def __str__(self) -> str:
        hessian = "not checked" if self.hessian_slope is None else f"slope {self.hessian_slope:.2f}"
        return f"{self.message} (gradient slope {self.gradient_slope:.2f}, Hessian {hessian})"


def check_derivatives(
    problem: pymanopt.Problem | UnitModulusProblem, *, seed: int = 0
) -> DerivativeCheck:
    """Compare the cost with its Taylor models at a few random points, on any manifold."""
    if isinstance(problem, UnitModulusProblem):
        problem = problem.to_pymanopt()
    if not isinstance(problem, pymanopt.Problem):
        raise ValueError(f"problem must be a pymanopt.Problem, got {type(problem).__name__}")
    validation.integer("seed", seed, 0, 2**32 - 1)
    state = np.random.get_state()
    try:  # Pymanopt's manifolds draw from the global state only
        np.random.seed(seed)
        points = [problem.manifold.random_point() for _ in range(_DIRECTIONS)]
        tangents = [problem.manifold.random_tangent_vector(point) for point in points]
    finally:
        np.random.set_state(state)
    trials = [_trial(problem, *pair) for pair in zip(points, tangents, strict=True)]

    gradient_slope = min(trial.gradient_slope for trial in trials)
    slopes = [trial.hessian_slope for trial in trials if trial.hessian_slope is not None]
    hessian_slope = min(slopes, default=None)
    fault = None
    if gradient_slope < 2 - _MARGIN:
        ratios = np.array([trial.ratio for trial in trials])
        fault = "the gradient is wrong; look for a missing or extra conjugate"
        if np.ptp(ratios) < 0.01 * np.abs(ratios).max():
            fault = f"the gradient is wrong: it is {ratios.mean():.3g} times the true one"
    elif not all(trial.tangent for trial in trials):
        fault = "the Riemannian gradient is not tangent; pass it as euclidean_gradient"
    elif hessian_slope is not None and hessian_slope < 3 - _MARGIN:
        fault = "the gradient is right, but the Hessian is wrong"
    message = fault or "the derivatives are right"
    return DerivativeCheck(gradient_slope, hessian_slope, fault is None, message)


@dataclass
class _Trial:
    gradient_slope: float
    hessian_slope: float | None
    ratio: float  # of the stated directional derivative to the measured one
    tangent: bool


def _trial(problem: pymanopt.Problem, point: Any, direction: Any) -> _Trial:
    manifold = problem.manifold
    try:
        gradient = problem.riemannian_gradient(point)
    except NotImplementedError:
        raise ValueError("problem has no gradient: give one, or an autodiff back end") from None
    if isinstance(point, np.ndarray) and np.shape(gradient) != point.shape:
        raise ValueError(f"problem's gradient must have the point's shape, {point.shape}")
    cost = problem.cost(point)
    if np.iscomplexobj(cost):
        raise ValueError("problem's cost must be real, but its type is complex; take its real part")
    slope = float(manifold.inner_product(point, gradient, direction))
    curvature = _curvature(problem, point, direction)
    move = manifold.retraction if curvature is None else manifold.exp

    cost = float(cost)
    changes = np.array([float(problem.cost(move(point, t * direction))) for t in _STEPS]) - cost
    if not np.isfinite([*changes, slope, curvature or 0]).all():
        raise ValueError("problem's cost or a derivative is NaN or infinite near a random point")
    # The shortest steps show the cost's rounding error, whatever its precision and cancellation.
    jitter = np.abs(changes[-4:] - _STEPS[-4:] * changes[-5] / _STEPS[-5]).max()
    noise = 100 * max(jitter, np.finfo(float).eps * (abs(cost) + np.abs(changes).max()))

    remainder = changes - _STEPS * slope
    second = None if curvature is None else _order(remainder - _STEPS**2 * curvature / 2, noise)
    measured = changes[24] / _STEPS[24]
    # The projection comes first: on a Product, the user's gradient is a plain list or tuple.
    normal = manifold.projection(point, gradient) - gradient
    return _Trial(
        _order(remainder, noise),
        second,
        slope / measured if measured else 0.0,
        bool(manifold.norm(point, normal) <= 1e-5 * manifold.norm(point, gradient) + noise),
    )


def _curvature(problem: pymanopt.Problem, point: Any, direction: Any) -> float | None:
    """The Hessian's second derivative along a geodesic, or None if either is not to be had."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", RuntimeWarning)  # a stand-in for exp warns
            problem.manifold.exp(point, direction)
            hessian = problem.riemannian_hessian(point, direction)
    except (NotImplementedError, RuntimeWarning):
        return None
    except RuntimeError as error:
        if "does not require grad" not in str(error):
            raise
        return None  # PyTorch cannot differentiate the constant gradient of a linear cost
    return float(problem.manifold.inner_product(point, hessian, direction))


def _order(remainder: Array, noise: float) -> float:
    """The log-log slope over the shortest steps whose remainder is clear of the noise."""
    clear = np.flatnonzero(np.abs(remainder) > noise)[-5:]
    if len(clear) < 2:
        return math.inf
    slopes = np.diff(np.log(np.abs(remainder[clear]))) / np.diff(np.log(_STEPS[clear]))
    return float(np.median(slopes))
