"""A design, and the designs that need no solver."""

import math
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import validation
from ..arrays import Array
from ..solvers.base import Status
from .channel import Channel


@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """Phases, the beamformer for them, and what they achieve.

    Each field down to `levels` carries the channel's leading axes.

    Attributes:
        reflection: The diagonal of Phi, (..., M).
        phases: Its angles in radians: from -pi to pi, or 2 pi levels / 2**bits.
        beamformer: f (..., Nt), by maximum ratio transmission. ‖f‖² is the power in watts.
        gain: ‖h_r^H Phi G + h^H‖².
        snr: The signal-to-noise ratio, linear.
        spectral_efficiency: log2(1 + snr), in bit/s/Hz.
        upper_bound: A gain that no phases exceed; infinite unless the solver proves one.
        status: Why the solver stopped.
        converged: Whether it met its stopping rule before any limit.
        iterations: The steps that it took.
        levels: With `bits`, each element's integer level, (..., M); otherwise None.
        method: The solver and its settings, as text.
    """

    reflection: Array
    phases: Array
    beamformer: Array
    gain: Any
    snr: Any
    spectral_efficiency: Any
    upper_bound: Any
    status: Any
    converged: Any
    iterations: Any
    levels: Array | None
    method: str
    power_dbm: float
    noise_dbm: float
    bits: int | None

    def __repr__(self) -> str:
        shape = np.shape(self.gain)
        mean = "mean " if shape else ""
        resolution = f", {self.bits}-bit phases" if self.bits else ""
        snr = np.mean(self.snr)
        counts = Counter(np.ravel(np.asarray(self.status, object)))
        rows = {
            f"{mean}spectral efficiency": f"{np.mean(self.spectral_efficiency):.4f} bit/s/Hz",
            f"{mean}SNR": f"{10 * math.log10(snr) if snr else -math.inf:.2f} dB "
            f"(power {self.power_dbm:g} dBm, noise {self.noise_dbm:g} dBm)",
            f"{mean}gain": f"{np.mean(self.gain):.6e}",
        }
        if np.isfinite(self.upper_bound).all():
            rows[f"{mean}upper bound"] = f"{np.mean(self.upper_bound):.6e}"
        rows["status"] = ", ".join(f"{n} {s}" if shape else s for s, n in counts.items())
        links = f"{math.prod(shape)} links" if math.prod(shape) > 1 else "one link"
        title = (
            f"Design for {links}, M = {self.reflection.shape[-1]}, "
            f"Nt = {self.beamformer.shape[-1]}{resolution}, by {self.method.partition('(')[0]}"
        )
        return "\n".join([title, *(f"  {name:<25} {text}" for name, text in rows.items())])


def evaluate(
    channel: Channel, phases: ArrayLike, *, power_dbm: float = 5, noise_dbm: float = -80
) -> Design:
    """The design with given phases, in radians, (..., M), and the best beamformer for them."""
    check_link(channel, power_dbm, noise_dbm)
    reflection = reflection_of("phases", phases, channel)
    return assemble(channel, reflection, "given phases", power_dbm, noise_dbm)


def random_phases(
    channel: Channel, *, seed: int = 0, power_dbm: float = 5, noise_dbm: float = -80
) -> Design:
    """The baseline with independent, uniform phases."""
    check_link(channel, power_dbm, noise_dbm)
    phases = uniform_phases(channel.h_r.shape, validation.integer("seed", seed, 0))
    return assemble(channel, np.exp(1j * phases), "random phases", power_dbm, noise_dbm)


def no_irs(channel: Channel, *, power_dbm: float = 5, noise_dbm: float = -80) -> Design:
    """The baseline with the direct link alone. Its `reflection` is zero."""
    check_link(channel, power_dbm, noise_dbm)
    reflection = np.zeros(channel.h_r.shape, complex)
    return assemble(channel, reflection, "the direct link alone", power_dbm, noise_dbm)


def uniform_phases(shape: tuple[int, ...], seed: int, skip: int = 0) -> Array:
    # A stream of its own: a channel drawn with the same seed must not share its numbers.
    stream = np.random.PCG64(np.random.SeedSequence(seed, spawn_key=(1,)))
    return np.random.Generator(stream.advance(skip)).uniform(-np.pi, np.pi, shape)


def check_link(channel: Channel, power_dbm: float, noise_dbm: float) -> None:
    if not isinstance(channel, Channel):
        raise ValueError(f"channel must be a Channel, got {type(channel).__name__}")
    check_powers(power_dbm, noise_dbm)


def check_powers(power_dbm: float, noise_dbm: float) -> None:
    validation.number("power_dbm", power_dbm, -400, 400)
    validation.number("noise_dbm", noise_dbm, -400, 400)


def reflection_of(name: str, phases: ArrayLike, channel: Channel) -> Array:
    """exp(j phases), checked, with the channel's leading axes."""
    angles = validation.complex_array(name, phases)
    if angles.imag.any():
        raise ValueError(f"{name} must be real angles in radians; for coefficients, pass np.angle")
    if angles.shape in {(channel.elements, 1), (1, channel.elements)}:
        angles = angles.ravel()
    shape = channel.h_r.shape
    fits = angles.ndim <= len(shape) and angles.shape[-1:] == shape[-1:]
    if not fits or any(
        a not in (1, b) for a, b in zip(angles.shape[::-1], shape[::-1], strict=False)
    ):
        raise ValueError(
            f"{name} must have shape {shape}, or fewer leading axes, but got shape {angles.shape}"
        )
    return np.exp(1j * np.broadcast_to(angles.real, shape))


def assemble(
    channel: Channel, reflection: Array, method: str, power_dbm: float, noise_dbm: float
) -> Design:
    """The design for a reflection (..., M), from the signal formula and the paper's (6)."""
    # G^H diag(h_r) x + h. A matrix product would wake BLAS threads, which then spin for a while.
    effective = np.vecdot(channel.G.mT, (channel.h_r * reflection.conj())[..., None, :]) + channel.h
    gain = np.vecdot(effective, effective).real
    silent = gain < np.finfo(float).tiny
    if silent.any():  # every beam is as good as any other
        effective[silent] = np.eye(1, channel.antennas)[0]
    watts = 10 ** ((power_dbm - 30) / 10)
    beamformer = effective * (math.sqrt(watts) / np.sqrt(gain + silent))[..., None]
    snr = gain * 10 ** ((power_dbm - noise_dbm) / 10)
    status = np.empty(channel.shape, object)
    status.fill(Status.CONVERGED)
    return Design(
        reflection=reflection,
        phases=np.angle(reflection),
        beamformer=beamformer,
        gain=gain,
        snr=snr,
        spectral_efficiency=np.log1p(snr) / math.log(2),
        upper_bound=np.full(channel.shape, np.inf)[()],
        status=status[()],
        converged=np.ones(channel.shape, bool)[()],
        iterations=np.zeros(channel.shape, int)[()],
        levels=None,
        method=method,
        power_dbm=float(power_dbm),
        noise_dbm=float(noise_dbm),
        bits=None,
    )
