import csv
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import gaussian, link, relaxation_value

import irs_manifold as irs

ROOT = Path(__file__).parents[1]


def example(name):
    return runpy.run_path(str(ROOT / "examples" / f"{name}.py"))


def test_quickstart():
    assert_allclose(example("quickstart")["main"]().mean[0, :3], 26.26, atol=0.13)


def test_weighted_sum_rate_for_one_user_and_on_its_own_channels():
    module = example("weighted_sum_rate")
    G, h_r, h = link(0, 8, 3)
    links = module["Links"](h.conj()[None], h_r.conj()[None], G, np.ones(1))
    best = irs.optimize(irs.Channel(G, h_r, h), "global").gain
    assert module["rate"](links, *module["solve"](links, 2)) == pytest.approx(np.log1p(2 * best))
    # Serving only the best user is feasible, so the joint design must beat it.
    alone = [
        np.log1p(irs.optimize(irs.Channel(d.G, d.Hr.conj(), d.Hd.conj())).gain.max()) / 4
        for d in module["drawn_links"]()
    ]
    assert module["main"]() > np.mean(alone)


def test_weighted_sum_rate_on_its_authors_channels(shared_data):
    module, path = example("weighted_sum_rate"), shared_data / "weighted-sum-rate/user_channel.mat"
    assert 0.955 <= module["main"](str(path)) < 0.97


def test_mimo_capacity():
    module = example("mimo_capacity")
    single, optimum = module["main"]()
    assert single == pytest.approx(optimum, rel=1e-6)
    assert_allclose(module["water_fill"](np.diag([1, 0.5, 0.1]), 5), np.diag([4, 1, 0]), atol=1e-12)
    G, Hr, Hd = link(0, 8, 3, 2)
    assert irs.check_derivatives(module["capacity_problem"](Hd, Hr, G[0], 1.0))


def test_hybrid_precoding():
    module = example("hybrid_precoding")
    assert module["main"]()[4] < 1e-6
    f = gaussian(np.random.default_rng(0), 12, 1)
    X, D = module["factorize"](f, 1)
    assert_allclose(X @ D, abs(f).mean() * f / abs(f), atol=1e-4)


def test_phase_synchronization(capsys):
    module = example("phase_synchronization")
    _, A = module["measurements"](15, 0.5)
    assert_allclose(module["estimate"](A)[1:], relaxation_value(A), rtol=1e-6)
    module["main"]()
    assert [": proved" in line for line in capsys.readouterr().out.splitlines()] == [True, False]


def test_custom_solver():
    result = example("custom_solver")["main"]()
    assert_allclose(result.mean[:, 0], result.mean[:, 1], atol=0.01)
    assert (result.gain[:, 0] <= result.upper_bound[:, 1]).all()


def benchmark(name, folder):
    command = [sys.executable, ROOT / "benchmarks" / f"{name}.py", "--quick", "--output", folder]
    return subprocess.run(command, capture_output=True, text=True)


# A column of each script's table, with limits from theory or from the reference means.
@pytest.mark.parametrize(
    ("name", "column", "low", "high", "plots"),
    [
        ("rate_vs_distance", "rate", 24, 30.5, True),
        ("rate_vs_elements", "lead_over_manifold_on_same_draws", -0.05, 0.05, True),
        ("elements_vs_antennas", "rate", 24, 29.5, True),
        ("gap_vs_time", "mean_gap", 0, 0.01, True),
        ("loss_vs_bits", "searched_loss_db", 0.01, 3.93, True),
        ("speed", "gain_ratio", 0.999, 1.001, False),
        ("kernel", "kernel", 1e-9, np.inf, False),
        ("growth", "peak_MB", 10, 1000, False),
        ("optimality", "value", 0, np.inf, False),
        ("closing_map", "largest_gap", 0, 1e-4, False),
    ],
)
def test_benchmarks_in_quick_mode(tmp_path, name, column, low, high, plots):
    if plots:
        pytest.importorskip("matplotlib")
    result = benchmark(name, tmp_path)
    assert result.returncode == 0, result.stderr
    rows = csv.DictReader((tmp_path / f"{name}.csv").read_text().splitlines())
    values = [float(row[column]) for row in rows]
    assert low <= min(values) <= max(values) <= high
    assert (tmp_path / f"{name}.png").exists() == plots


def test_a_benchmark_keeps_earlier_results(tmp_path):
    (tmp_path / "speed.csv").write_text("mine")
    assert benchmark("speed", tmp_path).returncode == 2
    assert (tmp_path / "speed.csv").read_text() == "mine"
