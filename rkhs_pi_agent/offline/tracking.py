"""Solving for a tracker from a log: with the cost known, and no bolder than its margins allow."""

from dataclasses import replace
from functools import partial
from math import inf
from typing import Any, NamedTuple

from rkhs_pi_agent.offline.doubts import has_margin
from rkhs_pi_agent.offline.judging import Assessment, Judging
from rkhs_pi_agent.offline.plant_log import PlantLog
from rkhs_pi_agent.offline.predictor import parsimonious
from rkhs_pi_agent.offline.signals import VALIDATION
from rkhs_pi_agent.training.learner import Learner
from rkhs_pi_agent.training.state import ExplorationState
from rkhs_pi_agent.tuning import TUNING

DETUNINGS = (4, 9, 14)
TRACKING = replace(
    TUNING,
    # The path integral starts from LQR, and a longer search has nothing but the model's errors left to find.
    schedule=replace(TUNING.schedule, max_iterations=25),
    # A plant's own log has its loads in it, so the predictor already follows them.
    memory=replace(TUNING.memory, disturbance_rate=0.05, smoothing=VALIDATION.smoothing),
    # It starts bold, since the judges calm it if it is fragile. Beyond the errors that the log has, the kernel has
    # learned nothing, so LQR acts there too.
    regulation=replace(TUNING.regulation, calm=0.001, load_radius=inf),
)


class _Merit(NamedTuple):
    """In the order in which controllers are compared."""

    is_robust: bool  # trusted, and with a step of delay to spare: a dead time is seldom known more closely
    is_trusted: bool
    is_stable: bool
    least_return: float


def tracking_settings(log: PlantLog) -> dict[str, Any]:
    """Keywords of the agent. A logged PID moves with its error, so a learned reward would blame the moves for that."""
    if not (log.set_points and log.track):
        return {}
    memory = replace(TRACKING.memory, refine=partial(parsimonious, disturbances=log.disturbances))
    tuning = replace(TRACKING, memory=memory)
    if log.set_points.weights[len(log.columns.observations) :].any():
        return {"tuning": tuning}
    aims = replace(log.set_points, followed=log.track)
    return {"tuning": tuning, "cost": lambda states, step: -aims.rewards(states, states[:, :0]), "control_cost": 0}


def calm_until_robust(judging: Judging) -> Assessment:
    """Solve again for ever smaller moves, unless the user has priced them. The learner keeps the best controller."""
    learner = judging.learner
    tried = [(judging.assess(), learner.solution, learner.candidates)]
    for detuning in DETUNINGS if judging.log.track and learner.problem.requirements.move_cost is None else ():
        if _merit(tried[-1][0]).is_robust:
            break
        _solve_again(learner, detuning)
        tried.append((judging.assess(), learner.solution, learner.candidates))
    best, learner.solution, learner.candidates = max(tried, key=lambda each: _merit(each[0]))
    return best


def _merit(assessment: Assessment) -> _Merit:
    returns, response = assessment.returns, assessment.loops and assessment.loops.fitted
    is_stable = bool(response and has_margin(response))
    is_trusted = is_stable and returns.is_clearly_better
    is_robust = is_trusted and bool(response and response.delay_margin)
    return _Merit(is_robust, is_trusted, is_stable, returns.predicted - returns.uncertainty)


def _solve_again(learner: Learner, detuning: int) -> None:
    """On the same model, but not from the same policy."""
    solution, tuning = learner.solution, learner.tuning
    assert solution and solution.model
    learner.exploration = ExplorationState(solution.seen, replace(solution.controller, policy=None), solution.model)
    if learner.candidates[-1].name == "LQR":  # the path integral has lost once, and would again
        tuning = replace(tuning, schedule=replace(tuning.schedule, max_iterations=1))
    learner.tuning, learner.candidates = replace(tuning, regulation=replace(tuning.regulation, detuning=detuning)), ()
    learner.solve()
