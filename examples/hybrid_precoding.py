"""Hybrid precoding, with a matrix-shaped point.

Approximate a digital precoder F (antennas, streams) by X D, where the analogue stage X
(antennas, chains) has unit-modulus entries and the digital stage D follows by least squares.
"""

import autograd.numpy as anp
import numpy as np
import pymanopt

import irs_manifold as irs


def factorize(F: np.ndarray, chains: int, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """X and D with a locally smallest ‖F - X D‖."""
    manifold = irs.ComplexCircle(len(F), chains, rng=np.random.default_rng(seed))

    def digital(X: np.ndarray) -> np.ndarray:
        adjoint = anp.conj(X).T
        return anp.linalg.solve(anp.dot(adjoint, X), anp.dot(adjoint, F))

    @pymanopt.function.autograd(manifold)
    def cost(X: np.ndarray) -> float:
        residual = F - anp.dot(X, digital(X))
        return anp.real(anp.sum(anp.conj(residual) * residual))

    optimizer = pymanopt.optimizers.ConjugateGradient(beta_rule="PolakRibiere", verbosity=0)
    X = optimizer.run(pymanopt.Problem(manifold, cost)).point
    return X, digital(X)


def main() -> dict[int, float]:
    rng = np.random.default_rng(0)
    H = rng.standard_normal((4, 32)) + 1j * rng.standard_normal((4, 32))
    F = np.linalg.svd(H)[2][:2].conj().T  # two streams
    errors = {}
    for chains in (2, 3, 4):  # two chains for each stream are known to be enough for any F
        X, D = factorize(F, chains)
        errors[chains] = np.linalg.norm(F - X @ D) ** 2 / np.linalg.norm(F) ** 2
        print(f"{chains} RF chains: relative squared error {errors[chains]:.2e}")
    return errors


if __name__ == "__main__":
    main()
