"""The importance weights of buffered transitions, with their noise inferred from the learned dynamics.

    w = p₀(x′ | x) / p_behaviour(x′ | x)

Here p₀ is the passive dynamics' density. Both are taken in the space of actions, through the pseudo-inverse of B.
"""

import numpy as np

from rkhs_pi_agent.data.behaviour import behaviour, passive_log_weight
from rkhs_pi_agent.data.sample import Sample
from rkhs_pi_agent.model.finite_horizon.dynamics import Dynamics
from rkhs_pi_agent.model.finite_horizon.settings import DYNAMICS
from rkhs_pi_agent.numerics.arrays import Array


def passive_log_weights(dynamics: Dynamics, sample: Sample, passive: Array) -> Array | None:
    """The log weight of each transition, or None if some action meets no noise."""
    affine_step = dynamics.at(sample.states)
    to_action = dynamics.to_action(affine_step)
    errors = (to_action @ (sample.next_states - affine_step(sample.actions))[..., None])[..., 0]
    covariance = errors.T @ errors / len(errors)
    noise = np.sqrt(np.diag(covariance))
    if np.linalg.eigvalsh(covariance)[0] < DYNAMICS.min_action_noise**2:
        return None
    disturbances = sample.actions + errors
    if np.abs(covariance / np.outer(noise, noise) - np.eye(len(noise))).max() < 0.2:
        return passive_log_weight(disturbances, *behaviour(sample), noise, passive)
    # Correlated noise has no closed form under clipping. Conditioning on the applied action is as unbiased.
    offsets = np.stack([errors, disturbances - passive])
    own, idle = (offsets * np.linalg.solve(covariance, offsets.mT).mT).sum(axis=-1)
    return (own - idle) / 2
