"""Small problems on which one run must not fail: instability, bad readings, a bonus, and an offset in the reward."""

from collections.abc import Callable
from functools import partial
from types import SimpleNamespace
from typing import Any

import gymnasium as gym
import numpy as np

from rkhs_pi_agent.experiments.episodes import mean_return, run_episodes
from rkhs_pi_agent.experiments.measurements.faulty_plants import Cart, Env, Step, learned
from rkhs_pi_agent.experiments.references.unstable import Unstable
from rkhs_pi_agent.experiments.suite.scoring import FIRST_EPISODE_SEED, score_of
from rkhs_pi_agent.numerics.arrays import Array

EPISODES = 20
UNSTABLE_STEPS, BAD_READING_STEPS, GOAL_STEPS, REGULATOR_STEPS = 2_000, 1_500, 2_000, 400
BAD_READINGS = (10.0, -100.0, 999.9, -9999.0)


def unstable(settings: dict[str, Any], seed: int) -> dict[str, Any]:
    """Each seed draws a plant of its own, with one to four masses."""
    make_env = partial(Unstable, seed, 1 + seed % 4)
    agent, figures = learned(make_env(), UNSTABLE_STEPS, seed, **settings)
    return {"cost / LQR's": over_lqr(agent, make_env)} | figures


def bad_readings(seed: int) -> dict[str, Any]:
    """A linear, unstable plant. The readings are wrong only while the agent learns."""
    make_env = partial(Unstable, seed, bend=0)
    agent, figures = learned(Misread(make_env(), BAD_READING_STEPS, seed), BAD_READING_STEPS, seed)
    return {"cost / LQR's": over_lqr(agent, make_env)} | figures


def goal(bonus: float, seed: int) -> dict[str, Any]:
    make_env = partial(GoalCart, bonus)
    agent, figures = learned(make_env(), GOAL_STEPS, seed)
    episodes = run_episodes(agent, make_env, EPISODES)
    return {"arrivals": np.mean([each.terminated for each in episodes]), "return": score_of(episodes)} | figures


def regulator(offset: float, seed: int) -> dict[str, Any]:
    """`offset` is added to each reward while the agent learns. Costs are without it."""
    env = gym.wrappers.TransformReward(Regulator(), lambda reward: float(reward) + offset)
    agent, figures = learned(env, REGULATOR_STEPS, seed)
    idle = SimpleNamespace(predict=lambda observations, **_: (np.zeros((len(observations), 1)), None))
    own, nothing = (-mean_return(policy, Regulator, EPISODES) for policy in (agent, idle))
    return {"cost": own, "cost / doing nothing": own / nothing} | figures


def over_lqr(policy: Any, make_env: Callable[[], Unstable]) -> float:
    own, lqr = (run_episodes(each, make_env, EPISODES, first_seed=FIRST_EPISODE_SEED) for each in (policy, make_env()))
    return score_of(own) / score_of(lqr)


class Misread(gym.Wrapper[Any, Any, Any, Any]):
    """Each of `BAD_READINGS` replaces one entry of one reading, at random among the first `steps`."""

    def __init__(self, env: Env, steps: int, seed: int) -> None:
        super().__init__(env)
        self._rng, self._count = np.random.default_rng([4, seed]), 0
        self._due = dict(zip(self._rng.choice(steps, len(BAD_READINGS), replace=False), BAD_READINGS, strict=True))

    def step(self, action: Array) -> Step:
        reading, reward, terminated, truncated, info = self.env.step(action)
        if self._count in self._due:
            reading[self._rng.integers(len(reading))] = self._due[self._count]
        self._count += 1
        return reading, reward, terminated, truncated, info


class GoalCart(Cart):
    """Its episode ends, and pays `bonus`, once it is near zero and slow."""

    position_tolerance, speed_tolerance = 0.1, 0.2

    def __init__(self, bonus: float) -> None:
        super().__init__()
        self.bonus = bonus

    def step(self, action: Array) -> Step:
        reading, reward, _, truncated, info = super().step(action)
        arrived = bool((np.abs(self.state) < (self.position_tolerance, self.speed_tolerance)).all())
        return reading, reward + self.bonus * arrived, arrived, truncated, info


class Regulator(Env):
    """A lightly damped mass in a sinusoidal well, to be brought to rest at its bottom."""

    observation_space = gym.spaces.Box(-np.inf, np.inf, (2,), np.float64)
    action_space = gym.spaces.Box(-1, 1, (1,), np.float64)
    dt, steps = 0.1, 50

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Array, dict[str, Any]]:
        super().reset(seed=seed)
        self._state, self._count = self.np_random.uniform(-1, 1, 2), 0
        return self._state.copy(), {}

    def step(self, action: Array) -> Step:
        (position, speed), force = self._state, float(action[0])
        speed += self.dt * (2 * force - np.sin(2 * position) - 0.1 * speed)
        self._state, self._count = np.array([position + self.dt * speed, speed]), self._count + 1
        cost = self._state**2 @ [1, 0.1] + 0.05 * force**2
        return self._state.copy(), -cost, False, self._count == self.steps, {}
