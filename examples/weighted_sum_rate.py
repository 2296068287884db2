"""Multi-user weighted sum rate: phases and precoder together, on a product manifold.

The users receive H W with H = Hd + Hr Phi G and noise of power one. The rate is
sum_k weight_k ln(1 + SINR_k), in nats, and ‖W‖² is the transmit power.

With no argument this draws its own channels. It also takes the path of fig4/user_channel.mat
from the public repository guohuayan/WSR-maximization-for-RIS-system.
"""

import argparse
from collections.abc import Iterator
from typing import NamedTuple

import autograd.numpy as anp
import numpy as np
import pymanopt
from scipy.io import loadmat

import irs_manifold as irs


class Links(NamedTuple):
    Hd: np.ndarray  # (users, Nt)
    Hr: np.ndarray  # (users, M)
    G: np.ndarray  # (M, Nt)
    weights: np.ndarray  # (users,)


def rate(links: Links, reflection: np.ndarray, W: np.ndarray) -> float:
    received = anp.dot(links.Hd + anp.dot(links.Hr * reflection, links.G), W)
    powers = anp.real(anp.conj(received) * received)  # Autograd's abs()**2 is wrong at zero
    total = 1 + anp.sum(powers, axis=1)
    return anp.dot(links.weights, anp.log(total / (total - anp.diag(powers))))


def solve(links: Links, power: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
    """The reflection and the precoder: the best of one start for each user."""
    users, antennas = links.Hd.shape
    # Full power is best, so W's real and imaginary parts together lie on a sphere.
    sphere = pymanopt.manifolds.Sphere(2, antennas, users)
    manifold = pymanopt.manifolds.Product([irs.ComplexCircle(len(links.G)), sphere])

    def precoder(parts: np.ndarray) -> np.ndarray:
        return power**0.5 * (parts[0] + 1j * parts[1])

    @pymanopt.function.autograd(manifold)
    def cost(reflection: np.ndarray, parts: np.ndarray) -> float:
        return -rate(links, reflection, precoder(parts))

    # Each of the M phases moves the rate about 1 / M as much as the precoder does.
    def balance(point: list, gradient: list) -> list:
        return manifold.projection(point, [len(links.G) * gradient[0], gradient[1]])

    problem = pymanopt.Problem(manifold, cost, preconditioner=balance)
    optimizer = pymanopt.optimizers.ConjugateGradient(
        beta_rule="PolakRibiere", min_gradient_norm=1e-3, max_iterations=200, verbosity=0
    )
    results = []
    for user in range(users):
        aimed = irs.optimize(irs.Channel(links.G, links.Hr[user].conj(), links.Hd[user].conj()))
        W = (links.Hd + (links.Hr * aimed.reflection) @ links.G).conj().T  # matched filters
        parts = np.stack([W.real, W.imag]) / np.linalg.norm(W)
        results.append(optimizer.run(problem, initial_point=[aimed.reflection, parts]))
    reflection, parts = min(results, key=lambda result: result.cost).point
    return reflection, precoder(parts)


def drawn_links(count: int = 5, users: int = 4) -> Iterator[Links]:
    scenario = irs.Scenario(elements=64, antennas=4, ap_user_distance=10, irs_user_distance=10)
    for seed in range(count):
        channel = scenario.sample(users, seed)
        yield Links(channel.h.conj(), channel.h_r.conj(), channel.G[0], np.full(users, 1 / users))


def stored_links(path: str) -> Iterator[Links]:
    """The file holds the ingredients of Rician channels, with the draws on the last axis."""
    file = loadmat(path, squeeze_me=True)
    elements, antennas, draws = file["G_sig"].shape

    def steering(angle: np.ndarray, size: int) -> np.ndarray:
        return np.exp(1j * np.pi * np.multiply.outer(np.sin(angle), np.arange(size)))

    G_sight = np.outer(
        steering(file["IRS_angle"], elements), steering(file["AP_angle"], antennas).conj()
    )
    Hr_sight = steering(file["User_angle"], elements).conj()
    weights = 1 / file["path_d"]
    for k in range(draws):
        yield Links(
            file["pd"] * file["Hd_w"][..., k],
            file["ps"] * (file["eb1"] * Hr_sight + file["eb2"] * file["Hr_sig"][..., k]),
            file["eb1"] * G_sight + file["eb2"] * file["G_sig"][..., k],
            weights / weights.sum(),
        )


def main(path: str | None = None, power_dbm: float = 0) -> float:
    draws = stored_links(path) if path else drawn_links()
    rates = [rate(links, *solve(links, 10 ** (power_dbm / 10))) for links in draws]
    print(f"mean rate at {power_dbm:g} dBm: {np.mean(rates):.6f} nats ({len(rates)} draws)")
    return float(np.mean(rates))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Weighted sum rate through an IRS.")
    parser.add_argument("path", nargs="?", help="user_channel.mat; without it, random channels")
    main(parser.parse_args().path)
