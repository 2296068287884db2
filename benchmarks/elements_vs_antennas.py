"""The paper's third result: more reflecting elements against more antennas."""

import common

import irs_manifold as irs


def main() -> None:
    options = common.options(__doc__, draws=1000)
    counts = [10, 30] if options.quick else list(range(10, 70, 10))
    sizes = sorted({(n, 30) for n in counts} | {(30, n) for n in counts})
    scenarios = [irs.Scenario(elements=M, antennas=Nt) for M, Nt in sizes]
    result = irs.sweep(scenarios, ["manifold", "no-irs"], draws=options.draws)
    rows = common.sweep_rows(result, "elements", "antennas")
    common.report(options, rows)

    plot, axes = common.figure()
    for match, style in [
        (
            {"solver": "manifold", "antennas": 30},
            {"label": "More elements, $N_t = 30$", "color": "#D55E00", "marker": "s"},
        ),
        (
            {"solver": "manifold", "elements": 30},
            {"label": "More antennas, $M = 30$", "color": "#0072B2", "marker": "o"},
        ),
        (
            {"solver": "no-irs", "elements": 30},
            common.STYLES["no-irs"] | {"label": "More antennas, no IRS"},
        ),
    ]:
        axes.plot(counts, common.column(rows, "rate", **match), **style)
    axes.set(xlabel="Elements $M$, or antennas $N_t$", ylabel=common.RATE)
    axes.legend()
    common.save(options, plot)


if __name__ == "__main__":
    main()
