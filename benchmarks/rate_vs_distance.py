"""The paper's first result: spectral efficiency against the AP-user distance."""

import common

import irs_manifold as irs

SOLVERS = common.labelled("manifold", "fixed-point", "sdr", "random", "no-irs")


def main() -> None:
    options = common.options(__doc__, draws=1000)
    distances = [15, 40] if options.quick else list(range(15, 60, 5))
    scenarios = [irs.Scenario(ap_user_distance=d, irs_user_distance=70 - d) for d in distances]
    result = irs.sweep(scenarios, SOLVERS, draws=options.draws)
    common.report(options, result.records())
    common.save(options, result.plot(ax=common.figure()[1]).figure)


if __name__ == "__main__":
    main()
