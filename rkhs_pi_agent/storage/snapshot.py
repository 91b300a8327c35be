"""An agent as a manifest and named arrays, in the present version of the format.

Every string here is a name in users' files. Changing one needs a new `archive.VERSION` and a migration.
"""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from rkhs_pi_agent.data.actions import ActionSet
from rkhs_pi_agent.data.buffer import Buffer, Transitions, actors_of
from rkhs_pi_agent.data.control_cost import ActionCost
from rkhs_pi_agent.data.normalization import Normalization
from rkhs_pi_agent.data.parts import LEAVES, Keys, Part, Position
from rkhs_pi_agent.data.problem import Clock, Problem
from rkhs_pi_agent.data.requirements import Requirements
from rkhs_pi_agent.data.spaces import Spaces
from rkhs_pi_agent.diagnosis.verdict import Verdict
from rkhs_pi_agent.model.finite_horizon.costs import GivenCost, missing_cost
from rkhs_pi_agent.model.finite_horizon.skill import SkillSpace
from rkhs_pi_agent.settings import Settings, number, whole_number
from rkhs_pi_agent.storage.archive import Manifest
from rkhs_pi_agent.storage.controller_arrays import read_around_policy, write_around_policy
from rkhs_pi_agent.storage.kinds import POLICY_KINDS, WARM_START_KINDS, NewerFileError, kind_named, kind_of
from rkhs_pi_agent.storage.tree import Tree, from_numbered, numbered
from rkhs_pi_agent.training.learner import Learner
from rkhs_pi_agent.training.state import Solution

SETTINGS = (
    *("estimator", "gamma", "rank", "buffer_size", "exploration", "exploration_std", "history", "authority"),
    *("operator", "weights", "bandwidth", "act_by", "phi", "fallback", "mirror"),
)
"""The released keywords of `RKHSPI`. One that a file lacks takes its default, so adding one needs no new version."""


@dataclass(frozen=True)
class Snapshot:
    """An agent without its environment. Once read, its learner has `missing_cost` in place of a cost function."""

    learner: Learner
    num_timesteps: int
    random_state: Mapping[str, Any]
    normalization: Normalization | None
    skill: SkillSpace | None = None  # the demonstrated part of a given cost


def write_snapshot(snapshot: Snapshot) -> tuple[Manifest, Tree]:
    manifest, arrays = _write_durable(snapshot)
    if solution := snapshot.learner.solution:
        kind = kind_of(solution.policy, POLICY_KINDS)
        arrays["policy"] = kind.write(solution.policy)
        arrays["controller"] = write_around_policy(solution.controller)
        manifest["verdict"] = {name: value for name, value in asdict(solution.verdict).items() if value == value}
        manifest["policy"] = {
            "kind": kind.name,
            "version": kind.version,
            "transitions_seen": solution.seen,
            "gamma": solution.discount,
            "time_origin": solution.controller.clock.origin,
            "time_per_step": solution.controller.clock.tick,
        }
    if warm_start := snapshot.learner.warm_start():
        kind = kind_of(warm_start, WARM_START_KINDS)
        arrays["warm_start"] = kind.write(warm_start)
        manifest["warm_start"] = {"kind": kind.name, "version": kind.version}
    return manifest, arrays


def read_snapshot(manifest: Manifest, arrays: Tree) -> Snapshot:
    snapshot = _read_durable(manifest, arrays)
    if "policy" in manifest or "policy" in arrays:
        snapshot.learner.solution = _read_solution(manifest, arrays, snapshot.learner.problem)
    entry = manifest.get("warm_start")
    if entry and (kind := kind_named(entry["kind"], entry["version"], WARM_START_KINDS)):
        snapshot.learner.restore(kind.read(arrays["warm_start"], snapshot.learner.problem))
    return snapshot


