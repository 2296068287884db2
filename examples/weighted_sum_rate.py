"""Four users share one surface: the weighted sum rate, fairness, and the least power."""

import irs_manifold as irs


def main() -> dict[str, irs.SharedDesign]:
    scenario = irs.Scenario(
        elements=64, antennas=4, users=4, irs_user_distance=[5, 10, 15, 20], reference_gain_db=-30
    )
    channel = scenario.sample(10)  # leading axes (draws, users)
    objectives = {
        "the far users count double": irs.SumRate([1, 1, 2, 2]),
        "the worst user's rate": "max-min",
        "10 dB for everyone": irs.MinPower(10),
    }
    designs = {name: irs.optimize(channel, objective=goal) for name, goal in objectives.items()}
    for name, design in designs.items():
        print(f"{name}: rates {design.rates.mean(axis=0).round(2)}\n{design}\n")
    return designs


if __name__ == "__main__":
    main()
