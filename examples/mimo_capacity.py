"""Point-to-point MIMO capacity through an IRS, with water-filling."""

import irs_manifold as irs


def main() -> tuple[irs.SharedDesign, irs.SharedDesign]:
    # With "mimo", the users' axis stands for one receiver's antennas.
    channel = irs.Scenario(elements=32, antennas=4, users=4, reference_gain_db=-30).sample(10)
    designs = irs.optimize(channel, objective="mimo"), irs.no_irs(channel, objective="mimo")
    for design in designs:
        print(f"{design}\n  {'mean rate of each stream':<25} {design.rates.mean(axis=0).round(2)}")
    return designs


if __name__ == "__main__":
    main()
