"""The paper's two baselines. Both solve the slit for one start, and have Stable-Baselines3's `predict`."""

from dataclasses import dataclass
from typing import Any

import gymnasium as gym
import numpy as np
from scipy.special import softmax

from rkhs_pi_agent.arrays import Array
from rkhs_pi_agent.experiments.references.slit import SlitReference
from rkhs_pi_envs.task import DT, HORIZON

ROLLOUTS_PER_UPDATE = 10
ELITISM = 10.0  # PI²'s usual h: the best roll-out of an update outweighs the worst by e^h
TRACKING = 0.3  # the share of the distance from its path that the policy closes in a step


@dataclass(frozen=True)
class LinearPolicy:
    """action = feedforward + gain (position of the step - position)."""

    feedforward: Array
    gains: Array
    positions: Array

    def predict(self, observation: Array, *_: Any, **__: Any) -> tuple[Array, None]:
        steps = np.rint(observation[..., 1] * HORIZON).astype(int).clip(0, HORIZON - 1)
        actions = self.feedforward[steps] + self.gains[steps] * (self.positions[steps] - observation[..., 0])
        return actions.clip(-1, 1)[..., None].astype(np.float32), None


def monte_carlo(env: gym.Env[Any, Any], start: float, trajectories: int, seed: int) -> LinearPolicy:
    """PI²: track a path, and move each of its steps towards the roll-outs that cost least from there on.

    The first roll-outs are passive. Afterwards the path's own perturbation is the exploration.
    """
    task: Any = env.unwrapped
    stride, rng = task.max_control * DT, np.random.default_rng(seed)
    policy = LinearPolicy(np.zeros(HORIZON), np.zeros(HORIZON), np.zeros(HORIZON))
    for _ in range(trajectories // ROLLOUTS_PER_UPDATE):
        paths, costs = np.empty((2, ROLLOUTS_PER_UPDATE, HORIZON))
        for row in range(ROLLOUTS_PER_UPDATE):
            shifts = np.sqrt(task.noise * DT) * rng.standard_normal(HORIZON).cumsum() / 2
            shifted = LinearPolicy(policy.feedforward, policy.gains, policy.positions + shifts)
            observation = env.reset(seed=int(rng.integers(2**30)), options={"start": start})[0]
            for step in range(HORIZON):
                observation, reward, *_ = env.step(shifted.predict(observation)[0])
                paths[row, step], costs[row, step] = observation[0], -float(reward)
        to_go = costs[:, ::-1].cumsum(axis=1)[:, ::-1]
        weights = softmax(-ELITISM * (to_go - to_go.min(axis=0)) / (np.ptp(to_go, axis=0) + 1e-12), axis=0)
        path = np.append(start, (weights * paths).sum(axis=0))
        policy = LinearPolicy(np.diff(path) / stride, np.full(HORIZON, TRACKING / stride), path[:-1])
    return policy


def variational(reference: SlitReference, start: float) -> LinearPolicy:
    """λ ∇Ψ / Ψ for a Gaussian fitted to the true Ψ at one mode: the one that `start` climbs to."""
    task, grid = reference.env, reference.grid
    cell, spacing = int(np.abs(grid - start).argmin()), grid[1] - grid[0]
    gains, modes = np.empty((2, HORIZON))
    for step in range(HORIZON):
        log_psi = reference.log_psi(grid, step)
        while move := int(log_psi[[cell, cell + 1, cell - 1]].argmax()):
            cell += 1 if move == 1 else -1
        precision = -np.diff(log_psi[cell - 1 : cell + 2], 2)[0] / spacing**2
        gains[step], modes[step] = task.noise * precision / task.max_control, grid[cell]
    return LinearPolicy(np.zeros(HORIZON), gains, modes)
