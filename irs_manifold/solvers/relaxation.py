"""Upper bounds on ‖B^H v‖² over unit-modulus v, from the semidefinite relaxation.

The relaxation's value is the maximum of (sum_i ‖row_i(B) W‖)² over W of unit Frobenius norm,
so it needs no SDP solver. docs/optimality.md derives everything here.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import NEGLIGIBLE, Array, adjoint, complex_normal

# Bounds are raised by this share, to cover floating-point error.
ROUNDING = 1e-12
# The certificate needs positive weights, also for dead elements. B has unit size.
_LEAST_WEIGHT = 1e-30


@dataclass
class Relaxation:
    """For each problem: a bound on the value, the last W, and whether the tolerance was met."""

    bound: Array
    W: Array
    converged: Array


def allowance(value: Array | float, offset: Array | float, gap: float) -> Any:
    """How far above `value` a bound may lie within a relative `gap`, or within rounding."""
    return gap * np.abs(value) + 100 * ROUNDING * (np.abs(value) + np.abs(offset)) + 1e-40


def certificate(B: Array, offset: Array, v: Array) -> Array:
    """A bound (K,) on the value that meets the value of v (K, n) if v solves the relaxation."""
    B_adjoint = adjoint(B)
    weights = np.maximum(np.abs(B @ (B_adjoint @ v[..., None]))[..., 0], _LEAST_WEIGHT)
    return _bound(weights, B_adjoint * (1 / weights)[:, None] @ B) - offset


def relax(B: Array, offset: Array, tolerance: float, max_iterations: int = 5000) -> Relaxation:
    """Solve the relaxation of ‖B^H v‖² - offset for B (K, n, r), each problem to its own end.

    Gradient ascent on W, with Barzilai-Borwein steps. A step of one is the plain iteration
    W <- B^H diag(1 / l) B W, which takes 4 to 15 times as many steps.
    """
    count, n, rank = B.shape
    W = np.tile(_first_factor(n, rank), (count, 1, 1))
    result = Relaxation(np.empty(count), W.copy(), np.zeros(count, bool))
    rows, B_adjoint = np.arange(count), adjoint(B)
    bound, reached = np.full(count, np.inf), np.full(count, -np.inf)
    last_W, last_ascent = W, np.zeros_like(W)

    for iteration in range(max_iterations):
        Y = B @ W
        parts = Y.view(float)
        weights = np.maximum(np.sqrt(np.vecdot(parts, parts)), _LEAST_WEIGHT)
        total = weights.sum(axis=1)
        scaled = B_adjoint * (1 / weights)[:, None]
        ascent = scaled @ Y / total[:, None, None] - W

        # The eigenproblem costs several steps, and the first steps are far from the tolerance.
        last = iteration == max_iterations - 1
        if last or (iteration >= 8 and iteration % 4 == 0):
            bound = np.minimum(bound, _bound(weights, scaled @ B) - offset)
            reached = np.maximum(reached, total**2 - offset)
            done = bound - reached <= allowance(reached, offset, tolerance)
            result.bound[rows], result.W[rows], result.converged[rows] = bound, W, done
            if last or done.all():
                break
            if done.any():
                rows, B, B_adjoint, offset, bound, reached, W, ascent, last_W, last_ascent = (
                    array[~done]
                    for array in (
                        (rows, B, B_adjoint, offset, bound, reached, W, ascent, last_W, last_ascent)
                    )
                )

        change = last_ascent - ascent
        step = _dot(W - last_W, change) / (_dot(change, change) + NEGLIGIBLE)
        longest = 0.5 / np.sqrt(_dot(ascent, ascent) + 1e-20)
        step = np.minimum(np.where(step > 0, step, 2.0), longest)
        last_W, last_ascent = W, ascent
        W = W + step * ascent
        W /= np.sqrt(_dot(W, W))
    return result


def _bound(weights: Array, gram: Array) -> Array:
    """sum(l) lambda_max(B^H diag(1 / l) B), a bound on ‖B^H v‖² for any positive l."""
    return weights.sum(axis=1) * np.linalg.eigvalsh(gram)[:, -1] * (1 + ROUNDING)


def _first_factor(n: int, rank: int) -> Array:
    # The relaxation has a solution of rank at most sqrt(n); spare columns keep it reachable.
    width = min(rank, math.isqrt(n) + 8)
    if width == rank:
        return np.eye(rank, dtype=complex) / math.sqrt(rank)
    return np.linalg.qr(complex_normal(np.random.default_rng(0), rank, width))[0] / math.sqrt(width)


def _dot(a: Array, b: Array) -> Array:
    """Re trace(a^H b) for stacks of matrices, shaped to multiply them."""
    return np.vecdot(a.reshape(len(a), 1, 1, -1), b.reshape(len(b), 1, 1, -1)).real
