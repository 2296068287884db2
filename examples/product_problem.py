"""A problem built by hand, on a product manifold: one beam for a whole group of users.

All users receive the same message, so the weakest one sets the rate. A harmonic mean of their
SNRs stands in for that minimum, and is smooth. The unknowns are the phases and the beam.
"""

import autograd.numpy as anp
import numpy as np
import pymanopt

import irs_manifold as irs


def multicast(channel: irs.Channel) -> tuple[np.ndarray, np.ndarray]:
    """The reflection and the unit beam, for a channel whose leading axis is users."""
    M, Nt = channel.elements, channel.antennas
    Hd, Hr, G = channel.h.conj(), channel.h_r.conj(), channel.G[0]
    # Full power is best, so the beam's real and imaginary parts together lie on a sphere.
    manifold = pymanopt.manifolds.Product([irs.ComplexCircle(M), pymanopt.manifolds.Sphere(2, Nt)])

    @pymanopt.function.autograd(manifold)
    def cost(reflection: np.ndarray, parts: np.ndarray) -> float:
        received = anp.dot(Hd + anp.dot(Hr * reflection, G), parts[0] + 1j * parts[1])
        # The logarithm frees the cost from the channel's scale.
        return anp.log(anp.sum(1 / anp.real(anp.conj(received) * received)))

    # Each of the M phases moves the cost about 1 / M as much as the beam does.
    def balance(point: list, gradient: list) -> list:
        return manifold.projection(point, [M * gradient[0], gradient[1]])

    first = irs.optimize(channel[0])  # a start aimed at the first user
    beam = first.beamformer / np.linalg.norm(first.beamformer)
    start = [first.reflection, np.stack([beam.real, beam.imag])]
    problem = pymanopt.Problem(manifold, cost, preconditioner=balance)
    optimizer = pymanopt.optimizers.ConjugateGradient(beta_rule="PolakRibiere", verbosity=0)
    reflection, parts = optimizer.run(problem, initial_point=start).point
    return reflection, parts[0] + 1j * parts[1]


def main() -> np.ndarray:
    channel = irs.Scenario(elements=64, antennas=4, users=5, irs_user_distance=10).sample(1)[0]
    reflection, beam = multicast(channel)
    gains = abs((channel.h.conj() + (channel.h_r.conj() * reflection) @ channel.G[0]) @ beam) ** 2
    print(f"the users' gains: {gains.round(2)}")
    return gains


if __name__ == "__main__":
    main()
