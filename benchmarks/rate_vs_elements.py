"""The paper's second result: spectral efficiency and run time against M."""

import common
import numpy as np

import irs_manifold as irs


def main() -> None:
    options = common.options(__doc__, draws=1000)
    sizes = [10, 24] if options.quick else [10, 20, 40, 60, 80, 100]
    scenarios, few = [common.near_irs(M, 5) for M in sizes], max(2, options.draws // 10)
    ours = irs.sweep(scenarios, common.labelled("manifold", "fixed-point"), draws=options.draws)
    sdr = irs.sweep(scenarios, {f"SDR by CVXPY, first {few} draws": "sdr"}, draws=few)
    rows = []
    for result in ours, sdr:
        leads = np.mean(result.value - ours.value[:, :1, : result.value.shape[-1]], axis=-1)
        for row, lead in zip(result.records(), leads.flat, strict=True):
            rows.append(row | {"lead_over_manifold_on_same_draws": lead})
    common.report(options, rows)

    plot, (left, right) = common.figure(2)
    for result in ours, sdr:
        result.plot(ax=left)
    for line, seconds in zip(left.lines, [*ours.seconds.T, *sdr.seconds.T], strict=True):
        right.semilogy(
            sizes,
            seconds,
            color=line.get_color(),
            marker=line.get_marker(),
            linestyle=line.get_linestyle(),
        )
    right.set(xlabel=left.get_xlabel(), ylabel="Time for one channel (s)")
    common.save(options, plot)


if __name__ == "__main__":
    main()
