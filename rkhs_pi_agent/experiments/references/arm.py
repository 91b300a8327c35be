"""The arm, solved by iLQG on its true kinematics."""

from functools import cached_property
from typing import Any

import numpy as np

from rkhs_pi_agent.arrays import Array
from rkhs_pi_agent.experiments.references.kinematics import Kinematics
from rkhs_pi_envs.arm_reach import PLANE_WEIGHT, START_SPREAD, TARGET_WEIGHT, ArmReach
from rkhs_pi_envs.task import DT, HORIZON

EPISODES = 2000
ITERATIONS = 100


class ArmReference:
    """The iLQG policy for one task of the arm, and expected costs on the arm's equation of motion."""

    def __init__(self, env: ArmReach) -> None:
        self.env = env
        self.kinematics = Kinematics(env.robot)
        self._stride = env.max_control * DT
        self._effort = 0.5 * env.control_weight * env.max_control**2 * DT

    def skill_cost(self, states: Array, step: int) -> Array:
        """The part of the state cost that every target shares: leaving the whiteboard."""
        return PLANE_WEIGHT * DT * (self.kinematics.tip(states)[:, 0] - self.env.plane) ** 2

    def task_cost(self, states: Array, step: int) -> Array:
        """The part of the state cost that depends on the target."""
        if step < HORIZON - 1:
            return np.zeros(len(states))
        return TARGET_WEIGHT * ((self.kinematics.tip(states) - self.env.target) ** 2).sum(axis=1)

    def state_cost(self, states: Array, step: int) -> Array:
        return self.skill_cost(states, step) + self.task_cost(states, step)

    def best_cost(self) -> float:
        return self._best_cost

    def cost_of(self, policy: Any, episodes: int = EPISODES) -> float:
        """The mean cost of `policy.predict`. Every policy meets the same starts and noise."""
        return float(self.simulate(policy, episodes)[1].mean())

    def simulate(self, policy: Any, episodes: int, seed: int = 0) -> tuple[Array, Array]:
        """Run episodes side by side; return their poses, (episodes, 101, joints), and costs."""
        env, rng = self.env, np.random.default_rng(seed)
        poses = [env.home + rng.uniform(-START_SPREAD, START_SPREAD, (episodes, len(env.home)))]
        costs = np.zeros(episodes)
        for step in range(HORIZON):
            observations = np.column_stack([poses[-1], np.full(episodes, step / HORIZON)]).astype(np.float32)
            actions = policy.predict(observations, deterministic=True)[0].clip(-1, 1)
            moves = self._stride * actions + np.sqrt(env.noise * DT) * rng.standard_normal(actions.shape)
            poses.append((poses[-1] + moves).clip(*env.robot.limits.T))
            costs += self._effort * (actions**2).sum(axis=1) + self.state_cost(poses[-1], step)
        return np.stack(poses, axis=1), costs

    def predict(self, observation: Array, *_: Any, **__: Any) -> tuple[Array, None]:
        """iLQG's action, with Stable-Baselines3's signature."""
        poses, actions, gains = self._solution
        steps = np.rint(observation[..., -1] * HORIZON).astype(int).clip(0, HORIZON - 1)
        errors = observation[..., :-1] - poses[steps]
        return (actions[steps] + np.einsum("...ij,...j->...i", gains[steps], errors)).clip(-1, 1), None

    @cached_property
    def _best_cost(self) -> float:
        return self.cost_of(self)

    @cached_property
    def _solution(self) -> tuple[Array, Array, Array]:
        actions = np.zeros((HORIZON, len(self.env.home)))
        for _ in range(ITERATIONS):
            change, gains = self._riccati(actions)
            trials = [(actions + size * change).clip(-1, 1) for size in 0.5 ** np.arange(8)]
            best = min(trials, key=self._nominal_cost)
            if self._nominal_cost(best) > self._nominal_cost(actions) - 1e-7:
                break
            actions = best
        return self._path(actions), actions, gains

    def _path(self, actions: Array) -> Array:
        return self.env.home + self._stride * np.vstack([np.zeros_like(actions[0]), actions.cumsum(axis=0)])

    def _nominal_cost(self, actions: Array) -> float:
        arrivals = self._path(actions)[1:]
        state_costs = self.skill_cost(arrivals, 0).sum() + self.task_cost(arrivals[-1:], HORIZON - 1)[0]
        return float(state_costs + self._effort * (actions**2).sum())

    def _riccati(self, actions: Array) -> tuple[Array, Array]:
        """Solve the Gauss-Newton model about a nominal path: the change of actions, and feedback gains."""
        arrivals = self._path(actions)[1:]
        tips, jacobians = self.kinematics.tip(arrivals), self.kinematics.jacobian(arrivals)
        stride, eye = self._stride, np.eye(actions.shape[1])
        slope = 2 * TARGET_WEIGHT * jacobians[-1].T @ (tips[-1] - self.env.target)
        curvature = 2 * TARGET_WEIGHT * jacobians[-1].T @ jacobians[-1]
        offsets, gains = np.empty_like(actions), np.empty((HORIZON, *eye.shape))
        for step in reversed(range(HORIZON)):
            normal = jacobians[step, 0]
            slope = slope + 2 * PLANE_WEIGHT * DT * normal * (tips[step, 0] - self.env.plane)
            curvature = curvature + 2 * PLANE_WEIGHT * DT * np.outer(normal, normal)
            hessian = (2 * self._effort + 1e-9) * eye + stride**2 * curvature
            offsets[step] = -np.linalg.solve(hessian, 2 * self._effort * actions[step] + stride * slope)
            gains[step] = -np.linalg.solve(hessian, stride * curvature)
            slope = slope + stride * curvature @ offsets[step]
            curvature = curvature + stride * curvature @ gains[step]
        change, drift = np.empty_like(actions), np.zeros(len(eye))
        for step in range(HORIZON):
            change[step] = offsets[step] + gains[step] @ drift
            drift = drift + stride * change[step]
        return change, gains
