"""The paper's second result: spectral efficiency and run time against M."""

import common

import irs_manifold as irs


def main() -> None:
    options = common.options(__doc__, draws=1000)
    sizes = [10, 24] if options.quick else [10, 20, 40, 60, 80, 100]
    few = max(2, options.draws // 10)
    rows = []
    for M in sizes:
        scenario = common.near_irs(M, 5)
        ours = irs.sweep(scenario, ["manifold", "fixed-point"], draws=options.draws)
        sdr = irs.sweep(scenario, "sdr", draws=options.draws if M <= 20 else few)  # the first draws
        for result in (ours, sdr):
            rates = result.spectral_efficiency[0]
            leads = (rates - ours.spectral_efficiency[0, 0, : rates.shape[1]]).mean(axis=1)
            for row, lead in zip(common.sweep_rows(result, "elements"), leads, strict=True):
                rows.append(row | {"lead_over_manifold_on_same_draws": lead})
    common.report(options, rows)

    plot, (left, right) = common.figure(2)
    for solver in ("manifold", "fixed-point", "sdr"):
        style = dict(common.STYLES[solver])
        if solver == "sdr":
            style["label"] = f"SDR (first {few} draws for $M > 20$)"
        left.plot(sizes, common.column(rows, "rate", solver=solver), **style)
        right.semilogy(sizes, common.column(rows, "seconds", solver=solver), **style)
    left.set(xlabel="Reflecting elements $M$", ylabel=common.RATE)
    right.set(xlabel="Reflecting elements $M$", ylabel="Time for one channel (s)")
    left.legend()
    common.save(options, plot)


if __name__ == "__main__":
    main()
