"""Stable-Baselines3's and sb3-contrib's algorithms, set up from plain data and saved without pickle."""

from pathlib import Path
from typing import Any, Self

import gymnasium as gym
import numpy as np
import stable_baselines3 as sb3
import torch
from stable_baselines3.common.noise import NormalActionNoise, OrnsteinUhlenbeckActionNoise
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

from rkhs_pi_agent.extras import require
from rkhs_pi_agent.settings import number, whole_number
from rkhs_pi_agent.storage.atomic import replacing

SCALINGS = ("none", "fixed", "running")
NOISES = {"normal": NormalActionNoise, "ornstein-uhlenbeck": OrnsteinUhlenbeckActionNoise}
SCALING_STEPS = 1_000


class Baseline:
    """`settings` go to the algorithm's constructor, but for these.

    Args:
        scaling: "fixed" standardises observations by random steps, which are not counted against the baseline.
            "running" is `VecNormalize`, on rewards too.
        reward_scale: A factor on the rewards, unless the scaling is "running".
        noise_type, noise_std: The `action_noise`, under rl_zoo3's names.
        width: That of both hidden layers, in every network, unless `policy_kwargs` has a `net_arch`.
    """

    def __init__(
        self,
        algorithm: str,
        env: gym.Env[Any, Any],
        seed: int,
        *,
        scaling: str = "none",
        reward_scale: float = 1.0,
        noise_type: str = "normal",
        noise_std: float = 0.0,
        width: int | None = None,
        **settings: Any,
    ) -> None:
        _check_spaces(algorithm, env)
        if scaling not in SCALINGS or noise_type not in NOISES:
            raise ValueError(f"scaling must be one of {', '.join(SCALINGS)}, and noise_type one of {', '.join(NOISES)}")
        number("reward_scale", reward_scale, 1e-12, 1e12)
        if noise_std:
            zeros = np.zeros(np.shape(env.action_space.sample()))
            settings["action_noise"] = NOISES[noise_type](zeros, zeros + noise_std)
        if width is not None:
            layers = 2 * [whole_number("width", width, 1, 2**14)]
            settings["policy_kwargs"] = {"net_arch": layers} | settings.get("policy_kwargs", {})
        if algorithm == "sac-her":
            if not env.has_wrapper_attr("compute_reward"):
                raise ValueError("sac-her needs a goal-conditioned environment, such as ArmReachGoal-v0: or use sac")
            settings["replay_buffer_class"] = sb3.HerReplayBuffer
        # These networks are too small to gain from threads, which would only inflate their CPU time.
        torch.set_num_threads(1)
        self._scaler = _scaler(env, seed, scaling, reward_scale, settings.get("gamma", 0.99))
        policy = "MultiInputPolicy" if isinstance(env.observation_space, gym.spaces.Dict) else "MlpPolicy"
        try:
            self.model = _class_of(algorithm)(policy, self._scaler or env, seed=seed, device="cpu", **settings)
        except AssertionError as error:
            cause = str(error) or "a wrong type"
            raise ValueError(f"{algorithm} refuses {settings} ({cause}): correct --settings") from error

    @property
    def num_timesteps(self) -> int:
        return self.model.num_timesteps

    def learn(self, steps: int, **keywords: Any) -> Self:
        self.model.learn(steps, **keywords)
        return self

    def predict(self, observation: Any, deterministic: bool = True, **memory: Any) -> Any:
        scaled = self._scaler.normalize_obs(observation) if self._scaler else observation
        return self.model.predict(scaled, deterministic=deterministic, **memory)

    def save(self, path: Path) -> None:
        """The weights and the scaling alone, since Stable-Baselines3's own file holds pickles."""
        arrays = {name: weights.numpy() for name, weights in self.model.policy.state_dict().items()}
        arrays |= {name: np.array([moments.mean, moments.var]) for name, moments in self._moments().items()}
        with replacing(path) as file:
            np.savez(file, **arrays)

    def restore(self, path: Path) -> Self:
        try:
            with np.load(path, allow_pickle=False) as arrays:
                policy = self.model.policy
                policy.load_state_dict({name: torch.from_numpy(arrays[name]) for name in policy.state_dict()})
                for name, moments in self._moments().items():
                    moments.mean, moments.var = arrays[name]
        except Exception as error:
            problem = f"cannot load {str(path)!r} ({type(error).__name__})"
            raise ValueError(f"{problem}: restore it, or train again") from error
        return self

    def _moments(self) -> dict[str, Any]:
        moments = getattr(self._scaler, "obs_rms", {})
        by_key = moments if isinstance(moments, dict) else {"": moments}
        return {f"scaling.{key}": each for key, each in by_key.items()}


def _check_spaces(algorithm: str, env: gym.Env[Any, Any]) -> None:
    actions, observations = env.action_space, env.observation_space
    if algorithm == "dqn" and not isinstance(actions, gym.spaces.Discrete):
        raise ValueError(f"dqn needs a Discrete action space, not {actions}: use ppo, or convert it with --wrapper")
    if algorithm not in ("ppo", "dqn") and not isinstance(actions, gym.spaces.Box):
        raise ValueError(f"{algorithm} needs continuous actions, not the discrete {actions}: use ppo or dqn")
    if np.any(getattr(actions, "start", 0)):
        raise ValueError(f"{algorithm} counts options from 0, unlike {actions}: shift them with --wrapper")
    is_dict = isinstance(observations, gym.spaces.Dict)
    leaves = list(observations.values()) if isinstance(observations, gym.spaces.Dict) else [observations]
    if any(isinstance(each, gym.spaces.Dict | gym.spaces.Tuple) for each in leaves):
        kind = "nested" if is_dict else "Tuple"
        raise ValueError(f"{algorithm} takes no {kind} observations: add --wrapper FlattenObservation")


def _class_of(algorithm: str) -> Any:
    if algorithm in ("tqc", "crossq"):
        return getattr(require("sb3_contrib", "sb3"), {"tqc": "TQC", "crossq": "CrossQ"}[algorithm])
    return getattr(sb3, algorithm.removesuffix("-her").upper())


def _scaler(env: gym.Env[Any, Any], seed: int, scaling: str, reward_scale: float, gamma: float) -> VecNormalize | None:
    if scaling == "none" and reward_scale == 1:
        return None
    vector = DummyVecEnv([lambda: env])
    if scaling == "running":
        return VecNormalize(vector, gamma=gamma)
    scaler = VecNormalize(vector, norm_obs=scaling == "fixed", clip_obs=100.0, clip_reward=np.inf, epsilon=1e-12)
    if scaling == "fixed":
        env.action_space.seed(seed)
        scaler.seed(seed)
        scaler.reset()
        for _ in range(SCALING_STEPS):
            scaler.step(np.array([env.action_space.sample()]))
        if isinstance(scaler.obs_rms, dict) and {"achieved_goal", "desired_goal"} <= scaler.obs_rms.keys():
            # HER passes off achieved goals as desired ones, and they may spread much further.
            scaler.obs_rms["desired_goal"] = scaler.obs_rms["achieved_goal"].copy()
    scaler.training, scaler.ret_rms.var = False, np.array(reward_scale**-2)
    return scaler
