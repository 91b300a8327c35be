"""Expectations over the Gaussian noise of one step: E f(x + L ε), with L = `noise`, (d, r), and ε standard normal.

A smooth f gets a cubature rule of 2 r + 1 points, and an f with jumps gets importance sampling.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import ndtri, softmax
from scipy.stats import qmc

from rkhs_pi_agent.numerics.arrays import Array, rows_of
from rkhs_pi_agent.numerics.gp.nystrom import Basis
from rkhs_pi_agent.solvers.finite_horizon.cost_to_go import CostToGo


@dataclass(frozen=True)
class NoiseSettings:
    """The cheapest rule that will do is chosen on a few states, and then applied to all."""

    few_states: int = 30  # on which the Jensen gap is first measured
    constant_gap: float = 0.01  # the gap counts as a constant if it varies by less than this share of a low cost to go
    probes: int = 90  # states at which a cost is tested for jumps
    jump: float = 0.5  # a cost jumps if, within the noise, it departs from a parabola by this share of its range
    tail_nodes: int = 128  # for a cost that jumps; Sobol points are balanced only in powers of two


NOISE = NoiseSettings()


class Cubature:
    """Two points on each axis of the noise about each state, which integrate a cubic exactly."""

    def __init__(self, basis: Basis, states: Array, noise: Array) -> None:
        """`noise` is (d, r), or (n, d, r) if it differs between the states."""
        self._variance = max(3, noise.shape[-1])
        axes = np.sqrt(self._variance) * np.moveaxis(noise, -1, 0).reshape(noise.shape[-1], -1, states.shape[1])
        nodes = np.concatenate([states[None], states + axes, states - axes])
        self._shape, self._nodes = nodes.shape[:2], basis.features(rows_of(nodes))

    def jensen_gap(self, function: CostToGo) -> Array:
        """E f(x + L ε) − f(x) at each state, (n,), for an f on the same basis."""
        values = function.at(self._nodes).reshape(self._shape)
        return (values[1:] - values[0]).sum(axis=0) / (2 * self._variance)


def tail_expectation(function: Callable[[Array], Array], states: Array, noise: Array) -> Array:
    """E f(x + noise ε) for an f with jumps, where a rare large value can outweigh all the rest."""
    draws, weights = _tail_rule(noise.shape[1])
    points = states + (draws @ noise.T)[:, None]
    return weights @ function(points.reshape(-1, states.shape[1])).reshape(len(draws), len(states))


@cache
def _tail_rule(axes: int) -> tuple[Array, Array]:
    """Antithetic quasi-random draws from a wider Gaussian, and their importance weights."""
    if axes == 0:
        return np.zeros((1, 0)), np.ones(1)
    widening = 1 + 1 / axes
    uniform = qmc.Sobol(axes, scramble=False).random(NOISE.tail_nodes // 2) + 0.5 / NOISE.tail_nodes
    draws = widening * ndtri(np.vstack([uniform, 1 - uniform]))
    return draws, softmax(-0.5 * (draws**2).sum(axis=1) * (1 - 1 / widening**2))
