"""Finite states: the time of the proof, and of the search beside the continuous solve."""

from collections.abc import Iterator

import common
import numpy as np
from public_data import MEASURED

import irs_manifold as irs

ELEMENTS = {
    "continuous": {},
    **{f"{bits} bit": {"bits": bits} for bits in (1, 2, 4, 6, 8, 12)},
    "measured": {"states": MEASURED},
}
PROOFS = [
    *((64, 4, name) for name in ELEMENTS),
    (64, 6, "1 bit"),
    (64, 5, "2 bit"),
    (256, 4, "2 bit"),
    (256, 4, "measured"),
    (1024, 3, "1 bit"),
    (1024, 3, "2 bit"),
]


def proof(M: int, Nt: int, name: str) -> Iterator[tuple[str, float]]:
    solver, links = irs.BranchAndBound(time_limit=10), common.near_irs(M, Nt).sample(5)
    runs = [common.timed(irs.optimize, link, solver, **ELEMENTS[name]) for link in links]
    seconds = [elapsed for _, elapsed in runs]
    yield f"({M}, {Nt}), {name}: proved of 5", sum(d.status == "optimal" for d, _ in runs)
    yield f"({M}, {Nt}), {name}: median seconds", np.median(seconds)
    yield f"({M}, {Nt}), {name}: most seconds", max(seconds)


def against_sdr(M: int, count: int) -> Iterator[tuple[str, float]]:
    links = common.near_irs(M, 4).sample(count)
    times = [
        (
            common.timed(irs.optimize, link, "sdr")[1],
            common.timed(irs.optimize, link, "global", bits=1)[1],
        )
        for link in [links[0], *links]
    ]
    sdr, ours = np.median(times[1:], axis=0)  # the first round is the warm-up
    yield f"({M}, 4), 1 bit: times faster than one SDR solve", sdr / ours


def search(M: int, count: int) -> Iterator[tuple[str, float]]:
    channel = common.near_irs(M, 8).sample(count)
    times = np.array(
        [
            [common.timed(irs.optimize, channel, "multistart", bits=b)[1] for b in (2, None)]
            for _ in range(5)
        ]
    )
    yield (
        f"({M}, 8): time of multistart with 2 bits over without",
        np.median(times[:, 0] / times[:, 1]),
    )


def main() -> None:
    options = common.options(__doc__)
    irs.optimize(common.near_irs(64, 3).sample(3), "global", states=MEASURED)  # the warm-up
    figures = []
    for case in [(24, 2, "1 bit")] if options.quick else PROOFS:
        figures += proof(*case)
    figures += against_sdr(*((8, 1) if options.quick else (64, 20)))
    figures += search(*((8, 2) if options.quick else (256, 200)))
    common.report(options, [{"figure": name, "value": value} for name, value in figures])


if __name__ == "__main__":
    main()
