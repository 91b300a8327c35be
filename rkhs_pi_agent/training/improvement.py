"""One solve with no horizon: the sampled path integral, started from and finished by its Gaussian case."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from rkhs_pi_agent.control.controller import Controller
from rkhs_pi_agent.data.behaviour import policy_ratios
from rkhs_pi_agent.data.chains import successors
from rkhs_pi_agent.filtering.past import filtered
from rkhs_pi_agent.model.discounted.plant import PlantModel
from rkhs_pi_agent.model.discounted.set_points import successes
from rkhs_pi_agent.model.discounted.windows import Windows
from rkhs_pi_agent.numerics.arrays import Array, evenly
from rkhs_pi_agent.numerics.expansion.function import KernelExpansion
from rkhs_pi_agent.solvers.discounted.iteration import Improvement, solve_discounted
from rkhs_pi_agent.solvers.discounted.origins import Origins, runaway_reward
from rkhs_pi_agent.solvers.discounted.path_integral import Objective
from rkhs_pi_agent.solvers.discounted.prior import BehaviourPrior
from rkhs_pi_agent.solvers.discounted.regulation import best_gaussian, first_as_good, with_regulator
from rkhs_pi_agent.solvers.discounted.shaping import shaped
from rkhs_pi_agent.solvers.discounted.starting import metrics_for, passive_policy, starting_policy
from rkhs_pi_agent.solvers.discounted.stationary import StationaryPolicy
from rkhs_pi_agent.solvers.discounted.tracking import Tracker, best_tracker
from rkhs_pi_agent.training.modelling import Modelling
from rkhs_pi_agent.training.objective import (
    EXPLORING,
    FROM_A_LOG,
    Regime,
    bonus_for,
    reward_for,
    running_rewards,
    with_limits,
    with_move_cost,
)


@dataclass(frozen=True)
class Improver:
    modelling: Modelling
    regime: Regime
    discount: float  # of one step of the environment

    def improve(self, last: Controller | None, iterations: int, max_step: float = np.inf) -> Improvement:
        state, model, exploring = self.modelling.state, self._model, self.regime is EXPLORING
        if not (exploring or state.cost or model.termination or np.ptp(self._rewards)):
            return Improvement(
                self._in_users_units(passive_policy(model, self._rewards[0] / (1 - self.discount))), None, np.nan
            )
        objective, policy = self._objective, last.policy if last else None
        if model.is_linear_quadratic and isinstance(policy, StationaryPolicy) and policy.form is not None:
            iterations = (
                1 if exploring else state.tuning.schedule.min_iterations
            )  # the closed form is all but sure to be chosen again
        if objective.prior:
            iterations = min(iterations, state.tuning.schedule.max_iterations)
        start, results = self._in_users_units(self._start(last)), list[Improvement]()
        observed, rounds = self._weighted(start), 1 if exploring or max_step < np.inf else min(1 + iterations // 40, 3)
        for _ in range(rounds):
            start = results[-1].policy if results else start
            arguments = (
                iterations // rounds,
                self.regime.optimism,
                observed,
                self._rng,
                max_step,
                state.tuning.iteration,
            )
            results.append(solve_discounted(objective, self._origins, start, *arguments))
        improved = self._best(results[::-1])
        if not (state.tuning.closed_form and self._may_regulate(policy)):
            return improved
        return improved._replace(policy=self._regulated(improved))

    def _best(self, results: list[Improvement]) -> Improvement:
        """Descent is noisy, and may end on a policy with a fixed point that earns nothing, which the model shows."""
        if len(results) == 1 or self._objective.prior:
            return results[0]
        starts, settings = (
            np.hstack([self._starts[:, :32], self._origins.buffered(64)]),
            self.modelling.state.tuning.regulation,
        )
        actors = [each.policy.actor for each in results]
        return results[first_as_good(self._objective, actors, starts, settings, self._rng)]

    def _may_regulate(self, last: object) -> bool:
        """While exploring, a policy that seeks rewards or the model's gaps is not given up for a local one."""
        model = self._model
        if self.regime is not EXPLORING:
            return bool(model.termination) or not (self.regime is FROM_A_LOG and self._objective.prior)
        was_chosen = isinstance(last, StationaryPolicy) and not last.actor.kernel.metrics
        is_plain = model.transition.is_linear and np.ptp(self._rewards) > 0
        return bool(model.termination or is_plain or was_chosen or self._tracker)

    def _regulated(self, improved: Improvement) -> StationaryPolicy:
        policy, settings, objective = improved.policy, self.modelling.state.tuning.regulation, self._objective
        model = objective.model.at_single_steps()
        objective = replace(objective, model=model, discount=self.discount**model.repeat)
        gaussian = self._tracker.gaussian if self._tracker else None
        if not self.modelling.state.problem.requirements.track:
            windows = self._windows if model.repeat == self._model.repeat else self._windows_of(model.repeat)
            windows = windows[np.flatnonzero(windows.full)]
            values = policy.value(windows.states)[0]
            gaussian = best_gaussian(objective, windows, values, self._starts, settings, self._rng)
        if gaussian is None:
            return policy
        return with_regulator(policy, gaussian, objective, self._origins, self._starts, settings, self._rng)

    @cached_property
    def _tracker(self) -> Tracker | None:
        state, model = self.modelling.state, self._model
        if not state.problem.requirements.track:
            return None
        settings, sample = state.tuning.regulation, self.modelling.sample
        objective = Objective(model, reward_for(state, model, self.modelling.filter), 1.0)
        max_moves = settings.max_moves if state.problem.requirements.move_cost is None else np.inf
        steps = len(sample) // max(int(sample.first.sum()), 1)
        return best_tracker(objective, self._windows, self._starts, steps, max_moves, settings, self._rng)

    @cached_property
    def _objective(self) -> Objective:
        state, model, rewards, regime = self.modelling.state, self._model, self._rewards, self.regime
        reward, discount = reward_for(state, model, self.modelling.filter), self.discount**model.repeat
        lowest = self._lowest
        unit = float(np.maximum(rewards, lowest).std() or abs(rewards[0]) or 1e-3)
        ceiling = np.inf
        if model.termination and model.reward and regime is not EXPLORING:
            # What is left of the bonus would make termination look too dear.
            ceiling = max(rewards.max() * model.repeat / (1 - discount), model.termination.high, 0)
        if regime is EXPLORING:
            rewarded = successes(self.modelling.sample, state.episode_steps)[self._windows.rows.max(axis=0)]
            reward = shaped(reward, self._windows, rewarded, model.set_points, unit, state.tuning.shaping)
        if self._tracker and model.moves and state.problem.requirements.move_cost is None:
            reward = with_move_cost(reward, self._tracker.move_cost, model.moves.rate)
        reward, prior = with_limits(reward, state, model, unit), None
        weight = FROM_A_LOG.prior if state.has_baseline else regime.prior
        if weight and not (model.transition.is_linear or self._tracker):  # an affine model holds away from the data too
            free = state.problem.spaces.action_radius > 0
            prior = BehaviourPrior.of(self.modelling.sample, model.encoding, free, weight, self._rng)
        return Objective(
            model,
            reward,
            discount,
            scale=model.repeat * unit,
            bonus=bonus_for(state, model, self._windows, regime),
            prior=prior,
            runs_away=lowest > -np.inf,
            step=min(1.0, 0.25 / float(model.moves.rate.max())) if model.moves else 1.0,
            paths=state.tuning.paths,
            ceiling=ceiling,
        )

    def _start(self, last: Controller | None) -> StationaryPolicy:
        """The prior's mean, or else the last policy. One in other coordinates is carried over by its examples."""
        state, model, examples = self.modelling.state, self._model, None
        policy = last.policy if last and isinstance(last.policy, StationaryPolicy) else None
        passive = passive_policy(model)
        if (prior := self._objective.prior) and (self.regime is FROM_A_LOG or not policy):
            policy = replace(passive, actor=replace(passive.actor, kernel=prior.mean))
        elif last and policy:
            metrics, scaled = metrics_for(len(model.domain.low), state.settings.rank), self._in_users_units(policy)
            same = last.filter == self.modelling.filter and policy.encoding.equals(model.encoding)
            same = same and (policy.unit, policy.offset) == (scaled.unit, scaled.offset)
            restarted = model is not self.modelling.last_model and not model.age
            if restarted or not same or max(policy.actor.kernel.metrics, policy.value.metrics) > metrics:
                examples = partial(self._examples, last, policy)
        start = starting_policy(model, self._origins, policy, examples, state.settings.rank, self._rng)
        if self._tracker and state.tuning.closed_form and not (policy and policy.actor.kernel.metrics):
            kernel = KernelExpansion.affine(self._tracker.gaussian.regulator.gain)
            start = starting_policy(
                model,
                self._origins,
                replace(start, actor=replace(start.actor, kernel=kernel)),
                None,
                state.settings.rank,
                self._rng,
            )
        return start

    def _examples(self, last: Controller, policy: StationaryPolicy) -> tuple[Array, Array, Array]:
        """Under another filter, only the buffer has the same situations in both coordinates."""
        model, sample = self._model, self.modelling.state.sample
        if last.filter == self.modelling.filter:
            points = np.hstack([self._origins.buffered(4_096), self._origins.draw(2_048)])
            states = model.encoding.decode(points)
        else:
            whole = sample, np.arange(len(sample))
            (old, old_rows), (new, new_rows) = (
                filtered(sample, each) if each else whole for each in (last.filter, self.modelling.filter)
            )
            _, in_old, in_new = np.intersect1d(old_rows, new_rows, return_indices=True)
            few = evenly(len(in_old), 6_000)
            states, points = old.states[in_old[few]], model.domain.project(model.encoding(new.states[in_new[few]]))
        scaled = self._in_users_units(policy)
        values = (policy.temperature * policy.log_psi(states) - scaled.offset) / scaled.unit
        return points, policy.act(states).T, values[None]

    def _in_users_units(self, policy: StationaryPolicy) -> StationaryPolicy:
        scale = self._model.reward_scale
        return replace(policy, unit=scale.unit, offset=scale.offset / (1 - self.discount))

    def _weighted(self, policy: StationaryPolicy) -> tuple[Windows, Array] | None:
        """Some of the windows, and their importance ratios under `policy`."""
        if self.modelling.state.settings.weights == "none":
            return None
        few = self._windows[evenly(len(self._windows), 6_000)]
        rows, positions = np.unique(few.rows, return_inverse=True)
        steps = self.modelling.sample[rows]
        return few, policy_ratios(steps, policy.act(steps.states), np.where(few.rows < 0, -1, positions))

    def _windows_of(self, repeat: int) -> Windows:
        sample = self.modelling.sample
        return Windows.of(
            sample, successors(sample), self._model.encoding, repeat, self.modelling.state.tuning.time_scale
        )

    @property
    def _model(self) -> PlantModel:
        return self.modelling.model

    @cached_property
    def _windows(self) -> Windows:
        return self._windows_of(self._model.repeat)

    @cached_property
    def _rewards(self) -> Array:
        return running_rewards(self.modelling.sample)[self._windows.rows[0]]

    @cached_property
    def _lowest(self) -> float:
        return runaway_reward(self.modelling.sample, running_rewards(self.modelling.sample))

    @cached_property
    def _origins(self) -> Origins:
        kept = self._rewards >= min(self._lowest, self._rewards.max())
        states, first = self._windows.states[:, kept], self.modelling.sample.first[self._windows.rows[0, kept]]
        mixture = self.modelling.state.tuning.mixture
        return Origins(states, self._rewards[kept], first, self._model.domain, self._rng, mixture)

    @cached_property
    def _starts(self) -> Array:
        """Mostly those of episodes."""
        starts = self._origins.buffered(48)
        starts[:, :40] = self._model.encoding(self._rng.choice(self.modelling.sample.starts, 40))
        return starts

    @cached_property
    def _rng(self) -> np.random.Generator:
        return self.modelling.state.generator(int(self.regime is not EXPLORING))
