"""From a reflection to a design, by the signal formula."""

import math
from typing import Any

import numpy as np

from ..arrays import Array
from ..problems.shared import SharedProblem
from ..problems.states import States
from ..solvers.status import Status, has_converged
from .channel import Links
from .design import Design, SharedDesign
from .elements import fields_on
from .powers import Powers


def link_design(
    links: Links,
    reflection: Array,
    powers: Powers,
    method: str,
    states: States | None = None,
    **found: Array,
) -> Design:
    """For reflections (K, M): the paper's (1), (2) and (6). `found` holds a solver's fields."""
    settings = fields_on(states, reflection)
    weighted = (links.h_r.conj() * settings["reflection"])[:, None]
    if links.G[0].size < 4096:
        effective = (weighted @ links.G)[:, 0].conj() + links.h  # G^H Phi^H h_r + h
    else:  # a matrix product would wake BLAS threads, which then spin for a while
        effective = np.vecdot(links.G.mT, weighted.conj()) + links.h
    gain = np.vecdot(effective, effective).real
    silent = gain < np.finfo(float).tiny
    if silent.any():  # every beam is as good as any other
        effective[silent] = np.eye(1, effective.shape[1])[0]
    snr, count = gain * powers.over_noise, len(gain)
    status = found.get("status", np.array([Status.CONVERGED], object).repeat(count))
    return Design(
        beamformer=effective * (math.sqrt(powers.watts) / np.sqrt(gain + silent))[:, None],
        gain=gain,
        snr=snr,
        spectral_efficiency=np.log1p(snr) / math.log(2),
        upper_bound=found.get("upper_bound", np.full(count, np.inf)),
        status=status,
        converged=has_converged(status),
        iterations=found.get("iterations", np.zeros(count, int)),
        method=method,
        **settings,
        **vars(powers),
    )


def shared_design(
    problem: SharedProblem,
    reflection: Array,
    amplitudes: Array,
    powers: Powers,
    states: States | None = None,
    status: Status = Status.CONVERGED,
    iterations: int = 0,
    **names: Any,
) -> SharedDesign:
    """For one reflection (M,), with a leading axis of length one. `names` are the text fields."""
    settings = fields_on(states, reflection[None])
    H = problem.matrix(settings["reflection"][0].conj())
    outcome = problem.objective.outcome(H, amplitudes)
    if outcome.beamformer is not None:
        settings |= {
            "beamformer": math.sqrt(powers.watts) * outcome.beamformer[None],
            "rates": np.array([outcome.rates]),
            "spectral_efficiency": np.array([outcome.total_rate]),
            "power": powers.watts * np.array([outcome.power]),
        }
    statuses = np.array([status if outcome.met else Status.INFEASIBLE], object)
    return SharedDesign(
        value=np.array([outcome.value]),
        status=statuses,
        converged=has_converged(statuses),
        iterations=np.array([iterations]),
        **settings,
        **names,
        **vars(powers),
    )
