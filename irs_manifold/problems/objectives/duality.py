"""Linear precoding for several users, by way of the dual uplink.

With uplink amplitudes q, let F = diag(q) H and E = inv(I + F F^H). User k's rate is -log E_kk,
and the downlink reaches the same rates with the same total power, ‖q‖².
"""

import math

import numpy as np

from ...arrays import Array
from .base import Outcome

# A user whose signal is below this share of the noise is not served.
SILENT = 1e-100
# Below this total SNR, a plain inverse is accurate.
_WELL_CONDITIONED = 1e3


class Uplink:
    """The best linear receivers for F (users, Nt).

    Attributes:
        error: E_kk.
        signal: 1 - E_kk, so that the SINR is signal / error.
        EF: E F, whose rows are the receivers and, conjugated, the downlink's beams.
    """

    def __init__(self, F: Array) -> None:
        users, antennas = F.shape
        if np.vdot(F, F).real < _WELL_CONDITIONED:
            self.E = np.linalg.inv(np.eye(users) + F.dot(F.conj().T))
            self.EF = self.E.dot(F)
            self.error, self.signal = self.E.diagonal().real, np.vecdot(F, self.EF).real
            return
        # Slower, but E_kk and 1 - E_kk stay accurate at any SNR and rank.
        U, singular_values, Vh = np.linalg.svd(F, full_matrices=users > antennas)
        squares = singular_values**2
        if users > antennas:
            squares = np.append(squares, np.zeros(users - antennas))
        kept, shares = 1 / (1 + squares), (U * U.conj()).real
        self.E = (U * kept) @ U.conj().T
        self.EF = (U[:, :antennas] * (singular_values * kept[:antennas])) @ Vh
        self.error, self.signal = shares @ kept, shares @ (squares * kept)

    def gradient(self, weights: Array) -> Array:
        """The gradient in F of the rates in nats, summed with these weights."""
        return (self.E * (2 * weights / self.error)).dot(self.EF)

    def coupling(self) -> tuple[Array, Array]:
        """For fixed receivers and powers scaled by u: u / SINR = interference @ u + noise."""
        received = self.signal[:, None] ** 2
        interference = (self.E * self.E.conj()).real / received
        np.fill_diagonal(interference, 0)
        return interference, np.vecdot(self.EF, self.EF).real / received[:, 0]


def downlink(H: Array, powers: Array) -> Outcome:
    """The precoder for these uplink powers. Its value is the plain sum of its rates."""
    beamformer = np.zeros(H.shape[::-1], complex)
    served = powers * np.vecdot(H, H).real > SILENT
    if served.any():
        uplink = Uplink(np.sqrt(powers[served, None]) * H[served])
        beams = uplink.EF.conj().T / np.linalg.norm(uplink.EF, axis=1)
        gains = np.abs(H[served] @ beams) ** 2
        own = np.diag(gains.diagonal())
        # p_k gains_kk / SINR_k = 1 + the sum of p_j gains_kj over the other users.
        system = own * (uplink.error / uplink.signal) - (gains - own)
        shares = np.abs(np.linalg.solve(system, np.ones(len(gains))))
        beamformer[:, served] = beams * np.sqrt(shares * (powers.sum() / shares.sum()))
    else:  # nobody hears anything, so every precoder is as good as any other
        beamformer[0] = np.sqrt(powers)
    received = np.abs(H @ beamformer) ** 2
    wanted = received.diagonal().copy()
    np.fill_diagonal(received, 0)
    rates = np.log1p(wanted / (1 + received.sum(axis=1))) / math.log(2)
    return Outcome(rates.sum(), beamformer, rates, rates.sum(), powers.sum())


def balance(H: Array, targets: Array, powers: Array) -> tuple[Array, Uplink, Array]:
    """Share out sum(powers) so that all users reach the same, largest multiple of their target.

    Alternates the best receivers with the best powers for them, a Perron vector. No row of H may
    be zero. Gives the powers, their uplink, and d log(multiple) / d log(SINR_k).
    """
    budget, reached = powers.sum(), 0.0
    for _ in range(100):
        uplink = Uplink(np.sqrt(powers[:, None]) * H)
        interference, noise = uplink.coupling()
        coupling = targets[:, None] * (interference + np.outer(noise, powers / budget))
        multiples = uplink.signal / (uplink.error * targets)
        lowest, highest = multiples.min(), multiples.max()
        at_rounding_level = lowest <= reached and lowest > highest * (1 - 1e-6)
        if highest <= lowest * (1 + 1e-12) or at_rounding_level:
            break
        reached = lowest
        powers = powers * (coupling @ _perron_vector(coupling))
        powers *= budget / powers.sum()
    return powers, uplink, _perron_vector(coupling.T)


def _perron_vector(matrix: Array) -> Array:
    eigenvalues, vectors = np.linalg.eig(matrix)
    vector = np.abs(vectors[:, eigenvalues.real.argmax()])
    return vector / vector.sum()
