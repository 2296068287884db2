"""What designing for an element's true states gains over rounding an ideal design."""

import common
import numpy as np
from public_data import MEASURED

import irs_manifold as irs


def amplitude_phase(lowest: float, count: int = 64) -> np.ndarray:
    """The usual model, in which the amplitude dips to `lowest` near zero phase."""
    theta = np.linspace(-np.pi, np.pi, count, endpoint=False)
    return ((1 - lowest) * ((np.sin(theta - 0.43 * np.pi) + 1) / 2) ** 1.6 + lowest) * np.exp(
        1j * theta
    )


ELEMENTS = {
    "Amplitude-phase, 64 states": amplitude_phase(0.2),
    "Amplitude-phase, 4 states": amplitude_phase(0.2, 4),
    "Measured, 5.53 GHz": MEASURED,
    "Measured, 5.9 GHz": 10 ** (np.array([-1.74, -3.5]) / 20)
    * np.exp(1j * np.radians([71.5, -19.4])),
}


def main() -> None:
    options = common.options(__doc__, draws=500)
    sizes = [8, 16] if options.quick else [16, 32, 64, 128, 256]
    rows = []
    for M in sizes:
        channel = common.near_irs(M, 4).sample(options.draws)
        for name, states in ELEMENTS.items():
            true, ideal = (
                irs.optimize(channel, "multistart", states=states, rounding=r)
                for r in (False, True)
            )
            rows.append(
                {"M": M, "element": name, "gain_db": np.mean(10 * np.log10(true.gain / ideal.gain))}
            )
    common.report(options, rows)

    plot, axes = common.figure()
    for name, marker in zip(ELEMENTS, "os^D", strict=True):
        axes.semilogx(
            sizes, common.column(rows, "gain_db", element=name), marker=marker, label=name
        )
    axes.set(
        xlabel="Reflecting elements $M$", ylabel="SNR over rounding an ideal design (dB)", ylim=0
    )
    axes.set_xticks(sizes, map(str, sizes))
    axes.minorticks_off()
    axes.margins(y=0.1)
    axes.legend()
    common.save(options, plot)


if __name__ == "__main__":
    main()
