"""What can be learned of an environment's wrappers, in this process or in a worker."""

import re
from collections.abc import Iterator
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.spaces import Box
from gymnasium.vector import VectorEnv, VectorWrapper


def is_sb3(env: Any) -> bool:
    return hasattr(env, "env_is_wrapped")


def layers(env: Any) -> Iterator[Any]:
    """Outermost first: vector wrappers, the vector environment, its first member's wrappers, and that member.

    It stops at the vector environment if the members run in other processes.
    """
    while env is not None:
        yield env
        if isinstance(env, gym.Wrapper | VectorWrapper):
            env = env.env
        elif is_sb3(env) and "venv" in vars(env):
            env = env.venv
        else:
            env = next(iter(members(env)), None)


def members(env: Any) -> list[gym.Env[Any, Any]]:
    """Those of a vector environment, if they run in this process."""
    found = None if isinstance(env, gym.Env) else getattr(env.unwrapped, "envs", None)
    return [each for each in found if isinstance(each, gym.Env)] if isinstance(found, list | tuple) else []


def is_wrapper(layer: Any) -> bool:
    return isinstance(layer, gym.Wrapper | VectorWrapper) or (is_sb3(layer) and "venv" in vars(layer))


def worker_wrapper_names(env: Any) -> set[str]:
    """The wrappers in a worker process, read from how its environment prints itself."""
    if not _has_workers(env):
        return set()
    return set(re.findall(r"<(\w+)(?=<\w+[< ])", _call(env, "__str__")))


def wrapper_names(env: Any) -> set[str]:
    return {type(layer).__name__ for layer in layers(env) if is_wrapper(layer)} | worker_wrapper_names(env)


def has_attribute(env: Any, name: str) -> bool:
    """Whether the environment, or the first of a vector, has it at any depth of wrapping."""
    if isinstance(env, gym.Env):
        return env.has_wrapper_attr(name)
    if is_sb3(env):
        return env.has_attr(name)
    return hasattr(env.unwrapped, "call") and all(env.unwrapped.call("has_wrapper_attr", name))


def attribute(env: Any, name: str) -> Any:
    """Its value, or None."""
    if not has_attribute(env, name):
        return None
    if isinstance(env, gym.Env):
        return env.get_wrapper_attr(name)
    return env.get_attr(name, [0])[0] if is_sb3(env) else env.unwrapped.get_attr(name)[0]


def applied_action_space(env: Any) -> gym.Space[Any]:
    """One environment's action space. ClipAction declares no bounds, yet applies those beneath it."""
    declared = space_of(env, "action_space")
    if not isinstance(declared, Box) or declared.is_bounded():
        return declared
    for layer in layers(env):
        clips = isinstance(layer, gym.wrappers.ClipAction | gym.wrappers.vector.ClipAction)
        if clips and space_of(layer, "action_space") == declared:
            return applied_action_space(layer.env)
    if "ClipAction" in worker_wrapper_names(env):
        dtype: Any = declared.dtype
        low, high = (_call(env, "action", np.full(declared.shape, end, dtype)) for end in (-np.inf, np.inf))
        if np.shape(low) == declared.shape and np.all(low <= high):
            return Box(low, high, dtype=dtype)
    return declared


def space_of(env: Any, name: str) -> gym.Space[Any]:
    """The `action_space` or `observation_space` of one environment."""
    return getattr(env, f"single_{name}" if isinstance(env, VectorEnv) else name)


def _has_workers(env: Any) -> bool:
    if isinstance(env, gym.Env) or members(env):
        return False
    return hasattr(env.unwrapped, "remotes" if is_sb3(env) else "call")


def _call(env: Any, method: str, *arguments: Any) -> Any:
    if is_sb3(env):
        return env.env_method(method, *arguments, indices=[0])[0]
    return env.unwrapped.call(method, *arguments)[0]


def find_vec_normalize(env: Any) -> Any:
    return next((layer for layer in layers(env) if vars(layer).keys() >= {"venv", "norm_obs", "ret_rms"}), None)
