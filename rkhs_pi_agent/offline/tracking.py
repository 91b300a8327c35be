"""Solving for a tracker from a log: with the cost known, and no bolder than its margins allow."""

from dataclasses import replace
from typing import Any

from rkhs_pi_agent.offline.doubts import has_margin
from rkhs_pi_agent.offline.judging import Judging
from rkhs_pi_agent.offline.plant_log import PlantLog
from rkhs_pi_agent.offline.report import Loops
from rkhs_pi_agent.offline.signals import VALIDATION
from rkhs_pi_agent.training.learner import Learner
from rkhs_pi_agent.training.state import ExplorationState
from rkhs_pi_agent.tuning import TUNING

CALMER = (0.02, 0.06, 0.2)  # values of `Regulation.calm`
TRACKING = replace(
    TUNING,
    # The path integral starts from LQR, and a longer search has nothing but the model's errors left to find.
    schedule=replace(TUNING.schedule, max_iterations=25),
    # A plant's own log has its loads in it, so the predictor already follows them.
    memory=replace(TUNING.memory, disturbance_rate=0.05, smoothing=VALIDATION.smoothing),
)


def tracking_settings(log: PlantLog) -> dict[str, Any]:
    """Keywords of the agent. A logged PID moves with its error, so a learned reward would blame the moves for that."""
    if not (log.set_points and log.track):
        return {}
    if log.set_points.weights[len(log.columns.observations) :].any():
        return {"tuning": TRACKING}
    aims = replace(log.set_points, followed=log.track)
    return {"tuning": TRACKING, "cost": lambda states, step: -aims.rewards(states, states[:, :0]), "control_cost": 0}


def calm_until_robust(judging: Judging) -> Loops | None:
    """Solve again for ever smaller moves, unless the user has priced them. Returns the last controller's loops."""
    learner, loops = judging.learner, judging.loops()
    for calm in CALMER if judging.log.track and learner.problem.requirements.move_cost is None else ():
        if loops is None or has_margin(loops.fitted):
            break
        _solve_again(learner, calm)
        loops = judging.loops()
    return loops


def _solve_again(learner: Learner, calm: float) -> None:
    """On the same model, but not from the same policy."""
    solution, tuning = learner.solution, learner.tuning
    assert solution and solution.model
    learner.exploration = ExplorationState(solution.seen, replace(solution.controller, policy=None), solution.model)
    learner.tuning, learner.candidates = replace(tuning, regulation=replace(tuning.regulation, calm=calm)), ()
    learner.solve()
