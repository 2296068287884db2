"""Phase optimisation for intelligent reflecting surfaces, as a Pymanopt plugin.

Start with `optimize`, `Channel` and `Scenario`, or with `ComplexCircle` for your own problem.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

if _TYPE_CHECKING:
    from .derivatives import check_derivatives as check_derivatives
    from .files.load import load_channel as load_channel
    from .files.save import save_design as save_design
    from .manifold import ComplexCircle as ComplexCircle
    from .problem import UnitModulusProblem as UnitModulusProblem
    from .solvers.base import ConvergenceWarning as ConvergenceWarning
    from .solvers.base import Solution as Solution
    from .solvers.base import Solver as Solver
    from .solvers.base import SolverError as SolverError
    from .solvers.base import Status as Status
    from .solvers.branch_and_bound import BranchAndBound as BranchAndBound
    from .solvers.fixed_point import FixedPoint as FixedPoint
    from .solvers.manifold_cg import ManifoldCG as ManifoldCG
    from .solvers.multistart import MultiStart as MultiStart
    from .solvers.sdr import SDR as SDR
    from .studies.result import SweepResult as SweepResult
    from .studies.run import sweep as sweep
    from .wireless.channel import Channel as Channel
    from .wireless.design import Design as Design
    from .wireless.design import evaluate as evaluate
    from .wireless.design import no_irs as no_irs
    from .wireless.design import random_phases as random_phases
    from .wireless.optimize import optimize as optimize
    from .wireless.optimize import upper_bound as upper_bound
    from .wireless.scenario import Scenario as Scenario

__version__ = "0.1.0"

# Names load on first use. Pymanopt imports JAX, PyTorch and TensorFlow wherever they are
# installed, and `irs-manifold --help` should not wait for that.
_MODULES = {
    "derivatives": ["check_derivatives"],
    "files.load": ["load_channel"],
    "files.save": ["save_design"],
    "manifold": ["ComplexCircle"],
    "problem": ["UnitModulusProblem"],
    "solvers": ["BranchAndBound", "FixedPoint", "ManifoldCG", "MultiStart", "SDR"],
    "solvers.base": ["ConvergenceWarning", "Solution", "Solver", "SolverError", "Status"],
    "studies.result": ["SweepResult"],
    "studies.run": ["sweep"],
    "wireless.channel": ["Channel"],
    "wireless.design": ["Design", "evaluate", "no_irs", "random_phases"],
    "wireless.optimize": ["optimize", "upper_bound"],
    "wireless.scenario": ["Scenario"],
}
__all__ = sorted(name for names in _MODULES.values() for name in names)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


if not _TYPE_CHECKING:  # a type checker should still flag a misspelt name

    def __getattr__(name: str) -> object:
        for module, names in _MODULES.items():
            if name in names:
                globals()[name] = getattr(_import_module(f".{module}", __name__), name)
                return globals()[name]
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
