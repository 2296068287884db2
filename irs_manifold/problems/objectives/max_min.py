"""The rate of the worst user."""

import math

import numpy as np

from ...arrays import Array
from .base import Objective, Outcome
from .duality import SILENT, balance, downlink


class MaxMinRate(Objective):
    """At the best powers all users have the same rate."""

    def __init__(self) -> None:
        self._powers: Array | None = None  # the last ones, as a warm start

    def measure(self, H: Array) -> tuple[float, Array]:
        gains = np.vecdot(H, H).real
        if gains.min() <= SILENT:
            return 0.0, np.zeros_like(H)
        start = _even_snr(gains) if self._powers is None else self._powers
        powers, uplink, multipliers = balance(H, np.ones(len(H)), start)
        self._powers = powers
        rate = multipliers @ np.log1p(uplink.signal / uplink.error)
        gradient = np.sqrt(powers[:, None]) * uplink.gradient(multipliers)
        return rate / math.log(2), gradient / math.log(2)

    def outcome(self, H: Array, amplitudes: Array) -> Outcome:
        outcome = balanced_downlink(H, np.ones(len(H)))
        return outcome._replace(value=float(np.min(np.asarray(outcome.rates))))


def balanced_downlink(H: Array, targets: Array) -> Outcome:
    """The precoder of power one that comes closest to the targets, for the users who can hear."""
    gains, powers = np.vecdot(H, H).real, np.full(len(H), 1 / len(H))
    if (heard := gains > SILENT).any():
        powers[~heard] = 0
        powers[heard] = balance(H[heard], targets[heard], _even_snr(gains[heard]))[0]
    return downlink(H, powers)


def _even_snr(gains: Array) -> Array:
    return 1 / gains / (1 / gains).sum()
