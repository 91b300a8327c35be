"""A learner for a new task or new settings, from the transitions of an old one."""

import warnings
from collections.abc import Sequence
from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np

from rkhs_pi_agent.data.buffer import Buffer
from rkhs_pi_agent.data.problem import DECLARABLE, Problem
from rkhs_pi_agent.data.requirements import REQUIREMENTS
from rkhs_pi_agent.diagnosis.verdict import Verdict
from rkhs_pi_agent.model.finite_horizon.costs import GivenCost
from rkhs_pi_agent.model.finite_horizon.model import Model
from rkhs_pi_agent.model.finite_horizon.skill import SkillSpace, learn_skill
from rkhs_pi_agent.numerics.arrays import Array, CostFunction
from rkhs_pi_agent.settings import NETWORK_SETTINGS, Settings
from rkhs_pi_agent.training.learner import Learner
from rkhs_pi_agent.training.state import ExplorationState, Solution


def retargeted(
    old: Learner, cost: CostFunction | None, declarations: dict[str, Any] | None, demonstrations: Sequence[Any] | None
) -> tuple[Learner, SkillSpace | None]:
    """With a `cost` it is solved, under that and the skill of any `demonstrations`."""
    solution, model = _solved_model(old)
    learner = _forget_task(old, solution, model, declarations)
    skill = None if demonstrations is None else _infer_skill(demonstrations, learner.problem, model)
    if cost is not None:
        learner.cost = with_skill(cost, skill)
        learner.solve()
    return learner, skill


def _solved_model(learner: Learner) -> tuple[Solution, Model]:
    """The present solution and a control-affine model, which is fitted if the solution has none."""
    solution = learner.solution
    if solution is None:
        raise ValueError("there is nothing to retarget yet: call learn(), or observe() and refit()")
    if isinstance(solution.model, Model):
        return solution, solution.model
    model = learner.control_affine_model()
    return replace(solution, seen=learner.seen, model=model) if learner.problem.horizon else solution, model


def _forget_task(old: Learner, solution: Solution, model: Model, declarations: dict[str, Any] | None) -> Learner:
    """Keep the transitions without their costs, and the old model and plan as first guesses."""
    buffer, transitions = Buffer(old.buffer.capacity), old.buffer.transitions
    buffer.extend(replace(transitions, costs=np.full(len(transitions), np.nan)))
    exploration = old.exploration
    if old.problem.horizon:
        controller = exploration.controller if exploration else replace(solution.controller, policy=None)
        exploration = ExplorationState(solution.seen, controller, model)
    # A new environment that declares no control cost has its own learned, along with the state cost.
    problem = old.problem if declarations is None else old.problem.amended({"control_cost": None} | declarations)
    if (problem.horizon, problem.time_index) != (old.problem.horizon, old.problem.time_index):
        raise ValueError(
            f"the new environment's horizon and time_index are {problem.horizon} and {problem.time_index}: "
            f"retarget needs the agent's, {old.problem.horizon} and {old.problem.time_index}"
        )
    same_control_cost = problem.has_control_cost_of(old.problem)
    if not same_control_cost and declarations and "control_cost" in declarations and "dt" not in declarations:
        warnings.warn(
            "the new environment declares no dt, so its control_cost is for dt=1 and differs from the agent's: "
            "if that is not meant, add dt to its control_problem",
            stacklevel=3,
        )
    return replace(
        old,
        problem=problem,
        buffer=buffer,
        cost=None,
        exploration=exploration if same_control_cost else None,
        solution=replace(solution, verdict=Verdict()),
        candidates=(),
        inherited=model,
        inherited_control_cost=model.control_cost.without_state_cost(),
        task_began=old.seen,
    )


def reconfigure(old: Learner, changes: dict[str, Any]) -> Learner:
    """Solve the same transitions again under other settings or declarations."""
    declarations = {name: value for name, value in changes.items() if name in (*DECLARABLE, *REQUIREMENTS)}
    if ("dt" in changes) != ("control_cost" in changes):
        raise ValueError("dt and control_cost are saved as their product: to change either, pass both")
    settings = Settings.from_keywords(
        asdict(old.settings) | {name: changes[name] for name in changes.keys() - declarations.keys()}
    )
    exploration = (
        None
        if declarations or (settings.gamma, settings.history) != (old.settings.gamma, old.settings.history)
        else old.exploration
    )
    new = replace(
        old, problem=old.problem.amended(declarations), settings=settings, exploration=exploration, candidates=()
    )
    if len(new.buffer) and changes.keys() - NETWORK_SETTINGS - {
        "buffer_size",
        "exploration",
        "exploration_std",
        "authority",
    }:
        new.solve()
    return new


def _infer_skill(demonstrations: Sequence[Any], problem: Problem, model: Model) -> SkillSpace:
    """The skill which `demonstrations`, each a sequence of observations, share."""
    flattened = [problem.spaces.flatten(path) for path in demonstrations]
    if not flattened or not all(batched and len(rows) > 1 for rows, batched in flattened):
        raise ValueError("demonstrations must be a list of paths, each a batch of two or more observations")
    if not model.temperature:
        raise ValueError("a skill is inferred from how demonstrations resist noise, and this environment has none")
    paths = [problem.states(rows) for rows, _ in flattened]
    return learn_skill(paths, model.dynamics.noise[: paths[0].shape[1]], model.temperature)


def with_skill(cost: CostFunction, skill: SkillSpace | None) -> GivenCost:
    return GivenCost(partial(_total, GivenCost(cost), skill) if skill else cost)


def _total(cost: GivenCost, skill: SkillSpace, states: Array, step: int) -> Array:
    return cost(states, step) + skill(states, step)
