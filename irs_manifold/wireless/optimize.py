"""From channels to designs and bounds."""

import math
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import solvers, validation
from ..arrays import Array
from ..forms import Factored, Form
from ..problem import UnitModulusProblem
from ..solvers.base import Solutions, Solver, Status, has_converged, solve_stack, warn_of_limits
from ..solvers.discrete import quantize
from ..solvers.relaxation import ROUNDING, relax
from .channel import Channel
from .design import Design, assemble, check_link, reflection_of

MAX_BITS = 24
# Entries of G that are solved at once. This bounds the working memory.
_CHUNK = 2**19


def optimize(
    channel: Channel,
    solver: str | Solver = "manifold",
    *,
    power_dbm: float = 5,
    noise_dbm: float = -80,
    bits: int | None = None,
    initial_phases: ArrayLike | None = None,
    progress: bool = False,
) -> Design:
    """The phases and beamformer that maximise each link's spectral efficiency.

    Args:
        channel: One link or a batch.
        solver: "manifold", "fixed-point", "sdr", "multistart", "global", or a `Solver`.
        power_dbm: The transmit power.
        noise_dbm: The noise power at the user.
        bits: Keep the phases on the grid 2 pi k / 2**bits.
        initial_phases: A warm start in radians, (..., M), such as an earlier design's.
        progress: Show a progress bar on a terminal, once the run has taken a second.
    """
    check_link(channel, power_dbm, noise_dbm)
    solver = solvers.resolve(solver)
    if bits is not None:
        bits = validation.integer("bits", bits, 1, MAX_BITS)
    starts = None
    if initial_phases is not None:
        starts = reflection_of("initial_phases", initial_phases, channel).conj()
        starts = starts.reshape(-1, channel.elements)
    design = design_links(channel, solver, power_dbm, noise_dbm, bits, starts, progress)
    if not design.converged.all():
        warn_of_limits(type(solver).__name__, np.asarray(design.status, object).flat)
    return design


def design_links(
    channel: Channel,
    solver: Solver,
    power_dbm: float,
    noise_dbm: float,
    bits: int | None,
    starts: Array | None = None,
    progress: bool = False,
) -> Design:
    """`optimize` without its checks and its warning."""
    parts = [
        _solve(solver, channel._form(links), None if starts is None else starts[links], bits)
        for links in _chunks(channel, progress)
    ]
    reflection, levels, bound, status, iterations = (
        np.concatenate(arrays).reshape(channel.shape + arrays[0].shape[1:])
        for arrays in zip(*parts, strict=True)
    )
    design = replace(
        assemble(channel, reflection, solvers.describe(solver), power_dbm, noise_dbm),
        upper_bound=bound[()],
        status=status[()],
        converged=has_converged(status),
        iterations=iterations[()],
    )
    if bits is None:
        return design
    return replace(design, phases=2 * np.pi / 2**bits * levels, levels=levels, bits=bits)


def upper_bound(
    subject: Channel | UnitModulusProblem, *, tolerance: float = 2e-5, max_iterations: int = 5000
) -> Any:
    """The semidefinite relaxation's value, with no SDP solver. It is valid wherever it stops.

    Args:
        subject: A channel, for bounds on its links' gains, or a problem, for one on its value.
        tolerance: The share by which the bound may exceed the relaxation's exact value.
        max_iterations: The most steps for one link.
    """
    validation.number("tolerance", tolerance, 0, 1)
    validation.integer("max_iterations", max_iterations)
    converged: list[bool] = []

    def bound(form: Form, B: Array, offset: Array) -> Array:
        relaxation = relax(B, offset, tolerance, max_iterations)
        converged.extend(relaxation.converged)
        return relaxation.bound * form.scale

    result: Any
    if isinstance(subject, UnitModulusProblem):
        result = float(bound(subject._form, *subject._form.convex_factor())[0])
    elif isinstance(subject, Channel):
        forms = map(subject._form, _chunks(subject, progress=False))
        result = np.concatenate([bound(form, form.B, np.zeros(len(form))) for form in forms])
        result = result.reshape(subject.shape)[()]
    else:
        raise ValueError(
            f"subject must be a Channel or a UnitModulusProblem, got {type(subject).__name__}"
        )
    statuses = (Status.CONVERGED if done else Status.ITERATION_LIMIT for done in converged)
    warn_of_limits("upper_bound", statuses)
    return result


def _solve(
    solver: Solver, form: Factored, starts: Array | None, bits: int | None
) -> tuple[Array, Array, Array, Array, Array]:
    """Reflections, levels (empty without `bits`), bounds on the gain, statuses and steps."""
    solutions: Solutions = solve_stack(solver, form, starts)
    bound = (solutions.upper_bound + form.corner * (1 + ROUNDING)) * form.scale
    status = solutions.status
    if bits is None:
        return solutions.point.conj(), np.empty((len(form), 0)), bound, status, solutions.iterations
    count = 2**bits
    levels = -quantize(form, solutions.point, count, *solver._discrete_restarts()) % count
    # A proof for continuous phases says nothing of the best grid point; one antenna is exact.
    status[has_converged(status)] = Status.OPTIMAL if form.B.shape[2] == 1 else Status.CONVERGED
    return np.exp(2j * np.pi / count * levels), levels, bound, status, solutions.iterations


def _chunks(channel: Channel, progress: bool) -> Iterator[slice]:
    count = math.prod(channel.shape)
    largest = max(1, _CHUNK // (channel.elements * channel.antennas))
    if not progress:
        yield from (slice(i, i + largest) for i in range(0, count, largest))
        return
    from tqdm import tqdm

    # Solvers differ a millionfold in speed, so the chunks grow until the bar moves calmly.
    done, size = 0, 1
    with tqdm(total=count, unit="link", delay=1, leave=False, disable=None) as bar:
        while done < count:
            began, step = time.monotonic(), min(size, count - done)
            yield slice(done, done + step)
            done += step
            bar.update(step)
            size = min(largest, 2 * size if time.monotonic() - began < 0.2 else max(1, size // 2))
