"""Directed exploration while a reward is rare: a pull towards the states where it has been seen.

A few rewarded transitions are too few for the model to find the way back to them, so the reward gives paths no
slope. The pull is a distance to their mean, mostly along the dimensions in which they stand out from the rest,
and along the errors from any set-points.
"""

from dataclasses import dataclass

import numpy as np

from rkhs_pi_agent.model.discounted.plant import Reward
from rkhs_pi_agent.model.discounted.set_points import SetPoints
from rkhs_pi_agent.model.discounted.windows import Windows
from rkhs_pi_agent.numerics.arrays import Array, spread


@dataclass(frozen=True)
class Shaping:
    rare: float = 0.05  # the share of rewarded transitions from which the reward leads by itself
    strength: float = 2.0  # the pull's standard deviation, in the reward's
    set_point: float = 2.0  # a set-point's error counts as a dimension that stands out by this many deviations


SHAPING = Shaping()


def shaped(reward: Reward, windows: Windows, rewarded: Array, set_points: SetPoints, unit: float) -> Reward:
    """`reward` with the pull, if a few `windows` are `rewarded`. `unit` is the reward's standard deviation.

    Where success ends the episode the pull is only a cost, or waiting beside the goal would pay more than reaching it.
    """
    if not 0 < rewarded.mean() < SHAPING.rare:
        return reward
    states = windows.next_states
    goal = states[:, rewarded].mean(axis=1)
    relevance = (((goal - states.mean(axis=1)) / spread(states) ** 2) ** 2).astype(np.float32)

    def distances(points: Array) -> Array:
        errors = SHAPING.set_point * set_points.error(points)[0]
        return np.sqrt(relevance @ (points - goal[:, None]) ** 2 + errors**2)

    usual = distances(states)
    free = 0.0 if windows.terminated[rewarded].any() else float(usual.mean())
    gain = float(SHAPING.strength * unit / spread(usual[None])[0])
    return lambda points, increments, actions: reward(points, increments, actions) + gain * (free - distances(points))
