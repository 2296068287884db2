"""A user's program for release 0.1: every public name, argument and flag. Never edit it.

Run by commit 136eea0, it wrote the folder `files` beside it. It writes to the current folder.
"""

import dataclasses
import json
import math
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pymanopt
from scipy.io import savemat

import irs_manifold as irs

POWERS = {"power_dbm": 7, "noise_dbm": -70}
SCENARIOS = [
    irs.Scenario(elements=6, antennas=2),
    irs.Scenario(
        elements=(2, 3),
        antennas=(1, 2),
        ap_irs_distance=45,
        ap_user_distance=35,
        irs_user_distance=12,
        path_loss_exponent=(2, 2.5, 3.5),
        reference_distance=1,
        reference_gain_db=-30,
        rician_factor=(math.inf, 2, 0),
        direct_link=False,
        directions=[(0.1, 0.2), (0.3, 0.4), (0.5, 0.6), (0.7, 0.8)],
    ),
    irs.Scenario(elements=5, antennas=3, rician_factor=1),
]


class Spectral(irs.Solver):
    def __init__(self, turn=0.0):
        self.turn = turn

    def _solve(self, problem, initial_point):
        x = problem.spectral_start() * np.exp(1j * self.turn)
        return irs.Solution(x, problem.value(x), 1, irs.Status.CONVERGED, math.inf, None)


class Counted(irs.FixedPoint):
    def _solve(self, problem, initial_point):
        return dataclasses.replace(super()._solve(problem, initial_point), iterations=77)


SOLVERS = {
    "cg": irs.ManifoldCG(tolerance=1e-6, max_iterations=999, precondition=True, history=False),
    "point": irs.FixedPoint(
        tolerance=1e-10, max_iterations=999, extrapolate_after=5, history=False, compiled=False
    ),
    "sdr": irs.SDR(randomizations=50, seed=1, tolerance=1e-5, max_iterations=9999, max_size=20),
    "multi": irs.MultiStart(restarts=8, seed=1, gap=1e-5),
    "proof": irs.BranchAndBound(gap=1e-5, time_limit=50, max_cells=10_000),
    "mine": Spectral(0.25),
    "random": "random",
    "none": "no-irs",
}
STUDIES = {
    "finished": {"scenarios": SCENARIOS, "solvers": SOLVERS, "draws": 3, "seed": 4} | POWERS,
    "half": {
        "scenarios": SCENARIOS[:2],
        "solvers": ["manifold", "fixed-point", "multistart", "global", "random", "no-irs"],
        "draws": 4,
        "bits": 2,
        "chunk_size": 2,
    },
}


def designs():
    channel = SCENARIOS[0].sample(count=6, seed=2, start=1)
    grid = irs.Channel(G=channel.G[:3, None], h_r=channel.h_r.reshape(3, 2, 6), h=channel.h[0])
    return {
        "link": irs.optimize(channel=channel[0], solver="global", progress=True, **POWERS),
        "draws": irs.optimize(channel, initial_phases=np.zeros(6)),
        "grid": irs.optimize(grid, "multistart", bits=2),
        "direct": irs.no_irs(channel=channel[:1], **POWERS),
        "random": irs.random_phases(channel=channel, seed=3, **POWERS),
        "given": irs.evaluate(channel=channel, phases=np.arange(6), **POWERS),
    }


def use_designs():
    for name, design in designs().items():
        for suffix in ("npz", "mat", "csv"):
            irs.save_design(design=design, path=f"{name}.{suffix}", overwrite=False)
        names = "reflection phases beamformer gain snr spectral_efficiency upper_bound status"
        names += " converged iterations levels method power_dbm noise_dbm bits"
        copy = irs.Design(*(getattr(design, name) for name in names.split()))
        yield f"gain of {name}", copy.gain


def use_channels():
    for k, scenario in enumerate(SCENARIOS):
        channel = scenario.sample(2, 5, start=3)
        yield (
            f"draws {k}",
            np.hstack([channel.G.reshape(2, -1), channel.h_r, channel.h]).view(float),
        )
    yield "sizes", [*channel.shape, len(channel), channel.elements, channel.antennas]
    cascade = irs.Channel.from_cascade(cascade=channel.h_r.conj()[..., None] * channel.G, h=None)
    yield "bound", irs.upper_bound(subject=cascade, tolerance=1e-8, max_iterations=9999)
    yield "subclass", irs.optimize(channel, Counted()).iterations


