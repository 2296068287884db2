"""A solver of your own, plugged into `optimize` and a sweep."""

from dataclasses import dataclass

import numpy as np

import irs_manifold as irs


@dataclass
class CoordinateAscent(irs.Solver):
    """Give each entry of P1's v = (x, t) in turn its best phase, with the others fixed."""

    tolerance: float = 1e-10
    max_iterations: int = 1000

    def _solve(
        self, problem: irs.UnitModulusProblem, initial_point: np.ndarray | None
    ) -> irs.Solution:
        R = problem.R @ np.eye(problem.size + 1)
        np.fill_diagonal(R, 0)
        x = problem.spectral_start() if initial_point is None else initial_point
        v, value = np.append(x, 1), problem.value(x)
        for iteration in range(1, self.max_iterations + 1):
            for i, row in enumerate(R):
                v[i] = np.exp(1j * np.angle(row @ v))
            x = v[:-1] / v[-1]
            previous, value = value, problem.value(x)
            if value - previous <= self.tolerance * abs(value):
                return irs.Solution(x, value, iteration, irs.Status.CONVERGED)
        return irs.Solution(x, value, self.max_iterations, irs.Status.ITERATION_LIMIT)


def main() -> irs.SweepResult:
    print(irs.optimize(irs.Scenario().sample(20), CoordinateAscent()), end="\n\n")
    scenarios = [irs.Scenario(elements=M, antennas=4) for M in (8, 16)]
    result = irs.sweep(scenarios, {"mine": CoordinateAscent(), "optimum": "global"}, draws=30)
    print(result)
    return result


if __name__ == "__main__":
    main()
