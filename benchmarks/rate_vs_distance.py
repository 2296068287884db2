"""The paper's first result: spectral efficiency against the AP-user distance."""

import common

import irs_manifold as irs

SOLVERS = ["manifold", "fixed-point", "sdr", "random", "no-irs"]


def main() -> None:
    options = common.options(__doc__, draws=1000)
    distances = [15, 40] if options.quick else list(range(15, 60, 5))
    scenarios = [irs.Scenario(ap_user_distance=d, irs_user_distance=70 - d) for d in distances]
    rows = common.sweep_rows(irs.sweep(scenarios, SOLVERS, draws=options.draws), "ap_user_distance")
    common.report(options, rows)

    plot, axes = common.figure()
    for solver in SOLVERS:
        axes.plot(distances, common.column(rows, "rate", solver=solver), **common.STYLES[solver])
    axes.set(xlabel="AP-user distance (m)", ylabel=common.RATE)
    axes.legend()
    common.save(options, plot)


if __name__ == "__main__":
    main()
