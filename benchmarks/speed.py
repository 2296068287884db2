"""Our solvers beside what a user would write today, from arrays in to design out.

All methods take turns for several rounds; a ratio is the median of the rounds' ratios. A slow
method runs on the first few channels only, and gains are compared on the channels in common.
"""

import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import baselines
import common
import numpy as np

import irs_manifold as irs

# Scenario, channels for a baseline, channels in a batch, and the two target ratios.
CASES = [
    (irs.Scenario(elements=10, antennas=8), 300, 5000, 1.5, 10),
    (common.near_irs(64, 5), 100, 2000, 5, 25),
    (common.near_irs(256, 8), 30, 500, 25, 100),
    (common.near_irs(1024, 16), 6, 100, 200, 500),
]
Method = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]


def one_by_one(function: Callable[..., Any]) -> Method:
    return lambda *arrays: np.array([function(*link)[0] for link in zip(*arrays, strict=True)])


def call(solver: str | irs.Solver) -> Method:
    return lambda *arrays: irs.optimize(irs.Channel(*arrays), solver).gain


def single_calls(solver: str | irs.Solver) -> Method:
    return one_by_one(lambda *link: [call(solver)(*link)])


def measure(case: tuple, rounds: int) -> list[dict[str, Any]]:
    scenario, few, many, cg_target, batch_target = case
    stock, loop, handful = "stock Pymanopt", "NumPy loop", max(1, few // 10)
    autograd = partial(baselines.stock_pymanopt, autograd=True)
    # For each name: the method, its channel count, its baseline and its target.
    methods: dict[str, tuple[Method, int, str, float | str]] = {
        stock: (one_by_one(baselines.stock_pymanopt), few, stock, ""),
        "ManifoldCG": (single_calls("manifold"), few, stock, cg_target),
        "ManifoldCG, plain": (single_calls(irs.ManifoldCG(precondition=False)), few, stock, ""),
        "stock Pymanopt, Autograd": (one_by_one(autograd), handful, stock, ""),
        loop: (one_by_one(baselines.numpy_loop), few, loop, ""),
        "FixedPoint": (call("fixed-point"), many, loop, batch_target),
        "FixedPoint, no momentum": (call(irs.FixedPoint(extrapolate_after=None)), many, loop, ""),
        "FixedPoint, no Numba": (call(irs.FixedPoint(compiled=False)), many, loop, ""),
    }
    if scenario.elements <= 256:
        methods["SDR (CVXPY/SCS)"] = (
            call("sdr"),
            handful if scenario.elements < 256 else 1,
            stock,
            "",
        )
    channel = scenario.sample(many)
    arrays = channel.G, channel.h_r, channel.h
    small = irs.Scenario().sample(1)
    gains, seconds = {}, {name: [] for name in methods}
    for _ in range(rounds):
        for name, (method, count, *_) in methods.items():
            method(small.G, small.h_r, small.h)
            time.sleep(0.15)  # BLAS threads spin after a call, and would slow the next method
            gains[name], elapsed = common.timed(method, *(array[:count] for array in arrays))
            seconds[name].append(elapsed / count)
    rows = []
    for name, (_, count, baseline, target) in methods.items():
        shared = min(count, few)
        ratios = np.divide(seconds[baseline], seconds[name])
        rows.append(
            {
                "M": scenario.elements,
                "Nt": scenario.antennas,
                "method": name,
                "channels": count,
                "ms_per_channel": 1e3 * np.median(seconds[name]),
                "baseline": baseline,
                "times_faster": np.median(ratios),
                "worst_round": ratios.min(),
                "target": target,
                "gain_ratio": gains[name][:shared].mean() / gains[baseline][:shared].mean(),
            }
        )
    return rows


def main() -> None:
    options = common.options(__doc__)
    cases = [(CASES[0][0], 3, 20, "", "")] if options.quick else CASES
    rows = [row for case in cases for row in measure(case, 1 if options.quick else 5)]
    common.report(options, rows)
    missed = [
        f"{row['method']} at M = {row['M']}"
        for row in rows
        if row["target"] and (row["times_faster"] < row["target"] or row["gain_ratio"] < 0.999)
    ]
    if missed:
        sys.exit(f"targets missed: {', '.join(missed)}")


if __name__ == "__main__":
    main()
