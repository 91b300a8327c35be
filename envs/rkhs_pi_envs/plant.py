"""What the set-point plants share: sensors, dead time, a drift, a load, a limit and the reward."""

from abc import ABC, abstractmethod
from collections import deque
from math import sqrt
from numbers import Integral
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from rkhs_pi_envs.checks import Array, finite_array

SEGMENT = 80  # steps between changes of set point
EPISODE = 3 * SEGMENT
DRIFT_CORRELATION = 0.998  # from one step to the next
LIMIT_PENALTY = 10

Limits = dict[int, tuple[float | None, float | None]]


class Gains(NamedTuple):
    """A PID's gains, in the standard form. Times are in seconds."""

    kp: float
    ti: float
    td: float = 0.0
    weight: float = 1.0  # of the set point, in the proportional term


class Plant(gym.Env[Array, Array], ABC):
    """A plant with one loop for each action. The first readings are the controlled ones.

    | | |
    |---|---|
    | observation | the readings, then the set points, in engineering units |
    | reward | from the readings, as on hardware: minus the mean error over the set points' range, less a penalty |
    | `info` | the truth: `error` from each set point, and `excess` over the limit, which is negative within it |
    | `load=True` | holds the set points, and after 80 steps applies a load that never occurs otherwise |
    | end | truncated after `steps`; never, if that is None |
    """

    dt: float  # seconds in a step
    substeps: int  # of Euler's method
    delay: int  # steps of dead time on the action
    low: tuple[float, ...]  # the actuators' bounds
    high: tuple[float, ...]
    rest: tuple[float, ...]  # the action before the start
    noise: tuple[float, ...]  # each reading's standard deviation
    quantum: tuple[float, ...]  # each reading's resolution
    set_points: tuple[float, float]  # the range of the set points
    limit: float  # on `guarded`
    tuned: Gains  # found by a search on the simulator
    incumbent: Gains  # slow and safe, as found on a real plant

    def __init__(self, load: bool = False, steps: int | None = EPISODE) -> None:
        if steps is not None and not (isinstance(steps, Integral) and steps > 0):
            raise ValueError(f"steps must be a positive whole number, or None for a run with no end, got {steps!r}")
        self.load, self.steps, self.loops = load, steps, len(self.low)
        self.action_space = gym.spaces.Box(np.array(self.low, float), np.array(self.high, float), dtype=np.float64)
        self.observation_space = gym.spaces.Box(-np.inf, np.inf, (len(self.noise) + self.loops,), np.float64)

    @property
    def track(self) -> dict[int, int]:
        """For each controlled entry of the observation, the entry that holds its set point."""
        return {loop: len(self.noise) + loop for loop in range(self.loops)}

    def limits(self) -> Limits:
        """The limit, as bounds on entries of the observation."""
        return dict.fromkeys(range(self.loops), (None, self.limit))

    @abstractmethod
    def start(self) -> list[float]:
        """Draw the first state."""

    def rates(self, x: list[float], u: list[float], drift: float, load: float) -> list[float]:
        """dx/dt. `drift` is a slow random process of unit deviation, and `load` is 0 or 1."""
        raise NotImplementedError("a plant needs either `rates` or an `integrate` of its own")

    def integrate(self, u: list[float], load: float) -> list[float]:
        """The state a step later, by Euler's method."""
        x, h = self.x, self.dt / self.substeps
        for _ in range(self.substeps):
            x = [entry + h * rate for entry, rate in zip(x, self.rates(x, u, self.drift, load), strict=True)]
        return x

    @abstractmethod
    def outputs(self) -> list[float]:
        """What perfect sensors would read."""

    def guarded(self, values: list[float] | Array) -> float:
        """The quantity that must stay under `limit`, from the outputs or the readings."""
        return max(values[: self.loops])

    def actuate(self, u: list[float]) -> list[float]:
        """What the actuators make of a command, once its dead time has passed."""
        return u

    def draw_set_points(self) -> Array:
        return self.np_random.uniform(*self.set_points, self.loops)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        super().reset(seed=seed)
        self.count, self.drift = 0, self.np_random.normal()
        self.x, self.set_point = self.start(), self.draw_set_points()
        self._pending = deque([list(self.rest)] * self.delay)
        return np.concatenate([self._read(), self.set_point]), {}

    def step(self, action: Array) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        self._pending.append(finite_array("action", action, (self.loops,)).clip(self.low, self.high).tolist())
        self._advance(self.actuate(self._pending.popleft()))
        truth, readings = self.outputs(), self._read()
        info = {"error": truth[: self.loops] - self.set_point, "excess": self.guarded(truth) - self.limit}
        miss = np.abs(readings[: self.loops] - self.set_point).mean() / np.ptp(self.set_points)
        reward = -miss - LIMIT_PENALTY * max(self.guarded(readings) / self.limit - 1, 0)
        if not self.load and self.count % SEGMENT == 0:
            self.set_point = self.draw_set_points()
        return np.concatenate([readings, self.set_point]), float(reward), False, self.count == self.steps, info

    def _advance(self, u: list[float]) -> None:
        self.drift = DRIFT_CORRELATION * self.drift + sqrt(1 - DRIFT_CORRELATION**2) * self.np_random.normal()
        self.x = self.integrate(u, float(self.load and self.count >= SEGMENT))
        self.count += 1

    def _read(self) -> Array:
        return np.round(self.np_random.normal(self.outputs(), self.noise) / self.quantum) * self.quantum
