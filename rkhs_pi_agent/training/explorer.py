"""The behaviour policy: the learner's present controller, with noise. `learn` and `explore` both act through it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rkhs_pi_agent.control.controller import Controller
from rkhs_pi_agent.data.buffer import EXPLORING, Transitions
from rkhs_pi_agent.filtering.history import History
from rkhs_pi_agent.model.discounted.plant import PlantModel
from rkhs_pi_agent.model.finite_horizon.model import Model
from rkhs_pi_agent.numerics.arrays import Array
from rkhs_pi_agent.settings import MAX_HISTORY
from rkhs_pi_agent.training import finite_horizon
from rkhs_pi_agent.training.exploration import Noise, Spread, around_policy, undirected
from rkhs_pi_agent.training.learner import Learner


class Draw(NamedTuple):
    """Scaled actions, (n, k), the Gaussian that they came from, and who chose its mean."""

    actions: Array
    means: Array
    stds: Array
    actor: int


class Explorer:
    """For `count` environments at once."""

    def __init__(self, learner: Learner, count: int, rng: np.random.Generator) -> None:
        self._learner, self._noise = learner, Noise((count, learner.problem.spaces.action_size), rng)
        self._history: History | None = None

    def draw(self, observations: Array, starts: Array) -> Draw:
        """`starts`, (n,), marks the first observations of episodes. `applied` must follow."""
        learner, (controller, spread) = self._learner, behaviour(self._learner)
        self._history = history = controller.seeing(self._history, observations, starts)
        self._noise.restart(starts)
        means = controller.propose(history)
        if controller.policy is None and learner.problem.requirements.track:
            means = 0 * means  # a set point is seldom held at a bound, where zero action often lies
        actions, means, stds = self._noise.perturb(means, *spread)
        actor = learner.on_trial.number if learner.on_trial else EXPLORING
        return Draw(controller.within_limits(history, actions), means, stds, actor)

    def applied(self, actions: Array) -> None:
        assert self._history
        self._history = self._history.doing(actions)

    def remember(self, batch: Transitions) -> None:
        """Transitions of one environment that someone else has steered, so that exploring can take over from them."""
        latest = batch[-MAX_HISTORY:]
        for observation, action, first in zip(latest.observations, latest.actions, latest.first, strict=True):
            history = self._learner.controller.seeing(self._history, observation[None], np.array([first]))
            self._history = history.doing(action[None])


def behaviour(learner: Learner) -> tuple[Controller, Spread]:
    exploration, settings = learner.exploration, learner.settings
    if learner.on_trial:
        return learner.on_trial.controller, Spread(min(learner.tuning.trials.std, settings.exploration_std or 1))
    controller = exploration.controller if exploration else learner.controller
    if settings.exploration == "passive" or (not exploration and learner.solution and learner.solution.model):
        controller = replace(controller, policy=None)
    model = exploration.model if exploration else None
    if learner.problem.horizon:
        controller, spread = finite_horizon.behaviour(
            controller, model if isinstance(model, Model) else None, settings.exploration_std
        )
    elif isinstance(model, PlantModel) and controller.policy:
        spread = around_policy(model, learner.seen, learner.tuning.exploration)
    else:
        spread = undirected(model if isinstance(model, PlantModel) else None, learner.tuning.exploration)
    return controller, spread._replace(std=settings.exploration_std or spread.std)
