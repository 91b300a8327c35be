"""The arm, solved by iLQG on its true kinematics."""

from collections.abc import Callable, Sequence
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import numpy as np

from rkhs_pi_agent.experiments.episodes import controller_of
from rkhs_pi_agent.experiments.references.ilqg import Feedback, ilqg
from rkhs_pi_agent.experiments.references.kinematics import Kinematics
from rkhs_pi_agent.numerics.arrays import Array
from rkhs_pi_envs.arm_reach import PLANE_WEIGHT, START_SPREAD, TARGET_WEIGHT, ArmReach
from rkhs_pi_envs.task import DT, HORIZON


class ArmReference:
    """The iLQG policy for one task of the arm, and expected costs on the arm's equation of motion."""

    episodes = 1000

    def __init__(self, env: ArmReach) -> None:
        self.env = env
        self.kinematics = Kinematics(env.robot)
        self._action_weight = 0.5 * env.control_weight * env.max_control**2 * DT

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

    def cost_of(self, policy: Any) -> float:
        """The mean cost of `policy.predict`. Every policy meets the same starts and noise."""
        return float(self.simulate(policy, self.episodes)[1].mean())

    def simulate(self, policy: Any, episodes: int, seed: int = 0) -> tuple[Array, Array]:
        """Run episodes side by side; return their observations, (episodes, 101, size), and costs."""
        env, rng = self.env, np.random.default_rng(seed)
        states = self._at_rest(env.home + rng.uniform(-START_SPREAD, START_SPREAD, (episodes, len(env.home))))
        observations, costs = [_observe(states, 0)], np.zeros(episodes)
        act = controller_of(policy, episodes)
        for step in range(HORIZON):
            actions = act(observations[-1]).clip(-1, 1)
            noise = np.sqrt(env.noise / DT) / env.max_control * rng.standard_normal(actions.shape)
            states = self._within_limits(self.advance(states, actions + noise))
            costs += self._action_weight * (actions**2).sum(axis=1) + self.state_cost(states, step)
            observations.append(_observe(states, step + 1))
        return np.stack(observations, axis=1), costs

    def explore(self, behaviour: Callable[[Array], Sequence[Any]], episodes: int, seed: int) -> tuple[Array, Array]:
        """Observations and actions, by episode and then step. `behaviour` gives the actions' mean and deviation."""
        rng, taken = np.random.default_rng(seed), []

        def predict(observations: Array, **_: Any) -> tuple[Array, None]:
            means, std = behaviour(observations.astype(float))[:2]
            taken.append((means + (std or 0) * rng.standard_normal(means.shape)).clip(-1, 1))
            return taken[-1], None

        return self.simulate(SimpleNamespace(predict=predict), episodes, seed + 1)[0], np.stack(taken, axis=1)

    def rewards(self, actions: Array, next_states: Array) -> Array:
        """All three are indexed by episode, then step."""
        costs = [self.state_cost(next_states[:, step].astype(float), step) for step in range(HORIZON)]
        return -self._action_weight * (actions**2).sum(axis=-1) - np.column_stack(costs)

    def predict(self, observation: Array, *_: Any, **__: Any) -> tuple[Array, None]:
        """iLQG's action, with Stable-Baselines3's signature."""
        steps = np.rint(observation[..., -1] * HORIZON).astype(int).clip(0, HORIZON - 1)
        return self.feedback(observation[..., :-1], steps), None

    def advance(self, states: Array, actions: Array) -> Array:
        """One step of the equation of motion, for a batch."""
        return states + self.env.max_control * DT * actions

    @cached_property
    def feedback(self) -> Feedback:
        idle = np.zeros((HORIZON, len(self.env.home)))
        return ilqg(self.advance, self._residuals, self._action_weight, self._at_rest(self.env.home[None])[0], idle)

    @cached_property
    def _best_cost(self) -> float:
        return self.cost_of(self)

    def _at_rest(self, poses: Array) -> Array:
        return np.hstack([poses, np.zeros_like(poses)][: self.env.values_per_joint])

    def _within_limits(self, states: Array) -> Array:
        poses = states[:, : len(self.env.home)]
        poses.clip(*self.env.robot.limits.T, out=poses)
        return states

    def _residuals(self, next_states: Array) -> Array:
        """Rows whose squares sum to each step's state cost."""
        tips = self.kinematics.tip(next_states)
        misses = np.sqrt(TARGET_WEIGHT) * (tips - self.env.target) * (np.arange(HORIZON) == HORIZON - 1)[:, None]
        return np.column_stack([np.sqrt(PLANE_WEIGHT * DT) * (tips[:, 0] - self.env.plane), misses])


class TorqueReference(ArmReference):
    """The same for the arm under torques, whose rigid-body dynamics are too slow for as many episodes."""

    episodes = 100

    def advance(self, states: Array, actions: Array) -> Array:
        env: Any = self.env
        poses, speeds = np.hsplit(states, 2)
        torques = env.inertia * env.max_control * actions
        speeds = speeds + DT * np.array(list(map(env.robot.accelerations, poses, speeds, torques)))
        return np.hstack([poses + DT * speeds, speeds])

    def _within_limits(self, states: Array) -> Array:
        """A joint stops at its limit. Left to gather speed there, it would overflow."""
        poses, speeds = np.hsplit(states, 2)
        low, high = self.env.robot.limits.T
        speeds[(poses < low) | (poses > high)] = 0
        return super()._within_limits(states)


def _observe(states: Array, step: int) -> Array:
    return np.column_stack([states, np.full(len(states), step / HORIZON)]).astype(np.float32)
