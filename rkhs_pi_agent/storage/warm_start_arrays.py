"""The warm start "models" as named arrays: the fitted models, and the exploration policy."""

from typing import Any

import numpy as np

from rkhs_pi_agent.control.controller import Controller
from rkhs_pi_agent.data.problem import Clock, Problem
from rkhs_pi_agent.linear.policy import LinearSolution
from rkhs_pi_agent.model.discounted.plant import PlantModel
from rkhs_pi_agent.model.finite_horizon.costs import LearnedCost
from rkhs_pi_agent.model.finite_horizon.events import AbruptEvent, Event, SmoothEvent
from rkhs_pi_agent.model.finite_horizon.model import Model
from rkhs_pi_agent.model.finite_horizon.termination import LogisticTermination
from rkhs_pi_agent.solvers.discounted.stationary import StationaryPolicy
from rkhs_pi_agent.solvers.finite_horizon.plan import Plan
from rkhs_pi_agent.storage.controller_arrays import read_around_policy, write_around_policy
from rkhs_pi_agent.storage.model_arrays import (
    read_control_cost,
    read_dynamics,
    read_regression,
    write_control_cost,
    write_dynamics,
    write_regression,
)
from rkhs_pi_agent.storage.policy_arrays import read_linear, read_plan, write_linear, write_plan
from rkhs_pi_agent.storage.stationary_arrays import read_plant, read_stationary, write_plant, write_stationary
from rkhs_pi_agent.storage.tree import Tree, from_numbered, numbered
from rkhs_pi_agent.training.state import Candidate, ExplorationState, Leeway, WarmStart


def write_warm_start(warm_start: WarmStart) -> Tree:
    return {
        "exploration": warm_start.exploration and _write_exploration(warm_start.exploration),
        "solved_model": warm_start.solved and _write_model(warm_start.solved),
        "inherited_model": warm_start.inherited and _write_model(warm_start.inherited),
        "candidates": numbered(map(_write_candidate, warm_start.candidates)),
    }


def read_warm_start(arrays: Tree, problem: Problem) -> WarmStart:
    return WarmStart(
        exploration=_read_exploration(arrays["exploration"], problem) if "exploration" in arrays else None,
        solved=_read_model(arrays["solved_model"]) if "solved_model" in arrays else None,
        inherited=_read_control_affine(arrays["inherited_model"]) if "inherited_model" in arrays else None,
        candidates=tuple(_read_candidate(each, problem) for each in from_numbered(arrays.get("candidates", {}))),
    )


def _write_exploration(exploration: ExplorationState) -> Tree:
    """Its diagnosis is left out: that is only logged, when the fit is made."""
    fitted = {"transitions_seen": exploration.seen, "model": _write_model(exploration.model)}
    leeway = exploration.leeway and {"authority": exploration.leeway.authority, "stds": exploration.leeway.stds}
    return fitted | {"leeway": leeway} | _write_controller(exploration.controller)


def _read_exploration(arrays: Tree, problem: Problem) -> ExplorationState:
    controller, model = _read_controller(arrays, problem), _read_model(arrays["model"])
    leeway = Leeway(float(arrays["leeway"]["authority"]), arrays["leeway"]["stds"]) if "leeway" in arrays else None
    return ExplorationState(int(arrays["transitions_seen"]), controller, model, None, leeway)


def _write_candidate(candidate: Candidate) -> Tree:
    name = np.frombuffer(candidate.name.encode(), np.uint8)
    own = {"name": name, "number": candidate.number, "correction_trust": candidate.correction_trust}
    return own | _write_controller(candidate.controller)


def _read_candidate(arrays: Tree, problem: Problem) -> Candidate:
    name, number, trust = arrays["name"].tobytes().decode(), int(arrays["number"]), float(arrays["correction_trust"])
    return Candidate(name, number, _read_controller(arrays, problem), trust)


