"""What is checked before a fit: that the declarations hold, and that the transitions can teach."""

import warnings
from dataclasses import replace

import numpy as np

from rkhs_pi_agent.diagnosis import excitation
from rkhs_pi_agent.diagnosis.declarations import contradicts_control_cost, horizon_contradiction
from rkhs_pi_agent.diagnosis.findings import Diagnosis, DiagnosisWarning
from rkhs_pi_agent.diagnosis.held_out import MIN_ROWS
from rkhs_pi_agent.diagnosis.violations import unreachable_set_point
from rkhs_pi_agent.interop.declarations import Declarations
from rkhs_pi_agent.training.learner import Learner


def checked_refit(learner: Learner, declarations: Declarations) -> bool:
    """Fit both controllers, if the transitions can teach, and return whether they can. Warns of what is wrong."""
    if teaches := can_teach(learner, stacklevel=4):
        drop_untrue_declarations(learner, declarations)
        learner.refit()
        learner.solve()
    if teaches or learner.violations:
        warn_of_findings(learner, diagnose=False, stacklevel=4)
    return teaches


def drop_untrue_declarations(learner: Learner, declarations: Declarations) -> None:
    """Drop those of the environment's that this task's transitions contradict, and the fits made under them."""
    if not declarations.unverified or learner.seen - learner.task_began < 2 or not len(learner.buffer):
        return
    problem, transitions = learner.problem, learner.buffer.transitions[learner.task_began - learner.seen :]
    causes = []
    if {"horizon", "time_index"} <= declarations.unverified and (
        cause := horizon_contradiction(problem.as_declared, transitions, declarations.values.get("dt", 1.0))
    ):
        causes.append(f"horizon ({cause}): pass horizon= and time_index=")
        problem = replace(problem, horizon=None, time_index=None, deadline=None)
    declared = problem.control_cost if "control_cost" in declarations.unverified else None
    if declared and contradicts_control_cost(declared, transitions):
        causes.append("control_cost (the rewards charge another): pass control_cost=")
        problem = replace(problem, control_cost=None)
    if not causes:
        return
    message = f"a wrapper has voided the environment's {'; and its '.join(causes)}"
    if learner.settings.estimator == "linear":
        raise ValueError(f"{message}. estimator='linear' cannot do without; the transitions are kept")
    warnings.warn(f"{message}. The agent goes on as if that had not been declared", stacklevel=4)
    if problem.horizon != learner.problem.horizon:
        learner.solution = None  # its states lack the time entry
    learner.problem, learner.exploration, learner.inherited = problem, None, None
    learner.candidates, learner.on_trial = (), None


def can_teach(learner: Learner, stacklevel: int = 3) -> bool:
    """Whether the transitions say anything of the actions' effect. Warns of whatever they cannot say."""
    defect = excitation.defect_in(learner.problem, learner.buffer.transitions)
    if defect:
        outcome = "No policy is fitted from them" if defect.total else "Do not trust the policy"
        warnings.warn(f"{defect.message}. {outcome}; the transitions are kept", stacklevel=stacklevel)
    return not (defect and defect.total)


def warn_of_loose_bounds(learner: Learner) -> None:
    """Bounds in the thousands may be true in the plant's units, so only the transitions can show that they are not."""
    problem = learner.problem
    wide = np.flatnonzero(problem.spaces.action_radius >= excitation.WIDE_BOUND)
    if not len(wide):
        return
    data = learner.buffer.transitions[:2_000]  # the earliest, which explored the whole range
    states, next_states = problem.states(data.observations), problem.states(data.next_observations)
    if symptom := excitation.loose_bounds_symptom(states, data.actions[:, wide], next_states, data.first):
        warnings.warn(
            f"the action bounds, {2 * problem.spaces.action_radius.max():.3g} apart, look like placeholders: "
            f"{symptom}. Exploration scales with the bounds, so set them to the actuator's true limits",
            stacklevel=3,
        )


def warn_of_findings(learner: Learner, diagnose: bool, stacklevel: int = 3) -> None:
    """One warning, of rows left out, of a set point out of reach and, with `diagnose`, of whatever else is wrong."""
    screened = learner.snapshot().screened
    diagnosis = learner.diagnose(refit=False) if diagnose and len(screened.sample) >= MIN_ROWS else None
    if diagnosis is None:
        diagnosis = Diagnosis(np.nan, np.nan, np.nan, np.nan, changed_at=screened.change, violations=learner.violations)
    short = unreachable_set_point(learner.problem, learner.controller.guard, learner.buffer.transitions.observations)
    if sentences := [*filter(None, [screened.warning(), short]), *diagnosis.findings()]:
        warnings.warn(" ".join(sentences), DiagnosisWarning, stacklevel=stacklevel)
