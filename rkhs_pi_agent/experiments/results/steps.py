"""The section for the steps to solve a task, beside model-free algorithms whose curves are stored with the manual."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from math import inf
from statistics import median

from rkhs_pi_agent.experiments.baselines.algorithms import AGENT
from rkhs_pi_agent.experiments.measurements import report
from rkhs_pi_agent.experiments.measurements.curves import learning_curve
from rkhs_pi_agent.experiments.results.cells import NOT_MEASURED, Row, number, table
from rkhs_pi_agent.experiments.results.section import Section
from rkhs_pi_agent.experiments.results.series import Runs, Series
from rkhs_pi_agent.experiments.tasks import BENCHMARK

Curve = Sequence[report.Point]


@dataclass(frozen=True, kw_only=True)
class StepsToSolve(Section):
    def series(self) -> dict[str, Series]:
        folder, seeds = self.setup.out / "benchmark", self.setup.seeds(self.seeds)
        return {
            env: Series(partial(learning_curve, env, AGENT, {}, task.steps), folder / env, seeds)
            for env, task in BENCHMARK.items()
        }

    def figures(self) -> str:
        rivals = report.read_curves(self.setup.baselines / report.TABLE)
        return table(
            {"Task": env, **self._own(env, runs)}
            | {name: _steps_to_solve(list(curves.values())) for name, curves in rivals[env].items()}
            for env, runs in self.saved().items()
        )

    def _own(self, env: str, runs: Runs) -> Row:
        curves = [[report.Point(env, AGENT, run["seed"], **point) for point in run["curve"]] for run in runs]
        if not curves:
            return {"The agent": NOT_MEASURED}
        worst = _steps_to_solve([max(curves, key=_first_solved)]) * (len(curves) > 1)
        return {"The agent": _steps_to_solve(curves), "Its worst seed": worst}


def _first_solved(curve: Curve) -> float:
    return next((point.steps for point in curve if point.solved), inf)


def _steps_to_solve(curves: Sequence[Curve]) -> str:
    if (steps := median(map(_first_solved, curves))) < inf:
        return f"{steps:,.0f}"
    cap = min(curve[-1].steps for curve in curves if _first_solved(curve) == inf)
    return f"> {cap:,}: {number(median(curve[-1].score for curve in curves))}"
