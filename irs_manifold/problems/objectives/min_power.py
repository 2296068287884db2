"""The least power that gives each user a target SINR."""

import math
from typing import Any

import numpy as np

from ...arrays import Array
from .base import Objective, Outcome
from .duality import SILENT, Uplink, balance, downlink
from .max_min import balanced_downlink

# Targets that need this many times the power of users who do not interfere are out of reach.
_HOPELESS = 1e14


class LeastPower(Objective):
    """The maximised value is -log(power). `watts` is what a power of one stands for."""

    def __init__(self, targets: Array, watts: float) -> None:
        self._targets, self._watts = targets, watts
        self._powers: Array | None = None  # the last ones, as a warm start

    def measure(self, H: Array) -> tuple[float, Array]:
        if not (found := self._least_powers(H)):
            return -math.inf, np.zeros_like(H)
        powers, uplink, multipliers = found
        gradient = np.sqrt(powers[:, None]) * uplink.gradient(multipliers / uplink.signal)
        return -math.log(powers.sum()), gradient

    def outcome(self, H: Array, amplitudes: Array) -> Outcome:
        self._powers = None
        if found := self._least_powers(H):
            outcome = downlink(H, found[0])
            if np.all(np.log2(1 + self._targets * (1 - 1e-6)) <= outcome.rates):
                return outcome._replace(value=self._watts * found[0].sum())
        return balanced_downlink(H, self._targets)._replace(value=math.inf, met=False)

    def in_user_units(self, value: Any) -> Any:
        return self._watts * np.exp(-value)

    def _least_powers(self, H: Array) -> tuple[Array, Uplink, Array] | None:
        """The uplink powers, their uplink, and -d log(power) / d log(SINR_k); None if hopeless.

        Alternates the best receivers with the powers that just meet the targets for them.
        """
        gains, targets = np.vecdot(H, H).real, self._targets
        if gains.min() <= SILENT:
            return None
        alone, last = targets / gains, math.inf
        powers = alone if self._powers is None else self._powers
        for _ in range(200):
            uplink = Uplink(np.sqrt(powers[:, None]) * H)
            interference, noise = uplink.coupling()
            system = np.eye(len(H)) - targets[:, None] * interference
            inverse = np.linalg.inv(system) if np.linalg.det(system) > 0 else -np.eye(len(H))
            factors = inverse @ (targets * noise)
            if factors.min() > 0:
                change = np.abs(factors - 1).max()
                if change <= 1e-10 or last <= change <= 1e-5:  # rounding has the last word
                    self._powers = powers * factors
                    return self._powers, uplink, powers @ inverse / powers.sum()
                powers, last = powers * factors, change
            else:  # these receivers let too much through: find better ones, at a higher power
                powers = balance(H, targets, 30 * powers)[0]
            if powers.sum() > _HOPELESS * alone.sum():
                break
        return None
