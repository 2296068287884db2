"""The sizes at which branch and bound closes its gap within ten seconds."""

import warnings

import common
import numpy as np

import irs_manifold as irs


def main() -> None:
    options = common.options(__doc__, draws=5)
    solver = irs.BranchAndBound(time_limit=10)
    warnings.simplefilter("ignore", irs.ConvergenceWarning)
    irs.optimize(common.near_irs(100, 4).sample(3), solver)  # the warm-up
    rows = []
    for M in [16] if options.quick else [16, 64, 256, 1024, 4096, 16384]:
        for Nt in [3] if options.quick else range(2, 9):
            links = common.near_irs(M, Nt).sample(options.draws)
            runs = [common.timed(irs.optimize, link, solver) for link in links]
            closed = sum(design.status is irs.Status.OPTIMAL for design, _ in runs)
            rows.append(
                {"M": M, "Nt": Nt, "closed": closed, "draws": options.draws}
                | {"median_seconds": np.median([seconds for _, seconds in runs])}
                | {"largest_gap": max(design.upper_bound / design.gain - 1 for design, _ in runs)}
            )
            if not closed:  # more antennas are only harder
                break
    common.report(options, rows)


if __name__ == "__main__":
    main()
