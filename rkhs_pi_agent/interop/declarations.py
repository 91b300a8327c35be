"""An environment's `control_problem`, and what its wrappers may have done to it."""

import re
import warnings
from collections.abc import Collection
from dataclasses import dataclass, field
from itertools import takewhile
from typing import Any

import gymnasium as gym

from rkhs_pi_agent.data.problem import DECLARABLE, Problem
from rkhs_pi_agent.data.spaces import Spaces
from rkhs_pi_agent.interop.wrappers import attribute, has_attribute, is_wrapper, layers, worker_wrapper_names

# These change no time step, action or reward that the agent learns from.
TRANSPARENT_WRAPPERS = frozenset(
    """Autoreset ClipAction DataCollector DictInfoToList HumanRendering Monitor OrderEnforcing PassiveEnvChecker
    RecordEpisodeStatistics RecordVideo RenderCollection TimeLimit VecCheckNan VecMonitor VecNormalize
    VecVideoRecorder""".split()  # noqa: SIM905
)


@dataclass(frozen=True)
class Declarations:
    values: dict[str, Any] = field(default_factory=dict)
    unverified: frozenset[str] = frozenset()  # keys that a wrapper may have made untrue: only transitions can tell

    def for_problem(self, problem: Problem) -> dict[str, Any]:
        """The values, less an unverified horizon that an agent has already done without."""
        dropped = self.unverified & {"horizon", "time_index"} if problem.as_declared.horizon is None else ()
        return {name: value for name, value in self.values.items() if name not in dropped}

    def held_by(self, problem: Problem) -> "Declarations":
        """With only those keys left to verify on which `problem` agrees."""
        declared, unverified = problem.amended(self.for_problem(problem)), self.unverified
        if any(getattr(declared, name) != getattr(problem, name) for name in ("horizon", "time_index", "deadline")):
            unverified -= {"horizon", "time_index"}
        if not declared.has_control_cost_of(problem):
            unverified -= {"control_cost"}
        return Declarations(self.values, unverified)


def declarations_of(env: Any, spaces: Spaces, overridden: Collection[str] = DECLARABLE) -> Declarations:
    """What `env` declares, less what is plainly void. Dropping a key warns, unless it is `overridden`."""
    declared = attribute(env, "control_problem") or {}
    if not isinstance(declared, dict) or not declared.keys() <= set(DECLARABLE):
        raise ValueError(f"an environment's control_problem must be a dict with keys among {', '.join(DECLARABLE)}")
    declared = dict(declared)
    names, rescaling = _outer_wrappers(env) if declared else (set(), set())
    if not names:
        return Declarations(declared)
    if rescaling and declared.pop("control_cost", None) is not None and "control_cost" not in overridden:
        warnings.warn(
            f"{', '.join(sorted(rescaling))} changes actions or rewards, which voids the environment's control_cost: "
            "it is learned from the rewards instead, unless you pass control_cost=",
            stacklevel=3,
        )
    size = spaces.observation_size
    lost = size == 1 or declared.get("time_index") not in range(-size, size)
    if declared.get("horizon") and (lost or any("FrameStack" in name for name in names)):
        declared = {name: value for name, value in declared.items() if name not in ("horizon", "time_index")}
        if "horizon" not in overridden:
            warnings.warn(
                "a wrapper changes the observation's size, which voids the environment's horizon and leaves a "
                "discounted problem: pass horizon= and time_index=",
                stacklevel=3,
            )
    return Declarations(declared, frozenset(declared))


def _outer_wrappers(env: Any) -> tuple[set[str], set[str]]:
    """The names of those that could void a declaration beneath them, and of those that rescale actions or rewards."""
    outer = list(filter(is_wrapper, takewhile(lambda layer: "control_problem" not in vars(layer), layers(env))))
    remote = worker_wrapper_names(env)
    names = ({type(layer).__name__ for layer in outer} | remote) - TRANSPARENT_WRAPPERS
    rescaling = {type(layer).__name__ for layer in outer if isinstance(layer, gym.ActionWrapper | gym.RewardWrapper)}
    rescaling |= {name for name in names if re.search("Action|Reward", name)}
    # A worker's classes cannot be inspected, but ActionWrapper and RewardWrapper show by their methods.
    if remote & names and (
        has_attribute(env, "reward") or (has_attribute(env, "action") and "ClipAction" not in remote)
    ):
        rescaling |= remote
    return names, rescaling & names
