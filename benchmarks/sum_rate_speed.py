"""The weighted sum rate at 0 dBm beside two other methods, which take turns for three rounds.

It uses the public weighted-sum-rate channels if they are present, and otherwise drawn ones.
"""

import common
import numpy as np
import public_data
import sum_rate_baselines as baselines

import irs_manifold as irs


def main() -> None:
    options = common.options(__doc__, draws=100)
    if public_data.FOLDER.is_dir():
        channel, settings, _ = public_data.weighted_sum_rate(public_data.FOLDER)
    else:
        print("the public channels are absent, so these are drawn")
        channel = irs.Scenario(elements=100, antennas=4, users=4).sample(options.draws)
        settings = {"objective": irs.SumRate([np.log(2) / 4] * 4), "power_dbm": 0, "noise_dbm": 0}
    channel, weights = channel[: options.draws], np.array(settings["objective"].weights) / np.log(2)
    draws = [baselines.Links(one.h.conj(), one.h_r.conj(), one.G[0], weights) for one in channel]
    methods = {
        "ours": lambda: irs.optimize(channel, **settings).value,
        "product": lambda: [baselines.rate(links, *baselines.product(links)) for links in draws],
        "wmmse": lambda: [baselines.rate(links, *baselines.wmmse(links)) for links in draws],
    }
    baselines.wmmse(draws[0])  # the warm-up
    rounds = [
        {name: common.timed(call) for name, call in methods.items()}
        for _ in range(1 if options.quick else 3)
    ]
    rows = [
        {
            "method": name,
            "mean_nats": np.mean(rounds[0][name][0]),
            "ms_per_draw": 1e3 * np.median([one[name][1] for one in rounds]) / len(draws),
            "times_slower": np.median([one[name][1] / one["ours"][1] for one in rounds]),
            "rate_over_ours": np.mean(rounds[0][name][0]) / np.mean(rounds[0]["ours"][0]),
        }
        for name in methods
    ]
    common.report(options, rows)


if __name__ == "__main__":
    main()
