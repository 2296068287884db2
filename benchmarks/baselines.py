"""What others would write for single links. Each maps arrays to gain, phases and beamformer.

The usual script builds the dense R, and takes one channel at a time. An expert keeps the factor.
"""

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


def stock_pymanopt(G: Array, h_r: Array, h: Array) -> Result:
    """Algorithm 2 on Pymanopt's own ComplexCircle, with its default stopping rules."""
    R, v = _setup(G, h_r, h)
    A, b = np.ascontiguousarray(R[:-1, :-1]), R[:-1, -1].copy()
    manifold = pymanopt.manifolds.ComplexCircle(len(b))
    wrap = pymanopt.function.numpy(manifold)
    problem = pymanopt.Problem(
        manifold,
        wrap(lambda x: -np.vdot(x, A @ x + 2 * b).real),
        euclidean_gradient=wrap(lambda x: -2 * (A @ x + b)),
    )
    optimizer = pymanopt.optimizers.ConjugateGradient(beta_rule="PolakRibiere", verbosity=0)
    return _design(G, h_r, h, optimizer.run(problem, initial_point=v[:-1] / v[-1]).point)


def expert_pymanopt(G: Array, h_r: Array, h: Array) -> Result:
    """Stock Pymanopt on the factored cost, to `ManifoldCG`'s relative tolerance."""
    B = np.vstack([h_r.conj()[:, None] * G, h.conj()])
    B /= np.linalg.norm(B)
    z = B @ np.linalg.eigh(B.conj().T @ B)[1][:, -1]
    start = np.exp(1j * np.angle(z[:-1] / z[-1]))
    C, C_adjoint, d = B[:-1], B[:-1].conj().T.copy(), B[-1].conj()

    def cost(x: Array) -> float:
        w = C_adjoint @ x + d
        return -np.vdot(w, w).real

    def gradient(x: Array) -> Array:
        return C @ (-2 * (C_adjoint @ x + d))

    manifold = pymanopt.manifolds.ComplexCircle(len(C))
    wrap = pymanopt.function.numpy(manifold)
    problem = pymanopt.Problem(manifold, wrap(cost), euclidean_gradient=wrap(gradient))
    optimizer = pymanopt.optimizers.ConjugateGradient(
        beta_rule="PolakRibiere",
        min_gradient_norm=1e-5 * np.linalg.norm(gradient(start)),
        verbosity=0,
    )
    return _design(G, h_r, h, optimizer.run(problem, initial_point=start).point)


def expert_batch(G: Array, h_r: Array, h: Array) -> tuple[Array, Array, Array]:
    """w <- B^H unt(B w) on a batch, to `FixedPoint`'s tolerance, dropping finished links."""
    count, M, Nt = G.shape
    whole = B = np.empty((count, Nt, M + 1), complex).mT  # BLAS likes long columns
    np.multiply(h_r.conj()[..., None], G, out=B[:, :-1])
    B[:, -1] = h.conj()
    w = np.linalg.eigh(B.conj().mT @ B)[1][..., -1:]
    beams, rows, gain = np.empty_like(w), np.arange(len(B)), np.zeros(len(B))
    while len(rows):
        z = B @ w
        z *= 1 / np.abs(z)
        w = (z.conj().mT @ B).conj().mT
        previous, gain = gain, np.vecdot(w[..., 0], w[..., 0]).real
        running = gain - previous > 1e-9 * gain
        if running.sum() <= 0.8 * len(rows):  # a copy after every step would cost more
            beams[rows] = w
            rows, B, w, gain = rows[running], B[running], w[running], gain[running]
    z = (whole @ beams)[..., 0]
    phases = np.angle(z[:, -1:] * z[:, :-1].conj())
    effective = (beams[..., 0] * z[:, -1:].conj()) / np.abs(z[:, -1:])
    gain = np.vecdot(effective, effective).real
    return gain, phases, effective / np.sqrt(gain)[:, None]
