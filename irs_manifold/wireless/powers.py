"""The transmit and noise powers."""

from dataclasses import dataclass
from typing import TypedDict

from .. import validation


class PowerKeywords(TypedDict, total=False):
    """For the overloads that tell a type checker which kind of design a call gives."""

    power_dbm: float
    noise_dbm: float


@dataclass(frozen=True)
class Powers:
    power_dbm: float
    noise_dbm: float

    def __post_init__(self) -> None:
        for name, dbm in vars(self).items():
            object.__setattr__(self, name, validation.number(name, dbm, -400, 400))

    @property
    def watts(self) -> float:
        return 10 ** ((self.power_dbm - 30) / 10)

    @property
    def over_noise(self) -> float:
        return 10 ** ((self.power_dbm - self.noise_dbm) / 10)
