"""The weighted sum of the users' rates."""

import math

import numpy as np

from ...arrays import Array
from .base import Objective, Outcome
from .duality import Uplink, downlink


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
