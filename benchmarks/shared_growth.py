"""Time and peak memory of the objectives, as M and the number of subcarriers grow."""

import warnings

import common
import numpy as np

import irs_manifold as irs


def measure(objective: str, M: int, Nt: int, receivers: int, subcarriers: int) -> dict:
    """One surface. Each subcarrier has a G of its own, and the receivers share it."""
    scenario = irs.Scenario(elements=M, antennas=Nt, users=receivers, reference_gain_db=-30)
    channel = scenario.sample(subcarriers)
    channel = {"ofdm": channel[:, 0], "mimo-ofdm": channel}.get(objective, channel[0])
    goal = irs.MinPower(20) if objective == "min-power" else objective
    runs = [common.timed(irs.optimize, channel, objective=goal) for _ in range(3)]
    warnings.simplefilter("ignore", irs.ConvergenceWarning)
    short = irs.ManifoldCG(max_iterations=3)
    fixed_work = [common.timed(irs.optimize, channel, short, objective=goal)[1] for _ in range(5)]
    sizes = {"M": M, "Nt": Nt, "receivers": receivers, "subcarriers": subcarriers}
    return (
        {"objective": objective}
        | sizes
        | {
            "seconds": np.median([seconds for _, seconds in runs]),
            "steps_of_the_best_start": int(runs[0][0].iterations),
            "seconds_for_3_steps_a_start": np.median(fixed_work),
            "peak_MB": common.peak_megabytes(),
        }
    )


def main() -> None:
    options = common.options(__doc__)
    cases = [("sum-rate", M, 64, 16, 1) for M in (1024, 4096, 16384)]
    cases += [(objective, 4096, 64, 16, 1) for objective in ("max-min", "min-power", "mimo")]
    cases += [("ofdm", 400, 4, 1, count) for count in (250, 1000, 4000)]
    cases += [("mimo-ofdm", 400, 4, 4, count) for count in (250, 1000)]
    if options.quick:
        cases = [("mimo-ofdm", 8, 2, 2, 4)]
    common.report(options, common.in_fresh_processes(measure, cases))


if __name__ == "__main__":
    main()
