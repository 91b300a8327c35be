"""Models that stand in for the plant: from inputs to readings, starting at any row of the log."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from rkhs_pi_agent.filtering.fitting import Identified, Needs
from rkhs_pi_agent.filtering.past import Past
from rkhs_pi_agent.model.discounted.plant import PlantModel, fit_plant, usable
from rkhs_pi_agent.model.discounted.reward_scale import RewardScale
from rkhs_pi_agent.numerics.arrays import Array
from rkhs_pi_agent.offline.signals import VALIDATION, Signals
from rkhs_pi_agent.tuning import TUNING


class Outcome(NamedTuple):
    state: Any
    readings: Array  # (n, d)
    rewards: Array | float = np.nan  # for one step of the log; they mean nothing unless the model has learned them
    survival: Array | float = 1.0
    is_outside: Array | bool = False  # of the data


class Simulator(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def repeat(self) -> int:
        """The log's steps in one of its own."""

    @property
    def periods(self) -> Array:
        """Of each reading; zero unless it is an angle."""

    def start(self, rows: Array) -> Any: ...

    def step(self, state: Any, inputs: Array, rows: Array, rng: np.random.Generator) -> Outcome:
        """Under noise like that of the log's `rows`."""


@dataclass(frozen=True)
class Kernel:
    """The agent's own kind of model. With memory, its filter stays at the present, so a state begins with a reading."""

    model: PlantModel
    states: Array  # of each row
    size: int  # of a reading

    name = "kernel model"

    @classmethod
    def fit(
        cls, signals: Signals, rows: Array, history: str | int, rng: np.random.Generator, learns_reward: bool = False
    ) -> "Kernel":
        """`history` is 0 for no memory, and otherwise as the agent's."""
        sample, tuning, filter_ = signals.plant, TUNING, None
        if history:
            inputs, known = sample.actions.shape[1], np.isin(np.arange(len(sample)), rows)
            needs = Needs(np.zeros((0, 2), int), None, sample.actions[0], np.ones(inputs, bool), is_timed=True)
            memory = replace(tuning.memory, smoothing=VALIDATION.smoothing)
            filter_ = Identified.of(needs, sample, known, history, memory).filter()
            past = Past.of(sample, filter_.readout.geometry, filter_.readout.resting)
            before, after = past.read(filter_.readout)
            states = filter_.state(sample.states, past.last_actions, before)
            sample = replace(
                sample, states=states, next_states=filter_.state(sample.next_states, sample.actions, after)
            )
            tuning = replace(tuning, time_scale=replace(tuning.time_scale, max_repeat=1))
        tuning = replace(tuning, capacity=replace(tuning.capacity, max_members=1))  # only the first would be run
        scale, steps = RewardScale.of(sample), max(map(len, signals.episodes))
        kept = usable(replace(sample, costs=-scale(-sample.costs))[rows])
        model = fit_plant(
            kept, steps, None, None, len(kept), rng, learn_reward=learns_reward, filter_=filter_, tuning=tuning
        )
        return cls(replace(model, reward_scale=scale), sample.states, len(signals.readings))

    def at_single_steps(self, always: bool) -> "Kernel":
        return replace(self, model=replace(self.model, repeat=1) if always else self.model.at_single_steps())

    @property
    def repeat(self) -> int:
        return self.model.repeat

    @property
    def periods(self) -> Array:
        return self.model.encoding.periods[: self.size]

    def start(self, rows: Array) -> Array:
        return self.model.encoding(self.states[rows])

    def step(self, state: Array, inputs: Array, rows: Array, rng: np.random.Generator) -> Outcome:
        model, scale = self.model, self.model.reward_scale
        reward = model.reward or (lambda *step: np.zeros(len(rows), np.float32))
        step = model.step(state, np.ascontiguousarray(inputs.T, np.float32), reward, model.draw(len(rows), rng))
        readings = model.encoding.decode(step.next_states)[:, : self.size]
        rewards = scale.offset + scale.unit * step.rewards.astype(float) / model.repeat
        is_outside = step.leverage > model.transition.max_leverage
        return Outcome(step.next_states, readings, rewards, step.survival, is_outside)
