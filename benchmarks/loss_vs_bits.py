"""What few phase levels cost, and how much of that a search wins back from plain rounding."""

import common
import numpy as np

import irs_manifold as irs


def main() -> None:
    options = common.options(__doc__, draws=1000)
    all_bits, sizes = ([1, 2], [8, 12]) if options.quick else ([1, 2, 3, 4, 5], [16, 64])
    rows = []
    for M in sizes:
        channel = common.near_irs(M, 4).sample(options.draws)
        continuous = irs.optimize(channel, "multistart")
        for bits in all_bits:
            designs = {
                "rounded": irs.optimize(channel, "multistart", bits=bits, rounding=True),
                "searched": irs.optimize(channel, "multistart", bits=bits),
            }
            losses = {
                f"{name}_loss_db": np.mean(10 * np.log10(continuous.gain / design.gain))
                for name, design in designs.items()
            }
            rows.append({"M": M, "bits": bits} | losses)
    common.report(options, rows)

    plot, panels = common.figure(2)
    for M, axes in zip(sizes, panels, strict=True):
        for name, line, color in (("rounded", "s--", "#D55E00"), ("searched", "o-", "#0072B2")):
            losses = common.column(rows, f"{name}_loss_db", M=M)
            axes.plot(all_bits, losses, line, color=color, label=name.capitalize())
        axes.set(xlabel="Bits for each phase", ylabel="Loss in SNR (dB)", xticks=all_bits)
        axes.set_ylim(0, 3.8)
        axes.legend(title=f"$M = {M}$")
    common.save(options, plot)


if __name__ == "__main__":
    main()