def use_problems():
    link = SCENARIOS[0].sample(1)[0]
    factored = irs.UnitModulusProblem.from_factor(C=link.G, d=link.h)
    dense = irs.UnitModulusProblem(A=factored.A @ np.eye(factored.size), b=factored.b)
    x = dense.spectral_start()
    yield "R", abs(link.problem().R @ np.ones(7))
    yield "cost", [dense.cost(x=x), dense.value(x=x), irs.upper_bound(dense, tolerance=1e-8)]
    yield (
        "derivatives",
        abs(dense.euclidean_gradient(x=x) + dense.euclidean_hessian(x, direction=x)),
    )
    for label, solver in list(SOLVERS.items())[:6]:
        solution = solver.solve(problem=factored, initial_point=x)
        assert isinstance(solution, irs.Solution)
        assert solution.converged
        assert solution.status in ("optimal", "converged")
        assert solution.upper_bound >= solution.value
        assert (solution.point.shape, solution.history) == ((6,), None)
        yield f"value by {label}", solution.value
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert len(irs.ManifoldCG(max_iterations=1, history=True).solve(dense).history) == 2
    assert [warning.category for warning in caught] == [irs.ConvergenceWarning]
    assert issubclass(irs.SolverError, RuntimeError)
    names = "OPTIMAL CONVERGED ITERATION_LIMIT TIME_LIMIT MEMORY_LIMIT STALLED"
    assert all(irs.Status[name] == name.lower().replace("_", " ") for name in names.split())

    problem = factored.to_pymanopt(backend="autograd", normalize=True)
    check = irs.check_derivatives(problem=problem, seed=1)
    assert check.passed
    assert min(check.gradient_slope, check.hessian_slope) > 1.7, check.message
    end = pymanopt.optimizers.TrustRegions(verbosity=0).run(problem, initial_point=x).point
    yield "trust regions", factored.value(end)
    yield "point", irs.ComplexCircle(n=2, m=3, rng=np.random.default_rng(0)).random_point().real


def command(line):
    arguments = [sys.executable, "-m", "irs_manifold", *line.split()]
    return subprocess.run(arguments, capture_output=True, text=True, check=True).stdout


def use_files():
    channel = SCENARIOS[0].sample(4)
    G, h_r, h = np.moveaxis(channel.G, 0, -1), channel.h_r.T, channel.h.T
    savemat("in.mat", {"BI": G, "IU": h_r, "BU": h})
    np.savez("in.npz", C=channel.G)
    loaded = irs.load_channel(["in.mat"], "BI", "IU", "BU", layout="draws-last", max_bytes=1e6)
    yield "loaded", irs.no_irs(loaded).gain
    loaded = irs.load_channel(
        path_or_paths="in.npz", h=None, cascade="C", direct_row=True, convention="paper"
    )
    yield "cascade", irs.no_irs(loaded).gain
    assert command("--version").strip() == irs.__version__
    keys = "elements antennas links power_dbm noise_dbm converged mean_gain mean_gain_no_irs"
    keys += " mean_spectral_efficiency mean_spectral_efficiency_no_irs"
    others = "shape layout convention direct_link solver bits mean_upper_bound output"
    for line in [
        "in.mat --G BI --h-r IU --h BU --layout draws-last --convention plain --max-gib 1",
        "in.mat --G BI --h_r IU --no-direct --solver multistart --bits 1 --output in.csv --force",
        "in.npz --cascade C --direct-row --power-dbm 3 --noise-dbm -60",
        "in.npz --cascade C --no-direct-row",
    ]:
        report = json.loads(command(f"solve {line} --json"))
        assert set(others.split()) <= set(report)
        yield line, [report[key] for key in keys.split()]
    for suffix in ("mat", "npz", "csv"):
        Path(f"in.{suffix}").unlink()


def use_studies():
    for name, options in STUDIES.items():
        result = irs.sweep(**options, workers=1, output=name, progress=False)
        again = irs.SweepResult.load(folder=name)
        assert isinstance(again, irs.SweepResult)
        assert (again.scenarios, again.solvers) == (tuple(options["scenarios"]), result.solvers)
        keys = "scenarios solvers draws seed power_dbm noise_dbm bits chunk_sizes"
        assert set(keys.split()) <= set(again.settings)
        assert again.seconds.shape == again.mean.shape == again.iterations.shape[:2]
        assert again.converged.all()
        assert (again.upper_bound >= again.gain).all()
        yield f"rates of {name}", again.spectral_efficiency
        yield f"interval of {name}", again.confidence_interval(level=0.9)
        result.save_csv(path=f"{name}-means.csv", overwrite=True)
    for name in ("scenario0-draws2-3", "scenario1-draws0-1"):
        Path("half", f"{name}.npz").unlink()


def main():
    parts = use_designs, use_channels, use_problems, use_files, use_studies
    numbers = {name: np.asarray(value).tolist() for part in parts for name, value in part()}
    Path("numbers.json").write_text(json.dumps(numbers))


if __name__ == "__main__":
    main()