def _write_controller(controller: Controller) -> Tree:
    policy = controller.policy
    return write_around_policy(controller) | {
        "time_origin": controller.clock.origin,
        "time_per_step": controller.clock.tick,
        "policy": write_plan(policy) if isinstance(policy, Plan) else None,
        "linear_policy": write_linear(policy) if isinstance(policy, LinearSolution) else None,
        "stationary_policy": write_stationary(policy) if isinstance(policy, StationaryPolicy) else None,
    }


def _read_controller(arrays: Tree, problem: Problem) -> Controller:
    readers = {"policy": read_plan, "linear_policy": read_linear, "stationary_policy": read_stationary}
    policy: Any = next((read(arrays[name]) for name, read in readers.items() if name in arrays), None)
    clock = Clock(float(arrays["time_origin"]), float(arrays["time_per_step"]))
    return read_around_policy(arrays, problem, clock, policy)


def _write_model(model: Model | PlantModel) -> Tree:
    if isinstance(model, PlantModel):
        return {"plant": write_plant(model)}
    return {
        "dynamics": write_dynamics(model.dynamics),
        "control_cost": write_control_cost(model.control_cost),
        "state_cost": _write_cost(model.cost),
        "termination": model.termination and _write_termination(model.termination),
        "temperature": model.temperature,
        "action_noise": model.action_noise,
        "flat_reward": model.flat_reward,
    }


def _read_model(arrays: Tree) -> Model | PlantModel:
    return read_plant(arrays["plant"]) if "plant" in arrays else _read_control_affine(arrays)


def _read_control_affine(arrays: Tree) -> Model:
    return Model(
        dynamics=read_dynamics(arrays["dynamics"]),
        control_cost=read_control_cost(arrays["control_cost"]),
        cost=_read_cost(arrays["state_cost"]),
        termination=_read_termination(arrays["termination"]) if "termination" in arrays else None,
        temperature=float(arrays["temperature"]),
        action_noise=float(arrays["action_noise"]),
        flat_reward=bool(arrays["flat_reward"]),
    )


def _write_cost(cost: LearnedCost) -> Tree:
    events = zip(cost.event_steps, cost.events, strict=True)
    return {
        "running": cost.running and write_regression(cost.running),
        "time_varying": cost.timed,
        "events": numbered(_write_event(event) | {"step": step} for step, event in events),
        "caution": cost.beta,
        "minimum": cost.lowest,
    }


def _read_cost(arrays: Tree) -> LearnedCost:
    events = from_numbered(arrays.get("events", {}))
    return LearnedCost(
        running=read_regression(arrays["running"]) if "running" in arrays else None,
        timed=bool(arrays["time_varying"]),
        event_steps=tuple(int(event["step"]) for event in events),
        events=tuple(map(_read_event, events)),
        beta=float(arrays["caution"]),
        lowest=float(arrays["minimum"]),
    )


def _write_event(event: Event) -> Tree:
    if isinstance(event, SmoothEvent):
        inherited = event.inherited and _write_event(event.inherited)
        return {"regression": write_regression(event.regression), "minimum": event.lowest, "inherited": inherited}
    return {
        "spread": event.spread,
        "points": event.points,
        "costs": event.costs,
        "optimistic_radius": event.radius,
        "pessimistic_radius": event.reach,
        "minimum": event.lowest,
    }


def _read_event(arrays: Tree) -> Event:
    if "regression" in arrays:
        inherited = _read_event(arrays["inherited"]) if "inherited" in arrays else None
        return SmoothEvent(read_regression(arrays["regression"]), float(arrays["minimum"]), inherited)
    radii = float(arrays["optimistic_radius"]), float(arrays["pessimistic_radius"])
    return AbruptEvent(arrays["spread"], arrays["points"], arrays["costs"], *radii, float(arrays["minimum"]))


def _write_termination(termination: LogisticTermination) -> Tree:
    return {
        "centre": termination.centre,
        "spread": termination.spread,
        "coefficients": termination.coefficients,
        "cost": termination.cost and _write_event(termination.cost),
    }


def _read_termination(arrays: Tree) -> LogisticTermination:
    cost = _read_event(arrays["cost"]) if "cost" in arrays else None
    return LogisticTermination(arrays["centre"], arrays["spread"], arrays["coefficients"], cost)
