"""Capacity by water-filling, over the streams of one receiver and over subcarriers."""

import math

import numpy as np

from ...arrays import NEGLIGIBLE, Array, adjoint
from .base import Objective, Outcome


class Capacity(Objective):
    """The mean over subcarriers of log2 det(I + H Q H^H), with a mean power of one.

    H is (subcarriers, antennas, Nt), less the axes that the two flags deny.
    """

    def __init__(self, subcarriers: bool, antennas: bool) -> None:
        self._subcarriers, self._antennas = subcarriers, antennas
        if subcarriers:
            self.aims = 3  # they win only at a low SNR, where few subcarriers get power

    def measure(self, H: Array) -> tuple[float, Array]:
        U, singular_values, Vh, powers = self._streams(H)
        snr, count = powers * singular_values**2, len(powers) * math.log(2)
        # The powers are optimal, so their own change does not count.
        slopes = 2 / count * powers * singular_values / (1 + snr)
        return np.log1p(snr).sum() / count, ((U * slopes[:, None]) @ Vh).reshape(H.shape)

    def outcome(self, H: Array, amplitudes: Array) -> Outcome:
        _, singular_values, Vh, powers = self._streams(H)
        beamformer = adjoint(Vh) * np.sqrt(powers[:, None])
        rates = np.log1p(powers * singular_values**2) / math.log(2)
        total = rates.sum(axis=1).mean()
        if self._subcarriers:
            return Outcome(total, beamformer, rates.sum(axis=1), total, 1.0)
        return Outcome(total, beamformer[0], rates[0], total, 1.0)

    def _streams(self, H: Array) -> tuple[Array, Array, Array, Array]:
        """Each subcarrier's SVD, and the powers (subcarriers, streams)."""
        H = H.reshape(-1, H.shape[-2] if self._antennas else 1, H.shape[-1])
        norms = np.linalg.norm(H, axis=2) if H.shape[1] == 1 else np.zeros(1)
        if norms.min() > NEGLIGIBLE:  # a row's SVD needs no LAPACK
            U, singular_values, Vh = np.ones((len(H), 1, 1)), norms, H / norms[..., None]
        else:
            U, singular_values, Vh = np.linalg.svd(H, full_matrices=False)
        return U, singular_values, Vh, _water_fill(singular_values**2, len(H))


def _water_fill(gains: Array, budget: float) -> Array:
    floors = 1 / np.maximum(gains, NEGLIGIBLE)
    floors -= floors.min()  # at a low SNR the floors would swamp the budget
    rising = np.sort(floors, axis=None)
    level = np.min((budget + rising.cumsum()) / np.arange(1, rising.size + 1))
    return np.maximum(level - floors, 0)
