"""The paper's third result: more reflecting elements against more antennas."""

import common

import irs_manifold as irs


def main() -> None:
    options = common.options(__doc__, draws=1000)
    counts = [10, 30] if options.quick else list(range(10, 70, 10))
    more_elements = [irs.Scenario(elements=n, antennas=30) for n in counts]
    more_antennas = [irs.Scenario(elements=30, antennas=n) for n in counts]
    antenna_methods = {"More antennas, $M = 30$": "manifold", "More antennas, no IRS": "no-irs"}
    results = [
        irs.sweep(more_elements, {"More elements, $N_t = 30$": "manifold"}, draws=options.draws),
        irs.sweep(more_antennas, antenna_methods, draws=options.draws),
    ]
    common.report(options, [row for result in results for row in result.records()])

    plot, axes = common.figure()
    for result in results:
        result.plot(ax=axes)
    axes.set_xlabel("Elements $M$, or antennas $N_t$")
    common.save(options, plot)


if __name__ == "__main__":
    main()
