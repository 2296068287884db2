"""Time and peak memory at ten times the size, again and again."""

import common
import numpy as np

import irs_manifold as irs


def measure(method: str, M: int) -> dict:
    """One link at a time, in a fresh process, so that the peak belongs to this size."""

    def run(link: irs.Channel) -> int:
        if method == "upper_bound":
            irs.upper_bound(link)
            return 0
        return irs.optimize(link, method).iterations

    run(common.near_irs(20, 16).sample(1)[0])
    loaded = common.peak_megabytes()
    scenario = common.near_irs(M, 16)
    steps, seconds = np.mean(
        [common.timed(run, scenario.sample(1, seed)[0]) for seed in range(5)], axis=0
    )
    row = {"method": method, "M": M, "seconds": seconds, "peak_MB": common.peak_megabytes()}
    row["MB_above_imports"] = row["peak_MB"] - loaded
    return row | ({"steps": steps, "us_per_step": 1e6 * seconds / steps} if steps else {})


def main() -> None:
    options = common.options(__doc__)
    cases = [
        (method, M)
        for method in ("manifold", "fixed-point", "upper_bound")
        for M in ([100] if options.quick else [1000, 10_000, 100_000, 1_000_000])
    ]
    common.report(options, common.in_fresh_processes(measure, cases))


if __name__ == "__main__":
    main()
