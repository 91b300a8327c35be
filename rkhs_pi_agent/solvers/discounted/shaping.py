"""Rewards that lead exploration: a narrow peak compressed, or a pull to the states where a rare one was seen.

A few rewarded transitions are too few for the model to find the way back to them, so the reward gives paths no
slope. The pull is a distance to their mean, mostly along the dimensions in which they stand out from the rest,
and along the errors from any set-points.
"""

import numpy as np

from rkhs_pi_agent.model.discounted.compression import Compression
from rkhs_pi_agent.model.discounted.plant import Reward
from rkhs_pi_agent.model.discounted.set_points import SetPoints
from rkhs_pi_agent.model.discounted.windows import Windows
from rkhs_pi_agent.numerics.arrays import Array, spread
from rkhs_pi_agent.tuning import Shaping


def compressed(reward: Reward, seen: Array) -> Reward:
    """`reward` on the scale of a `Compression`, if those `seen` call for one. It keeps their mean and deviation."""
    if not (compression := Compression.of(seen)):
        return reward
    gain = float(seen.std() / compression(seen).std())
    offset = float(seen.mean() - gain * compression(seen).mean())
    return lambda points, increments, actions: offset + gain * compression(reward(points, increments, actions))


def shaped(
    reward: Reward, windows: Windows, rewarded: Array, set_points: SetPoints, unit: float, shaping: Shaping
) -> Reward:
    """`reward` with the pull, if a few `windows` are `rewarded`. `unit` is the reward's standard deviation.

    Where success ends the episode the pull is only a cost, or waiting beside the goal would pay more than reaching it.
    """
    if not 0 < rewarded.mean() < shaping.rare:
        return reward
    states = windows.next_states
    goal = states[:, rewarded].mean(axis=1)
    relevance = (((goal - states.mean(axis=1)) / spread(states) ** 2) ** 2).astype(np.float32)

    def distances(points: Array) -> Array:
        errors = shaping.set_point * set_points.error(points)[0]
        return np.sqrt(relevance @ (points - goal[:, None]) ** 2 + errors**2)

    usual = distances(states)
    free = 0.0 if windows.terminated[rewarded].any() else float(usual.mean())
    gain = float(shaping.strength * unit / spread(usual[None])[0])
    return lambda points, increments, actions: reward(points, increments, actions) + gain * (free - distances(points))
