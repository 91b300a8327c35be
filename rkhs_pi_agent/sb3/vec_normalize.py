"""Reading the scaling of Stable-Baselines3's VecNormalize, without importing it."""

import warnings
from typing import Any

import numpy as np

from rkhs_pi_agent.data.normalization import Normalization
from rkhs_pi_agent.data.parts import Part
from rkhs_pi_agent.data.spaces import Spaces
from rkhs_pi_agent.interop.frame_stack import for_each_frame
from rkhs_pi_agent.numerics.arrays import Array


def warn_of_scaling(cause: str, normalised: bool, now: bool) -> None:
    """Says what `predict` expects: `now` if that has just changed."""
    expected = "normalised observations" if normalised else "observations in their original units"
    remedy = "" if now else ": wrap it in the saved VecNormalize, or call learn(0) to change to original units"
    warnings.warn(f"{cause}, so predict() {'now' if now else 'still'} expects {expected}{remedy}", stacklevel=3)


def normalization_of(vec_normalize: Any, spaces: Spaces) -> Normalization | None:
    if not vec_normalize.norm_obs:
        return None
    means, stds, stacked = [], [], False
    for part in spaces.observation:
        moments = _moments(vec_normalize, part)
        mean, variance = (moments.mean, moments.var + vec_normalize.epsilon) if moments else (0.0, 1.0)
        shape = (part.size,) if part.is_one_hot else part.low.shape
        means.append(for_each_frame(mean, shape).ravel())
        stds.append(for_each_frame(np.sqrt(variance), shape).ravel())
        stacked |= np.shape(mean) not in ((), part.low.shape)
    return Normalization(np.concatenate(means), np.concatenate(stds), padded=stacked)


def as_normalised(rows: Array, vec_normalize: Any, spaces: Spaces) -> Any:
    """Rows in the original units -> the batch of observations that `vec_normalize`, if any, makes of them."""
    scaling = normalization_of(vec_normalize, spaces) if vec_normalize else None
    if scaling is None:
        return spaces.unflatten(rows)
    limits = [vec_normalize.clip_obs if _moments(vec_normalize, part) else np.inf for part in spaces.observation]
    limit = np.repeat(limits, [part.size for part in spaces.observation])
    return spaces.unflatten(scaling.apply(rows).clip(-limit, limit), np.float32)


def _moments(vec_normalize: Any, part: Part) -> Any:
    return vec_normalize.obs_rms.get(part.keys[0]) if part.keys else vec_normalize.obs_rms
