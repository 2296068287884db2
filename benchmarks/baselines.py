"""What a user would write today: dense R, scaled, `eigh` for the start, one channel at a time.

Each function maps one link's arrays to its gain, phases and beamformer.
"""

import autograd.numpy as anp
import numpy as np
import pymanopt

Array = np.ndarray
Result = tuple[float, Array, Array]


def _setup(G: Array, h_r: Array, h: Array) -> tuple[Array, Array]:
    """R, scaled to a top eigenvalue of one, and the spectral start."""
    B = np.vstack([h_r.conj()[:, None] * G, h.conj()])
    R = B @ B.conj().T
    R[-1, -1] = 0
    eigenvalues, vectors = np.linalg.eigh(R)
    return R / eigenvalues[-1], vectors[:, -1] / np.abs(vectors[:, -1])


def _design(G: Array, h_r: Array, h: Array, x: Array) -> Result:
    effective = G.conj().T @ (h_r * x) + h
    norm = np.linalg.norm(effective)
    return float(norm**2), -np.angle(x), effective / norm


def numpy_loop(G: Array, h_r: Array, h: Array) -> Result:
    """Algorithm 1, with the paper's stopping rule."""
    R, v = _setup(G, h_r, h)
    previous = 0.0
    for _ in range(20_000):
        product = R @ v
        modulus = np.abs(product)
        v, norm = product / modulus, modulus.sum()
        if norm - previous <= 1e-6:
            break
        previous = norm
    return _design(G, h_r, h, v[:-1] / v[-1])


def stock_pymanopt(G: Array, h_r: Array, h: Array, autograd: bool = False) -> Result:
    """Algorithm 2 on Pymanopt's own ComplexCircle, with its default stopping rules."""
    R, v = _setup(G, h_r, h)
    A, b = np.ascontiguousarray(R[:-1, :-1]), R[:-1, -1].copy()
    manifold = pymanopt.manifolds.ComplexCircle(len(b))
    if autograd:
        cost = pymanopt.function.autograd(manifold)(
            lambda x: -anp.real(anp.sum(anp.conj(x) * (anp.dot(A, x) + 2 * b)))
        )
        problem = pymanopt.Problem(manifold, cost)
    else:
        wrap = pymanopt.function.numpy(manifold)
        problem = pymanopt.Problem(
            manifold,
            wrap(lambda x: -np.vdot(x, A @ x + 2 * b).real),
            euclidean_gradient=wrap(lambda x: -2 * (A @ x + b)),
        )
    optimizer = pymanopt.optimizers.ConjugateGradient(beta_rule="PolakRibiere", verbosity=0)
    return _design(G, h_r, h, optimizer.run(problem, initial_point=v[:-1] / v[-1]).point)
