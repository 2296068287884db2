"""The weighted sum of the users' rates."""

import math

import numpy as np

from ...arrays import Array, adjoint
from .base import Objective, Outcome
from .duality import Uplink, downlink

# Of so few users, every set is tried.
_FEW_USERS = 6


class WeightedSumRate(Objective):
    """The solver climbs in the uplink amplitudes too, since no formula gives the best ones."""

    has_amplitudes = True

    def __init__(self, weights: Array) -> None:
        self._weights, self._weights_in_bits = weights, weights / math.log(2)

    def measure(self, H: Array) -> tuple[float, Array]:
        uplink, weights = Uplink(H), self._weights_in_bits
        return float(weights @ np.log1p(uplink.signal / uplink.error)), uplink.gradient(weights)

    def outcome(self, H: Array, amplitudes: Array) -> Outcome:
        powers = amplitudes**2 * (self._weights > 0)
        outcome = downlink(H, powers / powers.sum())
        return outcome._replace(value=float(np.sum(self._weights * outcome.rates)))

    def promising_amplitudes(self, H: Array) -> Array:
        """Those of the best sets of users: of all sets, or of a search that adds, drops and swaps.

        Within a set the powers follow the weights, as is best at a high SNR.
        """
        users, lone = len(H), np.eye(len(H), dtype=bool)
        if H.shape[1] > users:  # the rates depend only on H H^H, which fewer columns give too
            H = adjoint(np.asarray(np.linalg.qr(adjoint(H), mode="r")))
        if users <= _FEW_USERS:
            return self._ranked(H, np.arange(1, 2**users)[:, None] >> np.arange(users) & 1)[1]
        value, best = self._ranked(H, np.vstack([lone, np.ones(users, bool)]))
        while True:
            served = best[0] > 0
            swaps = (lone[served, None] | lone[~served]).reshape(-1, users)
            top, better = self._ranked(H, served ^ np.vstack([lone, swaps]))
            if top <= value:
                return best
            value, best = top, better

    def _ranked(self, H: Array, sets: Array) -> tuple[float, Array]:
        """The best value, and the amplitudes of the three best sets."""
        powers = sets * self._weights
        powers = powers[powers.any(axis=1)]
        if not len(powers):
            return 0.0, powers
        amplitudes = np.sqrt(powers / powers.sum(axis=1, keepdims=True))
        U, singular_values, _ = np.linalg.svd(amplitudes[..., None] * H)
        squares = np.zeros(amplitudes.shape)
        squares[:, : singular_values.shape[1]] = singular_values**2
        shares, kept = np.abs(U) ** 2, 1 / (1 + squares[:, None])
        sinrs = np.vecdot(shares, squares[:, None] * kept) / np.vecdot(shares, kept)
        values = np.log1p(sinrs) @ self._weights_in_bits
        return values.max(), amplitudes[np.argsort(-values)[:3]]
