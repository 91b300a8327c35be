"""The behaviour policy, and importance weights against it: the paper's, of no control, and those of a policy."""

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtr

from rkhs_pi_agent.data.choices import Choices
from rkhs_pi_agent.data.sample import Sample, with_time
from rkhs_pi_agent.numerics.arrays import Array
from rkhs_pi_agent.numerics.gp.regression import regress

MAX_RATIO = 10.0
MIN_PROBABILITY = 0.01  # of an option, where it has to be regressed


def passive_log_weight(pushes: Array, means: Array, stds: Array, noise: Array, passive: Array) -> Array:
    """log p₀ / p_behaviour, (n,), for `pushes`, (n, k): the applied action plus the noise.

    The behaviour drew from N(`means`, `stds`²) and clipped to [-1, 1]; the noise, of deviation `noise`,
    is independent between dimensions. The clipped mass counts as a point at each bound.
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


def policy_ratios(sample: Sample, planned: Array, rows: Array | None = None, choices: Choices | None = None) -> Array:
    """π / π_behaviour of each action, cut off as in V-trace (Espeholt et al. 2018) so that no few decide an estimate.

    π is a Gaussian around `planned`, (n, k), with half the volume of the behaviour's. The recorded means are
    conditional on the noise so far, so correlated noise has its true density. Given windows of `rows`, (steps, m),
    each gets the geometric mean of its steps' ratios: their product would leave few windows any weight.

    With `choices`, `planned` are π's probabilities.
    """
    means, stds = behaviour(sample)
    if choices:
        regressed = choices.normalised(means.clip(MIN_PROBABILITY))
        means = np.where(np.isnan(sample.action_stds), regressed, means)
        log_ratios = np.vecdot(sample.actions, np.log(planned.clip(1e-30) / means.clip(1e-30)))
    else:
        log_ratios = clipped_log_density(sample.actions, planned, stds * 0.5 ** (1 / planned.shape[1]))
        log_ratios -= clipped_log_density(sample.actions, means, stds)
    if rows is not None:
        log_ratios = (log_ratios[rows] * (rows >= 0)).sum(axis=0) / (rows >= 0).sum(axis=0)
    return np.exp(log_ratios.clip(-50, np.log(MAX_RATIO)))


def clipped_log_density(actions: Array, means: Array, stds: Array) -> Array:
    """Of N(`means`, `stds`²) clipped to [-1, 1], up to a constant: the mass beyond a bound is a point on it."""
    densities, clipped = _log_normal(actions, means, stds), np.abs(actions) >= 1 - 1e-6
    densities[clipped] = log_ndtr((np.sign(actions) * means - 1)[clipped] / stds[clipped])
    return densities.sum(axis=1)


def behaviour(sample: Sample) -> tuple[Array, Array]:
    """The behaviour policy's means and deviations, regressed from its actions where none were recorded."""
    means, stds = sample.action_means.copy(), sample.action_stds.copy()
    unknown = np.isnan(stds).any(axis=1)
    if unknown.any():
        inputs, actions = with_time(sample.states, sample.steps)[unknown], sample.actions[unknown]
        means[unknown] = regress(inputs, actions[:, :0], actions, degree=1, rank=100)(inputs)
        stds[unknown] = (actions - means[unknown]).std(axis=0)
    return means, stds.clip(1e-6)


def categorical_stds(probabilities: Array) -> Array:
    """Of one-hot draws, whose means are the `probabilities`."""
    return np.sqrt((probabilities * (1 - probabilities)).clip(0))


def effective_share(log_weights: Array) -> float:
    """Kish's effective sample size, as a share of the sample."""
    return float(np.exp(2 * logsumexp(log_weights) - logsumexp(2 * log_weights)) / len(log_weights))


def _log_normal(values: Array, mean: Array | float, std: Array) -> Array:
    return -0.5 * ((values - mean) / std) ** 2 - np.log(std)
