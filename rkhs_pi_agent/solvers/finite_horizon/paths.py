"""Paths through the learned dynamics, under the latest policy and some noise."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rkhs_pi_agent.model.finite_horizon.model import Model
from rkhs_pi_agent.numerics.arrays import Array
from rkhs_pi_agent.solvers.finite_horizon.domain import StateDomain

Policy = Callable[[Array, int], Array]


@dataclass(frozen=True)
class Paths:
    """Arrays are indexed by step, then path. A state is its mean plus its disturbance, projected on the domain."""

    means: Array  # (1 + steps, n, d)
    disturbances: Array  # (steps, n, d): the noise of the dynamics and of the action
    states: Array  # (steps, n, d)
    actions: Array  # (steps, n, k), before their noise


def rollout(
    model: Model,
    policy: Policy | None,
    origins: Array,
    steps: int,
    domain: StateDomain,
    action_noise: float,
    rng: np.random.Generator,
    copies: int = 1,
) -> Paths:
    """`origins` come in `copies` blocks, which all meet the same noise of the dynamics."""
    idle = np.zeros((len(origins), len(model.control_cost.curvature)))
    means, disturbances, states, actions = [origins], [], [], []
    disturbance = np.concatenate([model.dynamics.draw_noise(len(origins) // copies, rng)] * copies)
    for step in range(steps):
        disturbances.append(disturbance)
        states.append(domain.project(means[-1] + disturbances[-1], step))
        actions.append(policy(states[-1], step) if policy else idle)
        affine_step = model.dynamics.at(states[-1])
        means.append(affine_step(actions[-1]))
        disturbance = model.dynamics.disturb(affine_step, rng, copies)
        if action_noise:
            disturbance += affine_step(actions[-1] + action_noise * rng.standard_normal(idle.shape)) - means[-1]
    return Paths(*map(np.array, (means, disturbances, states, actions)))
