"""What one solve with no horizon works on: its objective, and the states that its paths set out from."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rkhs_pi_agent.control.limits import has_steady_effect
from rkhs_pi_agent.data.chains import successors
from rkhs_pi_agent.model.discounted.plant import PlantModel
from rkhs_pi_agent.model.discounted.set_points import successes
from rkhs_pi_agent.model.discounted.windows import Windows
from rkhs_pi_agent.numerics.arrays import Array
from rkhs_pi_agent.solvers.discounted.origins import Origins, runaway_reward, with_new_set_points
from rkhs_pi_agent.solvers.discounted.path_integral import Objective
from rkhs_pi_agent.solvers.discounted.prior import BehaviourPrior
from rkhs_pi_agent.solvers.discounted.shaping import compressed, shaped
from rkhs_pi_agent.solvers.discounted.stationary import StationaryPolicy
from rkhs_pi_agent.solvers.discounted.tracking import Tracker, best_tracker
from rkhs_pi_agent.training.modelling import Modelling
from rkhs_pi_agent.training.objective import (
    EXPLORING,
    FINAL,
    FROM_A_LOG,
    Regime,
    bonus_for,
    reward_for,
    running_rewards,
    with_limits,
    with_move_cost,
)


@dataclass(frozen=True)
class Setup:
    modelling: Modelling
    regime: Regime
    discount: float  # of one step of the environment

    @cached_property
    def tracker(self) -> Tracker | None:
        state, model, filter_ = self.modelling.state, self.model, self.modelling.filter
        if state.problem.spaces.choices or not (filter_ and len(filter_.tracked)):
            return None
        if not (filter_.predicts or all(has_steady_effect(state.identified, each) for each in filter_.tracked[:, 0])):
            return None  # no one gain suits an action whose effect changes sign
        settings, sample = state.tuning.regulation, self.modelling.sample
        objective = Objective(model, reward_for(state, model, filter_), 1.0)
        max_moves = settings.max_moves if state.problem.requirements.move_cost is None else np.inf
        steps = len(sample) // max(int(sample.first.sum()), 1)
        return best_tracker(objective, self.windows, self.starts, steps, max_moves, settings, self.rng)

    @cached_property
    def objective(self) -> Objective:
        state, model, rewards, regime = self.modelling.state, self.model, self.rewards, self.regime
        reward, discount = reward_for(state, model, self.modelling.filter), self.discount**model.repeat
        lowest = self._lowest
        unit = float(np.maximum(rewards, lowest).std() or abs(rewards[0]) or 1e-3)
        ceiling = np.inf
        if model.termination and model.reward and regime is not EXPLORING:
            # What is left of the bonus would make termination look too dear.
            ceiling = max(rewards.max() * model.repeat / (1 - discount), model.termination.high, 0)
        if regime is EXPLORING:
            rewarded = successes(self.modelling.sample, state.episode_steps)[self.windows.rows.max(axis=0)]
            reward = compressed(reward, rewards) if model.alternatives else reward
            reward = shaped(reward, self.windows, rewarded, model.set_points, unit, state.tuning.shaping)
        if self.tracker and model.moves and state.problem.requirements.move_cost is None:
            reward = with_move_cost(reward, self.tracker.move_cost, model.moves.rate)
        reward, prior = with_limits(reward, state, model, unit), self._prior()
        return Objective(
            model,
            reward,
            discount,
            scale=model.repeat * unit,
            bonus=bonus_for(state, model, self.windows, self.attitude),
            prior=prior,
            runs_away=lowest > -np.inf,
            step=min(1.0, 0.25 / float(model.moves.rate.max())) if model.moves else prior.reach if prior else 1.0,
            paths=state.tuning.paths,
            ceiling=ceiling,
        )

    def _prior(self) -> BehaviourPrior | None:
        """A log's or a baseline's; or else, where the model is rough, that of the agent's own latest actions.

        An affine model holds away from the data too, and a rare reward has to be sought there.
        """
        state, model, sample = self.modelling.state, self.model, self.modelling.sample
        weight, spaces = FROM_A_LOG.prior if state.has_baseline else self.regime.prior, state.problem.spaces
        if not weight and model.alternatives and not (model.has_sparse_reward or spaces.choices):
            settings = state.tuning.proximity
            weight = settings.weight * max(1 - settings.free_actions / max(int(spaces.actions.free.sum()), 1), 0)
            sample = sample[-int(settings.share * len(sample)) :]
        if not weight or model.transition.is_linear or self.tracker:
            return None
        prior = BehaviourPrior.of(sample, model.encoding, spaces.action_radius > 0, weight, self.rng)
        return replace(prior, choices=spaces.choices)

    @property
    def attitude(self) -> Regime:
        """To what the model does not know. On a running plant, only the noise explores."""
        return FINAL if self.regime is EXPLORING and self.modelling.state.has_baseline else self.regime

    def in_users_units(self, policy: StationaryPolicy) -> StationaryPolicy:
        scale = self.model.reward_scale
        return replace(policy, unit=scale.unit, offset=scale.offset / (1 - self.discount))

    def windows_of(self, repeat: int) -> Windows:
        sample = self.modelling.sample
        return Windows.of(
            sample, successors(sample), self.model.encoding, repeat, self.modelling.state.tuning.time_scale
        )

    @property
    def model(self) -> PlantModel:
        return self.modelling.model

    @cached_property
    def windows(self) -> Windows:
        return self.windows_of(self.model.repeat)

    @cached_property
    def rewards(self) -> Array:
        return running_rewards(self.modelling.sample)[self.windows.rows[0]]

    @cached_property
    def _lowest(self) -> float:
        return runaway_reward(self.modelling.sample, running_rewards(self.modelling.sample))

    @cached_property
    def origins(self) -> Origins:
        kept = self.rewards >= min(self._lowest, self.rewards.max())
        states, first = self.windows.states[:, kept], self.modelling.sample.first[self.windows.rows[0, kept]]
        mixture = self.modelling.state.tuning.mixture
        if (moves := self.model.moves) and len(moves.errors):
            states = with_new_set_points(states, first, moves.errors, mixture.aimed, self.rng)
        return Origins(states, self.rewards[kept], first, self.model.domain, self.rng, mixture)

    @cached_property
    def starts(self) -> Array:
        """Mostly those of episodes."""
        starts = self.origins.buffered(48)
        starts[:, :40] = self.model.encoding(self.rng.choice(self.modelling.sample.starts, 40))
        return starts

    @cached_property
    def rng(self) -> np.random.Generator:
        return self.modelling.state.generator(int(self.regime is not EXPLORING))
