"""From the buffer to a model with no horizon: the filter, the rewards' scale, and when both start afresh."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rkhs_pi_agent.data.chains import successors
from rkhs_pi_agent.data.control_cost import ActionCost
from rkhs_pi_agent.data.sample import Sample
from rkhs_pi_agent.filtering.filter import Filter
from rkhs_pi_agent.filtering.fitting import fit_filter
from rkhs_pi_agent.filtering.past import filtered
from rkhs_pi_agent.model.discounted.plant import PlantModel, fit_plant, usable
from rkhs_pi_agent.model.discounted.reward_scale import RewardScale
from rkhs_pi_agent.model.discounted.table import Table
from rkhs_pi_agent.model.discounted.windows import Windows
from rkhs_pi_agent.training.objective import move_costs
from rkhs_pi_agent.training.state import LearningState


@dataclass(frozen=True)
class Modelling:
    state: LearningState
    may_restart: bool = False
    must_restart: bool = False  # the model, but not the filter

    @cached_property
    def last_model(self) -> PlantModel | None:
        exploration = self.state.exploration
        return exploration.model if exploration and isinstance(exploration.model, PlantModel) else None

    @property
    def last_filter(self) -> Filter | None:
        return self.state.exploration.controller.filter if self.state.exploration else None

    @cached_property
    def is_outgrown(self) -> bool:
        state, last, rows = self.state, self.last_model, len(self.state.sample)
        if last is None:
            return True
        return self.may_restart and rows > state.tuning.schedule.restart_growth * max(rows - last.age - state.new, 0)

    @cached_property
    def filter(self) -> Filter | None:
        """A new one gives the states new coordinates, so it waits until the model starts afresh anyway."""
        state = self.state
        if not self.is_outgrown:
            return self.last_filter
        if state.settings.history == 0 and not state.problem.requirements.concern_moves:
            return None
        had_memory = bool(self.last_filter and self.last_filter.predicts and self.last_filter.readout.lagged.any())
        return fit_filter(state.identified, state.settings.history, state.generator(3), had_memory)

    @cached_property
    def reward_scale(self) -> RewardScale:
        last = self.last_model
        keeps = last and not self.is_outgrown and last.reward_scale.suits(self._unscaled)
        return last.reward_scale if last and keeps else RewardScale.of(self._unscaled)

    @cached_property
    def sample(self) -> Sample:
        """With the filter's states and this task's scaled costs, and without the far ends of runaway episodes."""
        return usable(self.whole_sample)

    @cached_property
    def whole_sample(self) -> Sample:
        return replace(self._unscaled, costs=-self.reward_scale(-self._unscaled.costs))

    @cached_property
    def model(self) -> PlantModel:
        state, last = self.state, self.last_model
        is_current = not (state.new or self.must_restart) and state.seen > state.task_began
        if last and is_current and self.reward_scale == last.reward_scale:
            return last
        return self.fit(self.sample, last if self.filter == self.last_filter else None)

    @property
    def growth(self) -> float:
        """A factor on the solver's size and effort. It passes 1 only where there is much data, and error left."""
        capacity, windows = self.state.tuning.capacity, min(len(self.sample), self.state.tuning.time_scale.max_windows)
        return max(windows / capacity.usual_windows, 1) ** capacity.growth_power if self.model.alternatives else 1

    def fit(self, sample: Sample, last: PlantModel | None) -> PlantModel:
        state, unit = self.state, self.reward_scale.unit
        cost = None if self.filter and self.filter.rate is not None else state.problem.control_cost
        model = fit_plant(
            sample,
            state.episode_steps,
            cost and ActionCost(cost.base / unit, cost.slope / unit, cost.curvature / unit),
            last,
            state.new if last else len(sample),
            state.generator(2),
            learn_reward=state.cost is None and (bool(np.isfinite(sample.costs).any()) or not state.task_began),
            has_requirements=bool(state.problem.requirements.limits or state.problem.requirements.track),
            restart=last is None or self.must_restart or self.is_outgrown or self.reward_scale != last.reward_scale,
            filter_=self.filter,
            tuning=state.tuning,
        )
        if state.problem.spaces.is_finite and not self.filter:
            windows = Windows.of(sample, successors(sample), model.encoding, 1, state.tuning.time_scale)
            model = replace(model, repeat=1, table=table) if (table := Table.of(windows)) else model
        return replace(model, reward_scale=self.reward_scale)

    @cached_property
    def _unscaled(self) -> Sample:
        state, filter_ = self.state, self.filter
        sample = filtered(state.sample, filter_)[0] if filter_ else state.sample
        costs = sample.costs
        if state.cost:
            costs = state.cost(filter_.readings(sample.next_states) if filter_ else sample.next_states, 0)
        return replace(sample, costs=costs + move_costs(state, filter_, sample.actions))
