"""The agent and its rivals, behind one set of calls."""

from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from rkhs_pi_agent import RKHSPI
from rkhs_pi_agent.archive import replacing
from rkhs_pi_agent.extras import require

AGENT = "rkhs-pi"
ALGORITHMS = (AGENT, "sac", "td3", "ppo")

# Stable-Baselines3's defaults, but for TD3's missing exploration and PPO's rollouts of 2,048 steps,
# which would leave much of a small budget unused.
TD3_NOISE = 0.1
PPO_SETTINGS = {"n_steps": 500, "batch_size": 50}


def canonical(name: str) -> str:
    """The algorithm that `name` means, in any case and with or without its hyphen."""
    for known in ALGORITHMS:
        if known.replace("-", "") == name.strip().lower().replace("-", "").replace("_", ""):
            return known
    raise ValueError(f"unknown algorithm {name!r}: choose one of {', '.join(ALGORITHMS)}")


def create(algorithm: str, env: gym.Env[Any, Any], seed: int, settings: dict[str, Any]) -> Any:
    if algorithm == AGENT:
        return RKHSPI(env=env, seed=seed, **settings)
    if algorithm != "ppo" and not isinstance(env.action_space, gym.spaces.Box):
        raise ValueError(f"{algorithm} needs continuous actions, not the discrete {env.action_space}: use --algo ppo")
    cls = _rival(algorithm)
    defaults: dict[str, Any] = PPO_SETTINGS if algorithm == "ppo" else {}
    if algorithm == "td3":
        zeros = 0.0 * env.action_space.sample()
        defaults = {
            "action_noise": require("stable_baselines3.common.noise", "sb3").NormalActionNoise(zeros, zeros + TD3_NOISE)
        }
    policy = "MultiInputPolicy" if isinstance(env.observation_space, gym.spaces.Dict) else "MlpPolicy"
    return cls(policy, env, seed=seed, device="cpu", **defaults | settings)


def save(model: Any, path: Path) -> None:
    """A rival is saved as its weights alone, since Stable-Baselines3's own file holds pickles."""
    if isinstance(model, RKHSPI):
        model.save(path)
        return
    with replacing(path) as file:
        np.savez(file, **{name: weights.numpy() for name, weights in model.policy.state_dict().items()})


def load(algorithm: str, path: Path, env: gym.Env[Any, Any], settings: dict[str, Any]) -> Any:
    if algorithm == AGENT:
        return RKHSPI.load(path)
    model, torch = create(algorithm, env, 0, settings), require("torch", "sb3")
    try:
        with np.load(path, allow_pickle=False) as weights:
            model.policy.load_state_dict({name: torch.from_numpy(weights[name]) for name in weights})
    except Exception as error:
        raise ValueError(f"cannot load {str(path)!r} ({type(error).__name__}): restore it, or train again") from error
    return model


def _rival(algorithm: str) -> Any:
    library = require("stable_baselines3", "sb3")
    # These networks are too small to gain from threads, which would only inflate their CPU time.
    require("torch", "sb3").set_num_threads(1)
    return getattr(library, algorithm.upper())
