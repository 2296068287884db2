"""Random channels: the paper's Rayleigh model, and Rician fading with antenna arrays."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import validation
from ..arrays import Array
from .channel import Channel

PerLink = float | tuple[float, float, float]


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """A model of the three links. The defaults are the 40 m point of the paper's first figure.

    A link's mean power gain is reference_gain * (distance / reference_distance)**-exponent.
    A setting "per link" is one number, or three: for G, h_r and h.

    Args:
        elements: M for a linear IRS, or (rows, columns) for a planar one.
        antennas: Nt for a linear array, or (rows, columns) for a planar one.
        ap_irs_distance: The paper's r_AI, in metres.
        ap_user_distance: Its r_Au.
        irs_user_distance: Its r_Iu.
        path_loss_exponent: Per link.
        reference_distance: In metres.
        reference_gain_db: Each link's gain at the reference distance; -30 for a 30 dB loss.
        rician_factor: Per link, the line-of-sight power over the scattered power, linear.
            0 is Rayleigh fading, and `math.inf` is line of sight alone.
        direct_link: False blocks h.
        directions: Four (azimuth, elevation) pairs, in radians from broadside: from the AP to
            the IRS, the IRS to the AP, the IRS to the user, and the AP to the user. If left out,
            each draw has its own, uniform within pi/2 in azimuth and pi/4 in elevation.
            Elements are half a wavelength apart.
    """

    elements: int | tuple[int, int] = 10
    antennas: int | tuple[int, int] = 8
    ap_irs_distance: float = 50.0
    ap_user_distance: float = 40.0
    irs_user_distance: float = 30.0
    path_loss_exponent: PerLink = 3.0
    reference_distance: float = 10.0
    reference_gain_db: float = 0.0
    rician_factor: PerLink = 0.0
    direct_link: bool = True
    directions: tuple[tuple[float, float], ...] | None = None

    def __post_init__(self) -> None:
        # Stored as plain Python values, so that equal scenarios compare and save alike.
        def store(name: str, value: object) -> None:
            object.__setattr__(self, name, value)

        for name in ("elements", "antennas"):
            store(name, _one_or(2, name, getattr(self, name), validation.integer, 1))
        for name in ("ap_irs", "ap_user", "irs_user", "reference"):
            name += "_distance"
            store(name, validation.number(name, getattr(self, name), 1e-6, 1e12))
        for name, most in (("path_loss_exponent", 10), ("rician_factor", math.inf)):
            store(name, _one_or(3, name, getattr(self, name), validation.number, 0, most))
        name = "reference_gain_db"
        store(name, validation.number(name, self.reference_gain_db, -400, 400))
        if not isinstance(self.direct_link, bool | np.bool_):
            raise ValueError(f"direct_link must be True or False, got {self.direct_link!r}")
        store("direct_link", bool(self.direct_link))
        if self.directions is not None:
            angles = validation.complex_array("directions", self.directions)
            if angles.shape != (4, 2) or angles.imag.any():
                raise ValueError(
                    f"directions must be four (azimuth, elevation) pairs, got {self.directions}"
                )
            store("directions", tuple(map(tuple, angles.real.tolist())))

    def sample(self, count: int, seed: int = 0, *, start: int = 0) -> Channel:
        """Draws number `start` to `start + count - 1` of the seed's endless sequence."""
        count = validation.integer("count", count)
        M, Nt = int(np.prod(self.elements)), int(np.prod(self.antennas))
        # Uniform numbers use the stream at a fixed rate, so any draw can be reached directly.
        width = 2 * (M * Nt + M + Nt) + 8
        stream = np.random.PCG64(validation.integer("seed", seed, 0))
        stream.advance(validation.integer("start", start, 0) * width)
        uniform = np.random.Generator(stream).random((count, width))
        gaussian = np.sqrt(-np.log1p(-uniform[:, 8::2])) * np.exp(2j * np.pi * uniform[:, 9::2])
        G, h_r, h = np.split(gaussian, [M * Nt, M * Nt + M], axis=1)
        links = [G.reshape(count, M, Nt), h_r, h]

        factors = np.broadcast_to(self.rician_factor, 3)
        if factors.any():
            scattered = 1 / (1 + factors)
            sights = self._lines_of_sight(uniform[:, :8].reshape(count, 4, 2))
            links = [
                math.sqrt(share) * link + math.sqrt(1 - share) * sight
                for share, link, sight in zip(scattered, links, sights, strict=True)
            ]
        distances = np.array([self.ap_irs_distance, self.irs_user_distance, self.ap_user_distance])
        gains = (distances / self.reference_distance) ** -np.array(self.path_loss_exponent)
        amplitudes = np.sqrt(gains * 10 ** (self.reference_gain_db / 10)) * [1, 1, self.direct_link]
        return Channel(*(a * link for a, link in zip(amplitudes, links, strict=True)))

    def _lines_of_sight(self, uniform: Array) -> tuple[Array, Array, Array]:
        angles = (uniform - 0.5) * [np.pi, np.pi / 2]
        if self.directions is not None:
            angles[:] = self.directions
        arrays = self.antennas, self.elements, self.elements, self.antennas
        ap_irs, irs_ap, irs_user, ap_user = map(_steering, arrays, angles.swapaxes(0, 1))
        return irs_ap[:, :, None] * ap_irs.conj()[:, None], irs_user, ap_user


def _steering(layout: int | tuple[int, int], angles: Array) -> Array:
    """Responses (K, size), row by row, to directions (K, 2). A linear array is one row."""
    row, column = np.indices(layout if isinstance(layout, tuple) else (1, layout)).reshape(2, -1)
    azimuth, elevation = angles[:, :1], angles[:, 1:]
    path = column * np.sin(azimuth) * np.cos(elevation) + row * np.sin(elevation)
    return np.exp(1j * np.pi * path)


def _one_or(length: int, name: str, value: Any, check: Any, *limits: float) -> Any:
    """One checked value, or a tuple of `length` of them."""
    if not isinstance(value, tuple | list | np.ndarray):
        return check(name, value, *limits)
    if np.shape(value) != (length,):
        raise ValueError(f"{name} must be one number or {length} of them, got {value!r}")
    return tuple(check(name, entry, *limits) for entry in value)