def _read_solution(manifest: Manifest, arrays: Tree, problem: Problem) -> Solution:
    entry = manifest["policy"]
    kind = kind_named(entry["kind"], entry["version"], POLICY_KINDS)
    if kind is None:
        raise NewerFileError(f"this release has no policy of kind {entry['kind']!r}, version {entry['version']!r}")
    clock = Clock(*(number(name, entry[name], -1e300, 1e300) for name in ("time_origin", "time_per_step")))
    discount = number("gamma", entry["gamma"], 0, 1)
    controller = read_around_policy(arrays.get("controller", {}), problem, clock, kind.read(arrays["policy"]))
    return Solution(
        _count(entry, "transitions_seen"), discount, controller, None, Verdict(**manifest.get("verdict", {}))
    )


def _write_durable(snapshot: Snapshot) -> tuple[Manifest, Tree]:
    learner, problem, scaling = snapshot.learner, snapshot.learner.problem, snapshot.normalization
    parts, action = problem.spaces.observation, problem.spaces.action
    manifest = {
        "spaces": {
            "observation": [{"keys": part.keys, **_write_part(part)} for part in parts],
            "action": _write_part(action),
        },
        "problem": {
            "horizon": problem.as_declared.horizon,
            "time_index": problem.as_declared.time_index,
            "cost_was_given": learner.cost is not None,
        },
        "settings": {name: getattr(learner.settings, name) for name in SETTINGS},
        "counters": {
            "transitions_seen": learner.seen,
            "task_began": learner.task_began,
            "interventions": learner.interventions,
            "num_timesteps": snapshot.num_timesteps,
        },
        "random": {"seed": learner.seed, "state": snapshot.random_state},
    }
    arrays = {
        "spaces": {
            "observation": numbered({"low": part.low, "high": part.high} for part in parts),
            "action": {"low": action.low, "high": action.high},
        },
        "problem": {
            "control_cost": _write_control_cost(problem.control_cost),
            "inherited_control_cost": _write_control_cost(learner.inherited_control_cost),
            "skill": _write_skill(snapshot.skill),
            **_write_requirements(problem.requirements),
        },
        "normalization": scaling and {"mean": scaling.mean, "std": scaling.std, "padded": scaling.padded or None},
        "transitions": _write_transitions(learner.buffer.transitions) if len(learner.buffer) else None,
    }
    return manifest, arrays


def _read_durable(manifest: Manifest, arrays: Tree) -> Snapshot:
    if unknown := manifest["settings"].keys() - SETTINGS:
        raise NewerFileError(f"this release has no setting {min(unknown)!r}")
    settings, spaces = Settings(**manifest["settings"]), _read_spaces(manifest["spaces"], arrays["spaces"])
    declared, costs, counters = manifest["problem"], arrays.get("problem", {}), manifest["counters"]
    problem = Problem.declare(spaces, horizon=declared["horizon"], time_index=declared["time_index"])
    learner = Learner(
        replace(
            problem, control_cost=_read_control_cost(costs.get("control_cost")), requirements=_read_requirements(costs)
        ),
        settings,
        _count(manifest["random"], "seed"),
        Buffer(settings.buffer_size),
        seen=_count(counters, "transitions_seen"),
        cost=GivenCost(missing_cost) if declared["cost_was_given"] else None,
        inherited_control_cost=_read_control_cost(costs.get("inherited_control_cost")),
        task_began=_count(counters, "task_began"),
        interventions=_count({"interventions": 0} | counters, "interventions"),
    )
    if "transitions" in arrays:
        learner.buffer.extend(_read_transitions(arrays["transitions"], spaces))
    scaling = arrays.get("normalization")
    normalization = Normalization(scaling["mean"], scaling["std"], "padded" in scaling) if scaling else None
    skill = _read_skill(costs.get("skill"))
    return Snapshot(learner, _count(counters, "num_timesteps"), manifest["random"]["state"], normalization, skill)


def _read_spaces(entry: Manifest, bounds: Tree) -> Spaces:
    pairs = zip(entry["observation"], from_numbered(bounds["observation"]), strict=True)
    parts = tuple(_read_part(part, box, _read_keys(part["keys"])) for part, box in pairs)
    return Spaces(parts, ActionSet(_read_part(entry["action"], bounds["action"], ())))


