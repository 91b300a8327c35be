"""The paper's importance weights: a transition's density under no control, over that under the behaviour."""

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtr

from rkhs_pi_agent.arrays import Array
from rkhs_pi_agent.dynamics import Dynamics
from rkhs_pi_agent.effort import with_time
from rkhs_pi_agent.regression import regress
from rkhs_pi_agent.sample import Sample

LEAST_NOISE = 0.01  # in scaled actions; below it the passive dynamics have no density to speak of


def passive_log_weight(pushes: Array, means: Array, stds: Array, noise: Array, passive: Array) -> Array:
    """log p₀ / p_behaviour, (n,), for `pushes`, (n, k): the applied action plus the noise.

    The behaviour drew from N(`means`, `stds`²) and clipped to [-1, 1]; the noise, of deviation `noise`,
    is independent between entries. The clipped mass counts as a point at each bound.
    """
    total = np.hypot(stds, noise)
    centre, width = (means * noise**2 + pushes * stds**2) / total**2, stds * noise / total
    with np.errstate(divide="ignore"):
        unclipped = np.log(ndtr((1 - np.abs(centre)) / width) - ndtr((-1 - np.abs(centre)) / width))
    ways = [
        _log_normal(pushes, means, total) + unclipped,
        _log_normal(pushes, 1.0, noise) + log_ndtr((means - 1) / stds),
        _log_normal(pushes, -1.0, noise) + log_ndtr((-1 - means) / stds),
    ]
    return (_log_normal(pushes, passive, noise) - logsumexp(ways, axis=0)).sum(axis=1)


def passive_log_weights(dynamics: Dynamics, sample: Sample, passive: Array) -> Array | None:
    """The log weight of each transition, or None if some action meets no noise."""
    steering = dynamics.at(sample.states)
    to_action = np.linalg.pinv(steering.gain, rcond=1e-6)
    errors = (to_action @ (sample.arrivals - steering(sample.actions))[..., None])[..., 0]
    covariance = errors.T @ errors / len(errors)
    noise = np.sqrt(np.diag(covariance))
    if np.linalg.eigvalsh(covariance)[0] < LEAST_NOISE**2:
        return None
    pushes = sample.actions + errors
    if np.abs(covariance / np.outer(noise, noise) - np.eye(len(noise))).max() < 0.2:
        return passive_log_weight(pushes, *behaviour(sample), noise, passive)
    # Correlated noise has no closed form under clipping. Conditioning on the applied action is as unbiased.
    offsets = np.stack([errors, pushes - passive])
    own, idle = (offsets * np.linalg.solve(covariance, offsets.mT).mT).sum(axis=-1)
    return (own - idle) / 2


def behaviour(sample: Sample) -> tuple[Array, Array]:
    """The behaviour policy's means and deviations, regressed from its actions where none were recorded."""
    means, stds = sample.action_means.copy(), sample.action_stds.copy()
    unknown = np.isnan(stds).any(axis=1)
    if unknown.any():
        inputs, actions = with_time(sample.states, sample.steps)[unknown], sample.actions[unknown]
        means[unknown] = regress(inputs, actions[:, :0], actions, degree=1, rank=100)(inputs)
        stds[unknown] = (actions - means[unknown]).std(axis=0)
    return means, stds.clip(1e-6)


def effective_share(log_weights: Array) -> float:
    """Kish's effective sample size, as a share of the sample."""
    return float(np.exp(2 * logsumexp(log_weights) - logsumexp(2 * log_weights)) / len(log_weights))


def _log_normal(values: Array, mean: Array | float, std: Array) -> Array:
    return -0.5 * ((values - mean) / std) ** 2 - np.log(std)
