"""Models that stand in for the plant: from inputs to readings, starting at any row of the log."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from rkhs_pi_agent.filtering.fitting import Identified, Needs
from rkhs_pi_agent.filtering.past import Past
from rkhs_pi_agent.model.discounted.plant import PlantModel, fit_plant, usable
from rkhs_pi_agent.model.discounted.reward_scale import RewardScale
from rkhs_pi_agent.numerics.arrays import Array, evenly, spread
from rkhs_pi_agent.offline.signals import VALIDATION, Signals
from rkhs_pi_agent.tuning import TUNING

FAR = 1e3  # standard deviations from the log, at which a reading that runs away is stopped


class Outcome(NamedTuple):
    state: Any
    readings: Array  # (n, d)
    rewards: Array | float = np.nan  # for one step of the log, if the model has learned them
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
class Arx:
    """y(t + 1) = W [y(t); … y(t − order + 1); u(t); … u(t − order − dead time + 1); 1], with y standardised.

    It is fitted one step ahead, which feedback does not bias once the order is enough to describe the noise.
    """

    signals: Signals
    order: int
    input_lags: int
    weights: Array

    repeat = 1

    @classmethod
    def fit(cls, signals: Signals, rows: Array, order: int, dead_time: int) -> "Arx":
        model, rows = cls(signals, order, order + dead_time, np.zeros(0)), signals.with_past(rows, order + dead_time)
        rows = rows[evenly(len(rows), TUNING.memory.max_rows)]
        terms, targets = model._logged(rows)
        return replace(model, weights=np.linalg.lstsq(terms.T @ terms, terms.T @ targets, rcond=1e-12)[0])

    @property
    def name(self) -> str:
        return f"ARX of order {self.order}"

    @property
    def periods(self) -> Array:
        return np.zeros(len(self.signals.readings))

    def start(self, rows: Array) -> tuple[Array, Array]:
        plant, earlier = self.signals.plant, self.signals.before(rows, self.input_lags)
        return self._standardised(plant.states[earlier[:, : self.order]]), plant.actions[earlier[:, 1:]]

    def step(self, state: Any, inputs: Array, rows: Array | None, rng: object = None) -> Outcome:
        """With the errors that it makes at `rows`, so that the logged actions would give the logged readings."""
        readings, inputs = state[0], np.concatenate([inputs[:, None], state[1]], axis=1)
        arrivals = _terms(readings, inputs) @ self.weights + (0 if rows is None else self.residuals[rows])
        arrivals, (centre, unit) = arrivals.clip(-FAR, FAR), self._scale
        state = np.concatenate([arrivals[:, None], readings[:, :-1]], axis=1), inputs[:, :-1]
        return Outcome(state, centre + unit * arrivals)

    @cached_property
    def residuals(self) -> Array:
        """Of each row, standardised."""
        count = len(self.signals.sample)
        blocks = map(self._logged, np.array_split(np.arange(count), 1 + count // 5_000))
        return np.vstack([targets - terms @ self.weights for terms, targets in blocks])

    def _logged(self, rows: Array) -> tuple[Array, Array]:
        plant, (readings, inputs) = self.signals.plant, self.start(rows)
        inputs = np.concatenate([plant.actions[rows, None], inputs], axis=1)
        return _terms(readings, inputs), self._standardised(plant.next_states[rows])

    def _standardised(self, readings: Array) -> Array:
        return (readings - self._scale[0]) / self._scale[1]

    @cached_property
    def _scale(self) -> tuple[Array, Array]:
        return self.signals.plant.states.mean(axis=0), spread(self.signals.plant.states.T)


def arx_orders(signals: Signals, dead_time: int) -> list[int]:
    """Those that half of the log has rows enough for."""
    readings, inputs = len(signals.readings), signals.plant.actions.shape[1]
    room = min(VALIDATION.max_terms, len(signals.sample) // 10) - inputs * dead_time
    return [order for order in VALIDATION.orders if order * (readings + inputs) <= room] or [1]


def _terms(readings: Array, inputs: Array) -> Array:
    count = len(readings)
    return np.hstack([readings.reshape(count, -1), inputs.reshape(count, -1), np.ones((count, 1))])


@dataclass(frozen=True)
class Kernel:
    """The agent's own kind of model. With memory, its filter stays at the present, so a state begins with a reading."""

    model: PlantModel
    states: Array  # of each row
    size: int  # of a reading

    name = "kernel model"

    @classmethod
    def fit(cls, signals: Signals, rows: Array, history: str | int, rng: np.random.Generator) -> "Kernel":
        """`history` is 0 for no memory, and otherwise as the agent's."""
        sample, tuning, filter_ = signals.plant, TUNING, None
        if history:
            inputs, known = sample.actions.shape[1], np.isin(np.arange(len(sample)), rows)
            needs = Needs(np.zeros((0, 2), int), None, sample.actions[0], np.ones(inputs, bool), is_timed=True)
            filter_ = Identified.of(needs, sample, known, history, tuning.memory).filter()
            past = Past.of(sample, filter_.readout.geometry, filter_.readout.resting)
            before, after = past.read(filter_.readout)
            states = filter_.state(sample.states, past.last_actions, before)
            sample = replace(
                sample, states=states, next_states=filter_.state(sample.next_states, sample.actions, after)
            )
            tuning = replace(tuning, time_scale=replace(tuning.time_scale, max_repeat=1))
        scale, steps = RewardScale.of(sample), max(map(len, signals.episodes))
        kept = usable(replace(sample, costs=-scale(-sample.costs))[rows])
        model = fit_plant(kept, steps, None, None, len(kept), rng, filter_=filter_, tuning=tuning)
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
        assert model.reward
        step = model.step(state, np.ascontiguousarray(inputs.T, np.float32), model.reward, model.draw(len(rows), rng))
        readings = model.encoding.decode(step.next_states)[:, : self.size]
        rewards = scale.offset + scale.unit * step.rewards.astype(float) / model.repeat
        is_outside = step.leverage > model.transition.max_leverage
        return Outcome(step.next_states, readings, rewards, step.survival, is_outside)
