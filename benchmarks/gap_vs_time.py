"""Every solver's gap to the proven optimum against its time."""

import common
import numpy as np

import irs_manifold as irs

SOLVERS = ["fixed-point", "manifold", "multistart", "global", "sdr"]
GAP = 1e-7


def main() -> None:
    options = common.options(__doc__, draws=200)
    scenario = common.near_irs(12 if options.quick else 64, 4)
    result = irs.sweep(scenario, SOLVERS, draws=options.draws)
    proof = irs.optimize(scenario.sample(options.draws), irs.BranchAndBound(gap=GAP))
    gaps = np.maximum(1 - result.gain[0] / proof.gain, 0)
    rows = [
        {"solver": solver, "seconds": seconds, "mean_gap": gap.mean(), "largest_gap": gap.max()}
        | {"share_within_1e-4": np.mean(gap <= 1e-4)}
        for solver, seconds, gap in zip(SOLVERS, result.seconds[0], gaps, strict=True)
    ]
    common.report(options, rows)

    plot, axes = common.figure()
    for row in rows:
        style = common.STYLES[row["solver"]] | {"linestyle": "none", "markersize": 7}
        place = row["seconds"], max(row["mean_gap"], GAP)
        axes.loglog(*place, **style)
        axes.annotate(
            style["label"].replace(" and", "\nand"),
            place,
            (0, 7),
            textcoords="offset points",
            ha="center",
            size=8,
        )
    axes.axhspan(GAP / 4, GAP, color="0.9", zorder=0)
    axes.text(
        0.97, 0.025, "within the proof's own gap", transform=axes.transAxes, ha="right", size=8
    )
    axes.margins(0.17)
    axes.set_ylim(bottom=GAP / 4)
    axes.set(xlabel="Time for one channel (s)", ylabel="Mean relative gap to the optimum")
    common.save(options, plot)


if __name__ == "__main__":
    main()
