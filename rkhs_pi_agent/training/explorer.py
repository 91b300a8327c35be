"""The behaviour policy: the learner's present controller, with noise. `learn` and `explore` both act through it."""

import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rkhs_pi_agent.control.baseline import Baseline
from rkhs_pi_agent.control.controller import Controller
from rkhs_pi_agent.data.buffer import BASELINE, EXPLORING, Transitions
from rkhs_pi_agent.diagnosis.violations import warn_of_start
from rkhs_pi_agent.filtering.history import History
from rkhs_pi_agent.model.discounted.plant import PlantModel
from rkhs_pi_agent.model.finite_horizon.model import Model
from rkhs_pi_agent.numerics.arrays import Array
from rkhs_pi_agent.settings import MAX_HISTORY
from rkhs_pi_agent.training import finite_horizon
from rkhs_pi_agent.training.exploration import ChoiceNoise, Noise, Spread, around_policy, undirected
from rkhs_pi_agent.training.learner import Learner
from rkhs_pi_agent.training.state import Leeway


class Draw(NamedTuple):
    """Scaled actions, (n, k), the distribution that they came from, and who chose its mean."""

    actions: Array
    means: Array
    stds: Array
    actor: int


class Explorer:
    """For `count` environments at once."""

    def __init__(self, learner: Learner, count: int, rng: np.random.Generator) -> None:
        self._learner, spaces = learner, learner.problem.spaces
        self._noise = (
            ChoiceNoise(count, spaces.choices, rng) if spaces.choices else Noise((count, spaces.action_size), rng)
        )
        self.history: History | None = None
        self._baseline = Baseline(learner.baseline, spaces, count) if learner.has_baseline else None
        self._steps_lost = 0.0
        had_baseline = len(learner.buffer) > 0 and bool((learner.buffer.transitions.actors == BASELINE).any())
        self._lacks_baseline = had_baseline and not learner.has_baseline

    def draw(self, observations: Array, starts: Array) -> Draw:
        """`starts`, (n,), marks the first observations of episodes. `applied` must follow."""
        learner, (controller, spread) = self._learner, behaviour(self._learner)
        if self._lacks_baseline:
            self._lacks_baseline = False
            warnings.warn(
                "this agent has learned near a baseline, which files do not hold, and now explores without it: "
                "pass baseline= to load()",
                stacklevel=4,
            )
        centres = self._baseline(observations, starts) if self._baseline else learner.problem.spaces.passive_action
        self.history = history = controller.seeing(self.history, observations, starts)
        self._noise.restart(starts)
        warn_of_start(controller.problem, observations[starts])
        means, actor = controller.propose(history), learner.on_trial.number if learner.on_trial else EXPLORING
        if leeway := _leeway(learner):
            reach = leeway.authority if learner.settings.authority is None else 2 * learner.settings.authority
            if self._baseline and (controller.policy is None or not learner.exploration):
                means, actor = centres, BASELINE
            elif self._baseline:
                means = self._or_baseline(controller, history, means, centres)
            actions, means, stds = self._near(centres, reach, means, spread, leeway)
        else:
            if controller.policy is None and (choices := learner.problem.spaces.choices):
                means = means if learner.settings.exploration == "passive" else 0 * means + choices.uniform
            elif controller.policy is None and learner.problem.requirements.track:
                means = 0 * means  # a set point is seldom held at a bound, where zero action often lies
            actions, means, stds = self._noise.perturb(means, *spread)
        kept = controller.within_limits(history, actions)
        if controller.guard:
            unguarded = replace(controller, guard=None).within_limits(history, actions)
            learner.interventions += int((kept != unguarded).any(axis=1).sum())
        return Draw(kept, means, stds, actor)

    def _near(
        self, centres: Array, reach: float, means: Array, spread: Spread, leeway: Leeway
    ) -> tuple[Array, Array, Array]:
        """A draw within `reach` of the `centres`. Discrete actions leave them with at most half that chance."""
        if choices := self._learner.problem.spaces.choices:
            means = means + min(spread.std, 1) * (choices.uniform - means)
            return self._noise.perturb(centres + reach / 2 * (means - centres), 0, 0)
        std = self._learner.settings.exploration_std or np.minimum(spread.std, leeway.stds)
        actions, means, stds = self._noise.perturb(
            means.clip(centres - reach, centres + reach), std, spread.correlation
        )
        return actions.clip(centres - reach, centres + reach), means, stds

    def _or_baseline(self, controller: Controller, history: History, actions: Array, baseline: Array) -> Array:
        """The `baseline` acts beyond a limit and where the model does not know. A trial that needs it much fails."""
        learner, settings = self._learner, self._learner.tuning.caution
        is_lost = (controller.problem.requirements.excess(history.readings[:, 0]) > 0).any(axis=1)
        is_lost |= self._is_unknown(controller, history, baseline)
        steps_lost = self._steps_lost + (1 if is_lost.any() else -settings.forgiven)
        self._steps_lost = max(steps_lost, 0) if learner.on_trial else 0
        if self._steps_lost >= settings.steps_lost:
            learner.abandon_trial()
        if not learner.on_trial:
            is_lost |= self._is_unknown(controller, history, actions)
        return np.where(is_lost[:, None], baseline, actions)

    def _is_unknown(self, controller: Controller, history: History, actions: Array) -> Array:
        """Whether the model has no data near each state and action."""
        exploration, filter_ = self._learner.exploration, controller.filter
        if not (exploration and isinstance(model := exploration.model, PlantModel)):
            return np.zeros(len(actions), bool)
        states = controller.states(history)
        if filter_ and filter_.rate is not None:
            actions = (actions - states[:, filter_.last_action]) / filter_.rate
        leverage = model.transition(model.encoding(states), actions.T.astype(np.float32))[2]
        return leverage > model.transition.max_leverage

    def applied(self, actions: Array) -> None:
        assert self.history
        self.history = self.history.doing(actions)

    def remember(self, batch: Transitions) -> None:
        """Transitions of one environment that someone else has steered, so that exploring can take over from them."""
        latest = batch[-MAX_HISTORY:]
        for observation, action, first in zip(latest.observations, latest.actions, latest.first, strict=True):
            history = self._learner.controller.seeing(self.history, observation[None], np.array([first]))
            self.history = history.doing(action[None])


def _leeway(learner: Learner) -> Leeway | None:
    if not (learner.has_baseline or learner.problem.requirements.limits):
        return None
    settings = learner.tuning.caution
    fitted = learner.exploration.leeway if learner.exploration else None
    return fitted or Leeway(settings.first_authority, np.array([settings.first_std]))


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
        actions = 1 if learner.problem.spaces.choices else max(int(learner.problem.spaces.actions.free.sum()), 1)
        spread = around_policy(model, actions, learner.seen, learner.tuning.exploration)
    else:
        spread = undirected(model if isinstance(model, PlantModel) else None, learner.tuning.exploration)
    return controller, spread._replace(std=settings.exploration_std or spread.std)
