"""Undoing VecNormalize: the agent learns from original values, yet is asked to act on rescaled ones."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rkhs_pi_agent.arrays import Array
from rkhs_pi_agent.spaces import Spaces


@dataclass(frozen=True)
class Normalization:
    mean: Array
    std: Array

    def undo(self, observations: Array) -> Array:
        return self.mean + self.std * observations


def find_vec_normalize(env: Any) -> Any:
    while env is not None and "norm_obs" not in vars(env):
        env = vars(env).get("venv")
    return env


def normalization_of(vec_normalize: Any, spaces: Spaces) -> Normalization | None:
    if not vec_normalize.norm_obs:
        return None
    means, stds = [], []
    for part in spaces.observation:
        moments = vec_normalize.obs_rms.get(part.keys[0]) if part.keys else vec_normalize.obs_rms
        means.append(moments.mean.ravel() if moments else np.zeros(part.low.size))
        stds.append(np.sqrt(moments.var.ravel() + vec_normalize.epsilon) if moments else np.ones(part.low.size))
    return Normalization(np.concatenate(means), np.concatenate(stds))
