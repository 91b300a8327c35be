"""One way to step a Gymnasium environment, a Gymnasium vector environment or a Stable-Baselines3 VecEnv."""

import warnings
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass
from inspect import signature
from typing import Any, Protocol

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv

from rkhs_pi_agent.data.spaces import Spaces
from rkhs_pi_agent.interop.autoreset import final_observation, gymnasium_step, next_observations, sb3_step
from rkhs_pi_agent.interop.frame_stack import OriginalFrames
from rkhs_pi_agent.interop.hooks import recording
from rkhs_pi_agent.interop.wrappers import find_vec_normalize, is_sb3, layers
from rkhs_pi_agent.numerics.arrays import Array


@dataclass(frozen=True)
class Outcome:
    """One step of n environments."""

    next_states: Array  # where the step led, even if the environment has since reset
    rewards: Array
    terminated: Array
    truncated: Array
    stepped: Array  # False where the call only reset the environment
    known: Array  # False where a reset has hidden where the step led
    new_obs: Any  # the batch of observations, and the infos, as a callback expects them
    infos: Any


class Driver(Protocol):
    count: int

    def observations(self) -> Array:
        """What to act on next, (n, size). It resets whatever needs it."""

    def step(self, actions: Array) -> Outcome: ...


def make_driver(env: Any, spaces: Spaces, rng: np.random.Generator) -> Driver:
    if is_sb3(env):
        return VecEnvDriver(env, spaces, rng)
    return VectorDriver(env, spaces, rng) if isinstance(env, VectorEnv) else SingleDriver(env, spaces, rng)


class SingleDriver:
    """Seeds each episode afresh, so that a run resumed between episodes needs nothing of the old environment."""

    count = 1

    def __init__(self, env: gym.Env[Any, Any], spaces: Spaces, rng: np.random.Generator) -> None:
        self._env, self._spaces, self._rng = env, spaces, rng
        self._current: Array | None = None

    def observations(self) -> Array:
        if self._current is None:
            self._current = self._flatten(_reset(self._env, self._rng), "reset")
        return self._current

    def step(self, actions: Array) -> Outcome:
        self._current = None
        observation, reward, terminated, truncated, info = _five_values(self._env.step(actions[0].copy()))
        try:
            rewards = np.array([float(np.asarray(reward).item())])
            ends = np.array([[bool(terminated)], [bool(truncated)]])
        except (TypeError, ValueError) as error:
            raise ValueError(
                "the environment's step() must return one number as the reward, and one bool each as terminated "
                f"and truncated, got {reward!r}, {terminated!r} and {truncated!r}"
            ) from error
        info = dict(info) if isinstance(info, Mapping) else {}
        if ends.any():
            final = final_observation(info)  # an environment that resets itself puts it there
            observation = observation if final is None else final
            info["terminal_observation"] = deepcopy(observation)
        info["TimeLimit.truncated"] = bool(truncated and not terminated)
        next_state, yes = self._flatten(observation, "step"), np.ones(1, dtype=bool)
        self._current = None if ends.any() else next_state
        return Outcome(next_state, rewards, ends[0], ends[1], yes, yes, self._spaces.unflatten(next_state), [info])

    def _flatten(self, observation: Any, method: str) -> Array:
        try:
            rows = self._spaces.flatten(observation)[0]
        except ValueError as error:
            raise ValueError(f"the environment's {method}() returned a bad observation: {error}") from error
        if len(rows) != 1:
            raise ValueError("the environment returned a batch: make its observations match its observation_space")
        return rows


