"""What the surface's elements can be set to, and reading the settings that a user gives."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import validation
from ..arrays import Array
from ..problems.states import States
from .design import Design, SharedDesign

_MOST_BITS = 24
_MOST_STATES = 4096
_MODULI = 1e-6, 1e6  # for the largest state


def states_of(bits: int | None, states: ArrayLike | None, rounding: bool) -> States | None:
    """The reflection coefficients that the arguments allow; None for the whole unit circle."""
    if not isinstance(rounding, bool | np.bool_):
        raise ValueError(f"rounding must be True or False, got {rounding!r}")
    if bits is not None and states is not None:
        raise ValueError("give either bits or states, not both: bits=b is 2**b uniform states")
    if bits is not None:
        return States(2 ** validation.integer("bits", bits, 1, _MOST_BITS))
    if states is None:
        if rounding:
            raise ValueError("rounding needs bits or states to round to")
        return None
    listed = validation.complex_array("states", states)
    if not listed.ndim or listed.size not in listed.shape or listed.ndim > 2:
        raise ValueError(
            f"states must be a list of complex coefficients, got shape {listed.shape}; "
            "for uniform phases, use bits"
        )
    if listed.size > _MOST_STATES:
        raise ValueError(f"states has {listed.size} entries, above the limit of {_MOST_STATES}")
    if listed.any():
        validation.number("the largest modulus in states", float(np.abs(listed).max()), *_MODULI)
    if not listed.imag.any() and listed.real.min() >= 0 and listed.real.max() >= 3.14:
        warnings.warn(
            "states are complex coefficients, so these amplify at one phase; if they are angles "
            "theta in radians, pass exp(1j * theta)",
            stacklevel=3,
        )
    return States(listed.size, listed.ravel())


def fields_on(states: States | None, reflection: Array) -> dict[str, Any]:
    """A design's fields for a reflection that is on the states, up to rounding."""
    if states is None:
        return {
            "reflection": reflection,
            "phases": np.angle(reflection),
            "levels": None,
            "bits": None,
        }
    levels = states.nearest(reflection)
    found = {"reflection": states.at(levels), "levels": levels, "states": states.listed}
    if states.listed is None:
        bits = states.count.bit_length() - 1
        return found | {"phases": 2 * np.pi / states.count * levels, "bits": bits}
    return found | {"phases": np.angle(states.at(levels)), "bits": None}


def phasors(name: str, phases: ArrayLike) -> Array:
    """exp(j phases), for checked angles."""
    if isinstance(phases, Design | SharedDesign):
        raise ValueError(f"{name} must be angles; of a design, pass reflection=design.reflection")
    angles = validation.complex_array(name, phases)
    if np.asarray(phases).dtype == bool:
        raise ValueError(
            f"{name} must be angles in radians, not Booleans; for 1 bit, pass pi * bits"
        )
    if angles.imag.any():
        raise ValueError(
            f"{name} must be real angles in radians; for coefficients, pass np.angle of them, or "
            "use evaluate(channel, reflection=...)"
        )
    return np.exp(1j * angles.real)


def reflection_from(name: str, given: Any, shape: tuple[int, ...], states: States | None) -> Array:
    """From angles or a design, with the shape (..., M), and rounded to the states if any."""
    is_design = isinstance(given, Design | SharedDesign)
    reflection = fitted(name, given.reflection if is_design else phasors(name, given), shape)
    if states is None:
        return reflection
    if is_design:  # one on these very states keeps them, also those that angles cannot tell apart
        nearest = states.at(states.nearest(reflection))
        if np.abs(nearest - reflection).max() <= 1e-9 * states.hull.radius:
            return nearest
    return states.rounded(reflection)


def fitted(name: str, reflection: Array, shape: tuple[int, ...], candidates: bool = False) -> Array:
    """The reflection broadcast to `shape` (..., M). With `candidates`, it may add axes in front."""
    if reflection.shape in {(shape[-1], 1), (1, shape[-1])} and reflection.shape != shape:
        reflection = reflection.ravel()
    wanted = shape
    if candidates and reflection.ndim > 1 and set(shape[:-1]) <= {1}:
        wanted = np.broadcast_shapes(shape[:-1], reflection.shape[:-1]) + shape[-1:]
    elif candidates:
        wanted = reflection.shape[: -len(shape)] + shape
    try:
        if reflection.shape[-1:] == shape[-1:]:
            return np.broadcast_to(reflection, wanted)
    except ValueError:
        pass
    others = "fewer or more" if candidates else "fewer"
    raise ValueError(
        f"{name} must have shape {shape}, or {others} leading axes, got shape {reflection.shape}"
    )
