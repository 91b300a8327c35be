"""A linear design for a set-point plant: dither the incumbent, fit an ARX model, and use offset-free LQR on moves.

Actions are in units of their range throughout. The state is the last readings, then the last actions, newest first.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_discrete_are

from rkhs_pi_agent.numerics.arrays import Array
from rkhs_pi_envs.pid import PID
from rkhs_pi_envs.plant import EPISODE, SEGMENT, Plant

LAGS = 12
DITHER, DITHER_REDRAW = 0.1, 0.15  # its size, and the chance that it changes in a step
DISTURBANCE_RATE = 0.1  # of the running mean of the one-step error
LEAK = 0.999  # it keeps Riccati's equation solvable when the model has an integrator
MOVE_COSTS, MAX_MOVE = np.geomspace(0.03, 300, 13), 0.02
TRIAL_STEPS = 2 * EPISODE


@dataclass(frozen=True)
class Arx:
    """next reading = on_readings · past readings + on_actions · past actions + constant."""

    on_readings: Array
    on_actions: Array
    constant: Array
    residuals: Array

    def predict(self, readings: Array, actions: Array) -> Array:
        return self.on_readings @ readings.ravel() + self.on_actions @ actions.ravel() + self.constant

    def steady_state(self, set_points: Array, disturbance: Array) -> tuple[Array, Array]:
        """The reading and the action at rest, with the first readings on their set points."""
        size, loops = len(self.constant), len(set_points)
        on_readings, on_actions = (each.reshape(size, LAGS, -1).sum(1) for each in (self.on_readings, self.on_actions))
        decay = np.eye(size) - on_readings
        unexplained = decay[:, :loops] @ set_points - self.constant - disturbance
        others, action = np.split(np.linalg.solve(np.hstack([-decay[:, loops:], on_actions]), unexplained), [-loops])
        return np.concatenate([set_points, others]), action

    def with_moves(self) -> tuple[Array, Array]:
        """A and B of the state's equation, with the move as the input."""
        size, loops = len(self.constant), self.on_actions.shape[1] // LAGS
        older_actions = np.eye(LAGS * loops, k=-loops)
        older_actions[:loops, :loops] = np.eye(loops)
        moved, older_readings = np.eye(LAGS * loops, loops), np.eye(LAGS * size, k=-size)
        older_readings[:size] = self.on_readings
        coupling = np.eye(LAGS * size, size) @ self.on_actions
        a = np.block([[older_readings, coupling @ older_actions], [np.zeros_like(coupling.T), older_actions]])
        return a, np.vstack([coupling @ moved, moved])


@dataclass(frozen=True)
class Design:
    plant: type[Plant]
    model: Arx
    feedback: Array


class OffsetFreeLqr:
    """A design's controller, for one episode."""

    def __init__(self, design: Design) -> None:
        self._design, self._span = design, _span(design.plant)
        self._disturbance = np.zeros_like(design.model.constant)
        self.readings = np.empty((0, len(self._disturbance)))
        self.actions = np.tile(design.plant.rest / self._span, (LAGS, 1))

    def __call__(self, observation: Array) -> Array:
        plant, model = self._design.plant, self._design.model
        reading, set_points = np.split(observation, [len(plant.noise)])
        if len(self.readings):
            surprise = reading - model.predict(self.readings, self.actions) - self._disturbance
            self._disturbance += DISTURBANCE_RATE * surprise
            self.readings = np.vstack([reading, self.readings[:-1]])
        else:
            self.readings = np.tile(reading, (LAGS, 1))
        steady_reading, steady_action = model.steady_state(set_points, self._disturbance)
        deviation = np.concatenate([self.readings - steady_reading, self.actions - steady_action], axis=None)
        action = np.clip(self._span * (self.actions[0] - self._design.feedback @ deviation), plant.low, plant.high)
        self.actions = np.vstack([action / self._span, self.actions[:-1]])
        return action


def design_for(plant: type[Plant], steps: int, seed: int) -> Design:
    """It has the least cost on moves that keeps them under `MAX_MOVE` on the model, or else the greatest."""
    rng = np.random.default_rng(seed)
    model = fit_arx([_dithered_episode(plant, rng) for _ in range(steps // EPISODE)])
    for move_cost in MOVE_COSTS:
        design = Design(plant, model, _feedback(model, np.ptp(plant.set_points), move_cost))
        if _mean_move(design, rng) < MAX_MOVE:
            break
    return design


def fit_arx(episodes: list[tuple[Array, Array]]) -> Arx:
    """By least squares, from each episode's readings and the actions that followed them."""
    regressors, targets = [], []
    for readings, actions in episodes:
        for step in range(LAGS, len(readings)):
            past = step - 1 - np.arange(LAGS)
            regressors.append(np.concatenate([readings[past], actions[past], np.ones(1)], axis=None))
            targets.append(readings[step])
    x, y = np.array(regressors), np.array(targets)
    weights = np.linalg.lstsq(x, y)[0]
    on_readings, on_actions = np.split(weights[:-1].T, [LAGS * y.shape[1]], axis=1)
    return Arx(on_readings, on_actions, weights[-1], y - x @ weights)


def _span(plant: type[Plant]) -> Array:
    return np.subtract(plant.high, plant.low)


def _dithered_episode(plant: type[Plant], rng: np.random.Generator) -> tuple[Array, Array]:
    env, pid, span = plant(), PID(plant, plant.incumbent), _span(plant)
    observation, dither, readings, actions = env.reset(seed=int(rng.integers(10**6)))[0], np.zeros(env.loops), [], []
    for _ in range(EPISODE):
        dither = np.where(rng.random(env.loops) < DITHER_REDRAW, DITHER * rng.uniform(-1, 1, env.loops), dither)
        action = np.clip(pid(observation) + span * dither, plant.low, plant.high)
        readings.append(observation[: -env.loops])
        actions.append(action / span)
        observation = env.step(action)[0]
    return np.array(readings), np.array(actions)


def _feedback(model: Arx, error_scale: float, move_cost: float) -> Array:
    a, b = model.with_moves()
    controlled, on_moves = np.eye(b.shape[1], len(a)) / error_scale, move_cost * np.eye(b.shape[1])
    value = solve_discrete_are(LEAK * a, b, controlled.T @ controlled, on_moves)
    return np.linalg.solve(on_moves + b.T @ value @ b, b.T @ value @ a)


def _mean_move(design: Design, rng: np.random.Generator) -> float:
    """On the model, with its residuals as the noise."""
    env, controller, moves = design.plant(), OffsetFreeLqr(design), []
    reading = env.reset(seed=0)[0][: -env.loops]
    for _ in range(TRIAL_STEPS // SEGMENT):
        set_points = env.draw_set_points()
        for _ in range(SEGMENT):
            controller(np.concatenate([reading, set_points]))
            reading = design.model.predict(controller.readings, controller.actions) + rng.choice(design.model.residuals)
            moves.append(controller.actions[0] - controller.actions[1])
    return float(np.abs(moves).mean())
