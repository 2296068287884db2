"""Phase synchronisation as a dense problem, with a certificate of optimality.

Recover unit-modulus z, up to a common phase, from A = z z^H + noise. The maximum-likelihood
estimate maximises x^H A x.
"""

import numpy as np
import pymanopt

import irs_manifold as irs


def measurements(size: int, noise: float, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(seed)
    z = np.exp(2j * np.pi * rng.random(size))
    W = rng.standard_normal((size, size)) + 1j * rng.standard_normal((size, size))
    return z, np.outer(z, z.conj()) + noise * (W + W.conj().T) / 2


def estimate(A: np.ndarray) -> tuple[np.ndarray, float, float]:
    """The estimate, its value, and a value that no other point exceeds."""
    problem = irs.UnitModulusProblem(A)
    optimizer = pymanopt.optimizers.TrustRegions(verbosity=0)
    x = optimizer.run(problem.to_pymanopt(), initial_point=problem.spectral_start()).point
    return x, problem.value(x), irs.upper_bound(problem, tolerance=1e-8)


def main() -> None:
    for noise in (1.0, 8.0):
        z, A = measurements(60, noise)
        x, value, bound = estimate(A)
        verdict = "proved optimal" if bound <= value * (1 + 1e-6) else "not proved optimal"
        print(
            f"noise {noise}: correlation with z {abs(np.vdot(z, x)) / len(z):.3f}, "
            f"value {value:.3f}, upper bound {bound:.3f}: {verdict}"
        )


if __name__ == "__main__":
    main()
