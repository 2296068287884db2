"""An objective of your own: the secrecy rate of one user beside an eavesdropper.

With one transmit antenna the only choice is the phases. H has a row for each receiver, and is
scaled so that |H[k]|² is receiver k's SNR.
"""

import autograd.numpy as anp
import numpy as np

import irs_manifold as irs


def secrecy_rate(H: np.ndarray) -> float:
    user, eavesdropper = anp.sum(anp.real(anp.conj(H) * H), axis=1)
    return anp.log2(1 + user) - anp.log2(1 + eavesdropper)


def main() -> tuple[irs.SharedDesign, irs.SharedDesign]:
    scenario = irs.Scenario(elements=32, antennas=1, users=2, reference_gain_db=-30)
    channel, options = scenario.sample(10), {"objective": secrecy_rate, "power_dbm": -20}
    secret = irs.optimize(channel, **options)
    unaware = irs.evaluate(channel, irs.optimize(channel[:, 0]).phases, **options)
    print(f"designed for secrecy:  {secret.value.mean():.3f} bit/s/Hz")
    print(f"designed for the user: {unaware.value.mean():.3f} bit/s/Hz")
    return secret, unaware


if __name__ == "__main__":
    main()
