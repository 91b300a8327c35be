"""The agent and its baselines, behind one set of calls."""

import tomllib
from copy import deepcopy
from importlib.resources import files
from pathlib import Path
from typing import Any

import gymnasium as gym

from rkhs_pi_agent import RKHSPI
from rkhs_pi_agent.extras import require

AGENT = "rkhs-pi"
BASELINES = ("sac", "td3", "ppo", "tqc", "crossq", "sac-her")
ALGORITHMS = (AGENT, *BASELINES)
TRAINABLE = (*ALGORITHMS, "dqn")  # it needs discrete actions, which no benchmark task has


def canonical(name: str) -> str:
    """The algorithm that `name` means, in any case and with or without its hyphen."""
    for known in TRAINABLE:
        if known.replace("-", "") == name.strip().lower().replace("-", "").replace("_", ""):
            return known
    raise ValueError(f"unknown algorithm {name!r}: choose one of {', '.join(TRAINABLE)}")


def tuned_settings(algorithm: str, env_id: str, steps: int) -> dict[str, Any]:
    """A baseline's entry in settings.toml. The agent has none: its defaults serve every environment."""
    if algorithm == AGENT:
        return {}
    table = tomllib.loads(files(__package__).joinpath("settings.toml").read_text(encoding="utf-8"))
    entry = table.get(env_id.rpartition(":")[2], {})
    settings = table["any"].get(algorithm, {}) | entry.get(algorithm, {})
    # A rollout must not leave a short run without a single update.
    if algorithm == "ppo" and settings["n_steps"] > steps:
        settings["n_steps"] = max(steps // 4, 2)
    return settings


def create(algorithm: str, env: gym.Env[Any, Any], seed: int, settings: dict[str, Any]) -> Any:
    if algorithm == AGENT:
        return RKHSPI(env=env, seed=seed, **settings)
    # Stable-Baselines3 writes into the dicts that it is given.
    return require("rkhs_pi_agent.experiments.baselines.model_free", "sb3").Baseline(
        algorithm, env, seed, **deepcopy(settings)
    )


def load(algorithm: str, path: Path, env: gym.Env[Any, Any], settings: dict[str, Any]) -> Any:
    return RKHSPI.load(path) if algorithm == AGENT else create(algorithm, env, 0, settings).restore(path)
