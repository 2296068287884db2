"""What an objective is."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array


class Outcome(NamedTuple):
    """What the best precoder achieves on one H. The receivers get H @ beamformer.

    Rates are in bit/s/Hz, and `value` is in the user's units. `met` is false if the objective
    has targets that no precoder reaches.
    """

    value: float
    beamformer: Array | None = None
    rates: Array | None = None
    total_rate: float | None = None
    power: float | None = None
    met: bool = True


class Objective(ABC):
    """A function of H to maximise. An instance serves one problem, and may remember its last H.

    Attributes:
        has_amplitudes: The solver also chooses a unit vector q of amplitudes, one for each row,
            and `measure` gets diag(q) H.
        aims: The most starts that are aimed at single rows.
        rises_with_gain: For a single row, the value rises with that row's norm.
    """

    has_amplitudes = False
    aims = 8
    rises_with_gain = True

    @abstractmethod
    def measure(self, H: Array) -> tuple[float, Array]:
        """The value, and its gradient df/dRe(H) + j df/dIm(H)."""

    @abstractmethod
    def outcome(self, H: Array, amplitudes: Array) -> Outcome:
        """The precoder and its rates. `amplitudes` is empty unless the objective has them."""

    def promising_amplitudes(self, H: Array) -> Array:
        """Some amplitudes (count, rows), best first, that a climb may not reach from others."""
        return np.ones((1, len(H)))

    def in_user_units(self, value: Any) -> Any:
        """A value of `measure`, as `outcome` would state it."""
        return value
