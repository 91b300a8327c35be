"""Reading the scaling of Stable-Baselines3's VecNormalize, without importing it."""

import warnings
from typing import Any

import numpy as np

from rkhs_pi_agent.data.normalization import Normalization
from rkhs_pi_agent.data.spaces import Spaces


def warn_of_scaling(cause: str, normalised: bool, now: bool) -> None:
    """Says what `predict` expects: `now` if that has just changed."""
    expected = "normalised observations" if normalised else "observations in their original units"
    remedy = "" if now else ": wrap it in the saved VecNormalize, or call learn(0) to change to original units"
    warnings.warn(f"{cause}, so predict() {'now' if now else 'still'} expects {expected}{remedy}", stacklevel=3)


def normalization_of(vec_normalize: Any, spaces: Spaces) -> Normalization | None:
    if not vec_normalize.norm_obs:
        return None
    means, stds = [], []
    for part in spaces.observation:
        moments = vec_normalize.obs_rms.get(part.keys[0]) if part.keys else vec_normalize.obs_rms
        means.append(moments.mean.ravel() if moments else np.zeros(part.low.size))
        stds.append(np.sqrt(moments.var.ravel() + vec_normalize.epsilon) if moments else np.ones(part.low.size))
    return Normalization(np.concatenate(means), np.concatenate(stds))
