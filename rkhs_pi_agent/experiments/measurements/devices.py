"""Learning from a rough controller on two devices that others have modelled: a motor drive and a drone."""

from collections.abc import Callable
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np

from rkhs_pi_agent.experiments.episodes import controller_of
from rkhs_pi_agent.experiments.measurements.faulty_plants import learned
from rkhs_pi_agent.extras import require
from rkhs_pi_agent.numerics.arrays import Array

Controller = Callable[[Array], Array]
SPEED, CURRENTS, ANGLE, REFERENCES = 0, [5, 6], 12, [14, 15]  # the drive's entries; currents are in d and q
EPISODES = 3  # that score a controller


class Counted(gym.Wrapper[Any, Any, Any, Any]):
    """Counts the episodes that end in a trip or a crash."""

    terminations = 0

    def step(self, action: Any) -> Any:
        result = self.env.step(action)
        self.terminations += bool(result[2])
        return result


class CurrentLoop:
    """PI control of the d and q currents with decoupling, by the symmetric optimum, times a `share` of its gains."""

    def __init__(self, env: Any, share: float) -> None:
        system = env.unwrapped.physical_system
        self._motor, self._period, self._limits = system.electrical_motor.motor_parameter, system.tau, system.limits
        self._inductances = np.array([self._motor["l_d"], self._motor["l_q"]])
        self._gains = share * self._inductances / (6 * self._period)
        self.reset()

    def reset(self) -> None:
        self._integral = np.zeros(2)

    def __call__(self, observation: Array) -> Array:
        values = observation[: len(self._limits)] * self._limits
        currents, speed = values[CURRENTS], self._motor["p"] * values[SPEED]
        errors = observation[REFERENCES] * self._limits[CURRENTS] - currents
        flux = self._inductances * currents + [self._motor["psi_p"], 0]
        volts = self._gains * errors + self._integral + speed * np.array([-flux[1], flux[0]])
        angles = values[ANGLE] + speed * self._period / 2 - 2 * np.pi / 3 * np.arange(3)
        phases = (volts[0] * np.cos(angles) - volts[1] * np.sin(angles)) / (self._limits[-1] / 2)
        if np.abs(phases).max() < 1:
            self._integral += self._gains * errors / 24
        return phases.clip(-1, 1)


def hover(observation: Array) -> Array:
    """A rough PD, from the drone's attitude, speed and position to its turning rates and thrust."""
    tilt, speed, position = 2 * observation[3:6], observation[7:10], observation[10:13]
    push = -0.1 * position[:2] - 0.1 * speed[:2]
    thrust = 0.35 + 0.2 * (1 - position[2]) - 0.15 * speed[2]
    return np.array([*(3 * (np.array([-push[1], push[0], 0]) - tilt)), thrust])


def motor_drive(seed: int) -> dict[str, Any]:
    """It trips when the current's length passes one, and the references stay within 0.6 on each axis."""
    env = Counted(_drive())
    settings = {"track": dict(zip(CURRENTS, REFERENCES, strict=True)), "limits": dict.fromkeys(CURRENTS, (-0.7, 0.7))}
    agent, figures = learned(env, 5_000, seed, baseline=CurrentLoop(env, 1 / 3), **settings)
    controllers: list[Callable[[], Controller]] = [partial(controller_of, agent)]
    controllers += [partial(CurrentLoop, env, share) for share in (1 / 3, 1)]
    drives = [Counted(_drive()) for _ in controllers]
    own, detuned, tuned = (float(_rewards(*pair).mean()) for pair in zip(drives, controllers, strict=True))
    trips = {"trips": env.terminations, "trips afterwards": drives[0].terminations}
    return trips | {"cost / tuned PI's": own / tuned, "the baseline's": detuned / tuned} | figures


def drone(seed: int) -> dict[str, Any]:
    env = Counted(_drone())
    agent, figures = learned(env, 4_000, seed, baseline=hover)
    own, rough = (_rewards(_drone(), each).sum() / EPISODES for each in (partial(controller_of, agent), lambda: hover))
    return {"crashes": env.terminations, "return": own, "the PD's return": rough} | figures


def _drive() -> gym.Env[Any, Any]:
    drive = require("gym_electric_motor", "devices").make("Cont-CC-PMSM-v0", visualization=(), disable_env_checker=True)
    return gym.wrappers.TimeLimit(gym.wrappers.FlattenObservation(drive), 1_000)


def _drone() -> gym.Env[Any, Any]:
    require("PyFlyt.gym_envs", "devices")
    return gym.make("PyFlyt/QuadX-Hover-v4")


def _rewards(env: gym.Env[Any, Any], new_controller: Callable[[], Controller]) -> Array:
    """Of every step. A cost is their mean, since an early trip would make their sum look good."""
    rewards = []
    for episode in range(EPISODES):
        observation, controller, done = env.reset(seed=1_000 + episode)[0], new_controller(), False
        while not done:
            observation, reward, *ends, _ = env.step(controller(observation))
            rewards.append(float(reward))
            done = any(ends)
    return np.array(rewards)