class VectorDriver:
    """For Gymnasium's vector environments, in each of their autoreset modes."""

    def __init__(self, env: VectorEnv[Any, Any, Any], spaces: Spaces, rng: np.random.Generator) -> None:
        self._env, self._spaces, self.count = env, spaces, env.num_envs
        self._mode = _autoreset_mode(env)
        self._current = spaces.flatten(_reset(env, rng))[0]
        self._ended = np.zeros(self.count, dtype=bool)
        # Without shared memory, AsyncVectorEnv's reset() leaves a pending autoreset to the next step.
        self._may_reset = self._mode is AutoresetMode.NEXT_STEP and not getattr(env.unwrapped, "shared_memory", True)

    def observations(self) -> Array:
        if self._mode is AutoresetMode.DISABLED and self._ended.any():
            self._current = self._spaces.flatten(self._env.reset(options={"reset_mask": self._ended})[0])[0]
            self._ended = np.zeros(self.count, dtype=bool)
        return self._current

    def step(self, actions: Array) -> Outcome:
        with recording(self._env.unwrapped, "step", gymnasium_step) as inner:
            new_obs, _, terminated, truncated, infos = result = _five_values(self._env.step(actions.copy()))
        step, before = gymnasium_step(result), self._current
        self._current = self._spaces.flatten(new_obs)[0]
        next_states, known, stepped = self._current, np.ones(self.count, dtype=bool), ~self._ended
        if self._may_reset:
            stepped, self._may_reset = step.dones | (step.rewards != 0), False
        if self._mode is AutoresetMode.SAME_STEP or any(final is not None for final in step.finals.values()):
            next_states, known = next_observations(self._spaces, before, step, inner[-1] if inner else step)
        else:
            self._ended = step.dones
        terminated, truncated = np.array(terminated, dtype=bool), np.array(truncated, dtype=bool)
        return Outcome(next_states, step.rewards, terminated, truncated, stepped, known, new_obs, infos)


class VecEnvDriver:
    """Steps Stable-Baselines3's whole stack of wrappers, and reports the values from beneath any VecNormalize."""

    def __init__(self, env: Any, spaces: Spaces, rng: np.random.Generator) -> None:
        self._env, self._spaces, self.count = env, spaces, env.num_envs
        normalizer = find_vec_normalize(env)
        self._source = normalizer.venv if normalizer else env
        self._frames = OriginalFrames(env, normalizer)
        env.seed(_draw_seed(rng))
        with recording(self._source, "reset", deepcopy) as original:
            env.reset()
        self._current = spaces.flatten(self._frames.reset(original[-1]))[0]

    def observations(self) -> Array:
        return self._current

    def step(self, actions: Array) -> Outcome:
        with (
            recording(self._env.unwrapped, "step_wait", sb3_step) as inner,
            recording(self._source, "step_wait", sb3_step) as original,
        ):
            new_obs, _, _, infos = result = self._env.step(actions.copy())
        step, before = sb3_step(result) if self._source is self._env else self._frames.step(original[-1]), self._current
        self._current = self._spaces.flatten(step.observations)[0]
        next_states, known = next_observations(self._spaces, before, step, inner[-1] if inner else step)
        truncated = step.dones & np.array([info.get("TimeLimit.truncated", False) for info in infos], dtype=bool)
        stepped = np.ones(self.count, dtype=bool)
        return Outcome(next_states, step.rewards, step.dones & ~truncated, truncated, stepped, known, new_obs, infos)


def _draw_seed(rng: np.random.Generator) -> int:
    return int(rng.integers(2**30))


def _reset(env: Any, rng: np.random.Generator) -> Any:
    """The first observation. An environment half moved from gym's older interface is told what to change."""
    try:
        result = env.reset(seed=_draw_seed(rng))
    except TypeError as error:
        for layer in layers(env):
            try:
                signature(layer.reset).bind(seed=0, options=None)
            except TypeError:
                raise TypeError(
                    f"{type(layer).__name__}.reset() must take Gymnasium's keywords: "
                    "define it as reset(self, *, seed=None, options=None)"
                ) from error
        raise
    if not (isinstance(result, tuple | list) and len(result) == 2 and isinstance(result[1], Mapping | list | None)):
        raise ValueError(
            "the environment's reset() must return (observation, info), as Gymnasium's do: "
            "end it with `return observation, {}`"
        )
    return result[0]


def _five_values(result: Any) -> Any:
    if not isinstance(result, tuple | list) or len(result) != 5:
        got = f"{len(result)} values" if isinstance(result, tuple | list) else type(result).__name__
        raise ValueError(
            f"the environment's step() must return (observation, reward, terminated, truncated, info), got {got}: "
            "split gym's `done` into terminated, and truncated for a time limit"
        )
    return result


def _autoreset_mode(env: VectorEnv[Any, Any, Any]) -> AutoresetMode:
    """The attribute comes first: before Gymnasium 1.4, all vectors of one class of environment share their metadata."""
    mode = getattr(env.unwrapped, "autoreset_mode", None) or env.metadata.get("autoreset_mode")
    if mode is None:
        warnings.warn(
            "the vector environment does not say when it resets, so unless it gives final_obs, the step after an "
            "ending is taken for the reset: set metadata['autoreset_mode']",
            stacklevel=2,
        )
    return AutoresetMode(mode or AutoresetMode.NEXT_STEP)
