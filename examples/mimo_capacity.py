"""Point-to-point MIMO capacity through an IRS, with water-filling and a hand-written gradient.

The channel is H = Hd + Hr Phi G, with noise of power one, and the capacity is the largest
log2 det(I + H Q H^H) over covariances Q whose trace is the power.
"""

import numpy as np
import pymanopt

import irs_manifold as irs


def water_fill(H: np.ndarray, power: float) -> np.ndarray:
    """The best covariance Q for a fixed channel."""
    _, singular_values, Vh = np.linalg.svd(H, full_matrices=False)
    floors = 1 / np.maximum(singular_values, 1e-100) ** 2
    level = np.min((power + np.cumsum(floors)) / np.arange(1, len(floors) + 1))
    return Vh.conj().T * np.maximum(level - floors, 0) @ Vh


def capacity_problem(
    Hd: np.ndarray, Hr: np.ndarray, G: np.ndarray, power: float
) -> pymanopt.Problem:
    manifold = irs.ComplexCircle(len(G))

    def link(reflection: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """H Q, and the covariance of what is received."""
        H = Hd + (Hr * reflection) @ G
        HQ = H @ water_fill(H, power)
        return HQ, np.eye(len(H)) + HQ @ H.conj().T

    @pymanopt.function.numpy(manifold)
    def cost(reflection: np.ndarray) -> float:
        return -np.linalg.slogdet(link(reflection)[1])[1] / np.log(2)

    @pymanopt.function.numpy(manifold)
    def gradient(reflection: np.ndarray) -> np.ndarray:
        # Q is optimal, so its own change does not count to first order.
        HQ, covariance = link(reflection)
        by_H = -2 / np.log(2) * np.linalg.solve(covariance, HQ)
        return np.einsum("ri,rt,it->i", Hr.conj(), by_H, G.conj())

    return pymanopt.Problem(manifold, cost, euclidean_gradient=gradient)


def capacity(problem: pymanopt.Problem, starts: int = 4) -> float:
    """The best of a few local optima, in bit/s/Hz."""
    optimizer = pymanopt.optimizers.ConjugateGradient(beta_rule="PolakRibiere", verbosity=0)
    points = np.exp(2j * np.pi * np.random.default_rng(0).random((starts, problem.manifold.dim)))
    return max(-optimizer.run(problem, initial_point=point).cost for point in points)


def main() -> tuple[float, float]:
    channel = irs.Scenario(elements=32, antennas=4).sample(4)  # a draw for each receive antenna
    Hd, Hr, G, power = channel.h.conj(), channel.h_r.conj(), channel.G[0], 100.0

    problem = capacity_problem(Hd, Hr, G, power)
    print(irs.check_derivatives(problem))
    print(f"4 receive antennas: {capacity(problem):.6f} bit/s/Hz")

    single = capacity(capacity_problem(Hd[:1], Hr[:1], G, power))
    design = irs.optimize(channel[0], "global", power_dbm=10 * np.log10(power), noise_dbm=0)
    print(f"1 receive antenna:  {single:.6f}; optimize gives {design.spectral_efficiency:.6f}")
    return single, design.spectral_efficiency


if __name__ == "__main__":
    main()
