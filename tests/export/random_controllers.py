"""Agents with memory whose numbers are random, and a plant for them to act on."""

import numpy as np
from gymnasium.spaces import Box

from rkhs_pi_agent import RKHSPI
from rkhs_pi_agent.control.controller import Controller
from rkhs_pi_agent.control.guard import Guard
from rkhs_pi_agent.data.problem import Clock
from rkhs_pi_agent.filtering.encoding import Encoding
from rkhs_pi_agent.filtering.filter import Filter, Readout
from rkhs_pi_agent.filtering.geometry import Geometry
from rkhs_pi_agent.numerics.expansion.function import KernelExpansion
from rkhs_pi_agent.solvers.discounted.actor import Actor, Regulator
from rkhs_pi_agent.solvers.discounted.stationary import StationaryPolicy
from rkhs_pi_agent.training.state import Solution

ACTIONS = Box(np.array([0.0, -300.0]), np.array([1.0, 100.0]), dtype=np.float64)
RANGE = ACTIONS.high - ACTIONS.low
MAX_RATE = np.array([0.05, 30.0])
PERIODS = np.array([0, 0, 6.0, 0, 0])


class Plant:
    """It reads a level and its set point, an angle that wraps at ±3, and the cosine and sine of another."""

    def __init__(self, offset=0.0):
        self.offset, self.level, self.steps = offset, 0.0, 0

    def observe(self):
        turn, set_point = 0.3 * self.steps, 0.5 if self.steps % 40 < 20 else -0.5
        angles = [(turn + 3) % 6 - 3, 0.98 * np.cos(turn), 0.98 * np.sin(turn)]
        return np.array([self.offset + self.level, self.offset + set_point, *angles], np.float32)

    def step(self, action):
        self.level += 0.2 * (action[0] + action[1] / 400 - 0.25 - self.level)
        self.steps += 1
        return self.observe()


def with_memory(filtered=True, tracks=True, guarded=True, max_rate=MAX_RATE, offset=0.0, lags=9):
    rng = np.random.default_rng(100)
    agent = RKHSPI(observation_space=Box(-np.inf, np.inf, (5,)), action_space=ACTIONS, max_rate=max_rate, seed=0)
    plant, actions = Plant(offset), rng.uniform(ACTIONS.low, ACTIONS.high, (60, 2))
    readings = np.array([plant.observe(), *map(plant.step, actions)])
    agent.observe(readings[:-1], actions, np.zeros(60), readings[1:])

    centre, filter_, guard = np.array([offset + 0.1, offset - 0.1, 0, 0, 0]), None, None
    if filtered:
        tracked, rate = (np.array([[0, 1]]), np.array([0.2, 0.1])) if tracks else (np.zeros((0, 2), int), None)
        filter_ = Filter(_readout(rng, centre, lags, 7), 0, tracked, rate, np.array([2, np.inf, 1, np.inf, 1]))
    if guarded:
        turns = rng.uniform(0, 2, 4)
        guard = Guard(_readout(rng, centre, 3, 4, margin=0.05), np.column_stack([np.cos(turns), np.sin(turns)]))
    policy, problem = _policy(rng, centre, filter_), agent._learner.problem
    agent._learner.solution = Solution(60, 0.99, Controller(problem, Clock(0.0, 1.0), policy, filter_, guard), None)
    return agent


def _readout(rng, centre, lags, outputs, margin=0.0):
    """The set point's changes have no weight, and the angle's only at the first two lags."""
    lagged, levels = rng.normal(0, 0.3 / lags, (lags, 7, outputs)), rng.normal(0, 0.05, (8, outputs))
    lagged[:, 1] = lagged[2:, 2] = 0
    levels[-1] -= margin
    return Readout(Geometry(PERIODS, np.array([[3, 4]])), centre, rng.uniform(-0.5, 0.5, 2), lagged, levels)


def _policy(rng, centre, filter_):
    tracks = bool(filter_ and len(filter_.tracked))
    extra = (2 + 3 * tracks) if filter_ else 0
    size, centre = 5 + extra, np.pad(centre * [1, not tracks, 1, 1, 1], (0, extra))
    none = np.full(size, -1)
    encoding = Encoding(centre, np.pad(PERIODS, (0, extra)), none, np.zeros(size), none > 0, np.ones(size))
    kernel = KernelExpansion.constant(size + 1, np.zeros(2)).grown(2, rng.normal(size=(size + 1, 99)), None, rng)
    kernel = kernel.with_weights(rng.normal(0, 0.12, kernel.weights.shape))
    transient = encoding.rows(np.array([5, 6, 7])) if tracks else None
    actor = Actor(kernel, Regulator(*rng.normal(0, 0.3, (2, 2, size + 2))), transient)
    return StationaryPolicy(encoding, np.full((size + 1, 1), -3.0), np.full((size + 1, 1), 3.0), actor, kernel, 1.0)