def _write_part(part: Part) -> Manifest:
    """`positions` are those of its keys that are places in a Tuple."""
    positions = [at for at, key in enumerate(part.keys) if isinstance(key, Position)]
    return {"dtype": part.dtype, "kind": part.kind, "positions": positions}


def _read_part(entry: Manifest, bounds: Tree, keys: Keys) -> Part:
    keys = tuple(Position(key) if at in entry.get("positions", ()) else key for at, key in enumerate(keys))
    if (kind := entry.get("kind", "Box")) not in [each.__name__ for each in LEAVES]:
        raise NewerFileError(f"this release has no space of kind {kind!r}")
    return Part(keys, bounds["low"], bounds["high"], entry["dtype"], kind)


def _read_keys(keys: Any) -> Keys:
    """JSON has made a list of each tuple."""
    if not isinstance(keys, list) or any(isinstance(key, dict) for key in keys):
        raise ValueError("an observation's keys must be a list of strings, numbers or such lists")
    return tuple(_read_keys(key) if isinstance(key, list) else key for key in keys)


def _write_requirements(required: Requirements) -> Tree:
    limits = {"entries": np.array(list(required.limits)), "bounds": np.array(list(required.limits.values()))}
    return {
        "track": np.array(list(required.track.items())) if required.track else None,
        "limits": limits if required.limits else None,
        "max_rate": required.max_rate,
        "move_cost": required.move_cost,
    }


def _read_requirements(arrays: Tree) -> Requirements:
    limits = arrays.get("limits", {"entries": (), "bounds": ()})
    return Requirements(
        {int(output): int(set_point) for output, set_point in arrays.get("track", ())},
        {
            int(entry): (float(low), float(high))
            for entry, (low, high) in zip(limits["entries"], limits["bounds"], strict=True)
        },
        arrays.get("max_rate"),
        arrays.get("move_cost"),
    )


def _write_control_cost(cost: ActionCost | None) -> Tree | None:
    return {"constant": cost.base, "gradient": cost.slope, "hessian": cost.curvature} if cost else None


def _read_control_cost(arrays: Tree | None) -> ActionCost | None:
    return ActionCost(arrays["constant"], arrays["gradient"], arrays["hessian"]) if arrays else None


def _write_skill(skill: SkillSpace | None) -> Tree | None:
    if skill is None:
        return None
    bases = {"centre": skill.centre, "free": skill.wide, "constrained": skill.thin}
    return bases | {"surface": skill.surface, "weights": skill.weights}


def _read_skill(arrays: Tree | None) -> SkillSpace | None:
    names = "centre", "free", "constrained", "surface", "weights"
    return SkillSpace(*(arrays[name] for name in names)) if arrays else None


def _write_transitions(transitions: Transitions) -> Tree:
    return {
        "observations": transitions.observations,
        "actions": transitions.actions,
        "action_means": transitions.action_means,
        "action_stds": transitions.action_stds,
        "rewards": -transitions.costs,
        "next_observations": transitions.next_observations,
        "episode_starts": transitions.first,
        "terminated": transitions.terminated,
        "truncated": transitions.truncated,
        "actors": transitions.actors,
    }


def _read_transitions(arrays: Tree, spaces: Spaces) -> Transitions:
    def column(name: str, dtype: type, *width: int) -> Any:
        shape = (len(arrays["rewards"]), *width)
        if arrays[name].shape != shape:
            raise ValueError(f"transitions/{name} has shape {arrays[name].shape}, not {shape}")
        return arrays[name].astype(dtype, copy=False)

    return Transitions(
        observations=column("observations", float, spaces.observation_size),
        actions=column("actions", float, spaces.action_size),
        action_means=column("action_means", float, spaces.action_size),
        action_stds=column("action_stds", float, spaces.action_size),
        costs=-column("rewards", float),
        next_observations=column("next_observations", float, spaces.observation_size),
        first=column("episode_starts", bool),
        terminated=column("terminated", bool),
        truncated=column("truncated", bool),
        actors=column("actors", np.int32) if "actors" in arrays else actors_of(arrays["action_stds"]),
    )


def _count(entry: Manifest, name: str) -> int:
    return whole_number(name, entry[name], 0, 2**53)
