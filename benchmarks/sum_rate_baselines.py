"""Two other ways to the weighted sum rate, for one draw with H = Hd + Hr Phi G and noise of one.

`product` is the example of release 0.1: phases and precoder together, through Autograd.
`wmmse` is the field's usual alternation, with closed-form steps and our own kind of starts.
"""

from typing import NamedTuple

import autograd.numpy as anp
import numpy as np
import pymanopt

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


def product(links: Links, power: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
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


def wmmse(links: Links, power: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
    """The reflection and the precoder: the best of one start for each user, run side by side."""
    Hd, Hr, G, weights = links
    reflection = irs.optimize(irs.Channel(G, Hr.conj(), Hd.conj()), "fixed-point").reflection
    H = Hd + (Hr * reflection[:, None]) @ G
    W, rates = H.conj().mT.copy(), np.zeros(len(H))
    for _ in range(5000):
        W *= power**0.5 / np.linalg.norm(W, axis=(1, 2), keepdims=True)
        received = H @ W
        wanted, total = received.diagonal(0, 1, 2), 1 + (abs(received) ** 2).sum(axis=2)
        errors = 1 - abs(wanted) ** 2 / total
        previous, rates = rates, -np.log(errors) @ weights
        if (rates - previous <= 1e-6 * rates).all():
            break
        gains, costs = (
            wanted / total * weights / errors,
            abs(wanted / total) ** 2 * weights / errors,
        )

        # The phases minimise a quadratic of rank users². Its top eigenvalue majorises it.
        GW = G @ W
        pull = gains[..., None] * np.eye(len(Hd)) - costs[..., None] * received
        ascent = np.vecdot(GW, Hr.conj().T @ pull)
        factor = (Hr.T * np.sqrt(costs)[:, None])[..., None] * GW[:, :, None]
        factor = factor.reshape(len(H), len(G), -1)
        top = np.linalg.eigvalsh(factor.conj().mT @ factor)[:, -1:]
        reflection = top * reflection + ascent
        reflection /= abs(reflection)
        H = Hd + (Hr * reflection[:, None]) @ G

        # Folding the power into the noise spares the precoder a search for its multiplier.
        ridge = costs.sum(axis=1)[:, None, None] / power * np.eye(G.shape[1])
        adjoint = H.conj().mT
        W = np.linalg.solve((adjoint * costs[:, None]) @ H + ridge, adjoint * gains[:, None])
    return reflection[rates.argmax()], W[rates.argmax()]
