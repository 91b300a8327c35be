"""A change of set point and then a load, without noise, on linear models: as they are, and with more gain or delay."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rkhs_pi_agent.numerics.arrays import Array, spread
from rkhs_pi_agent.offline.armax import Armax
from rkhs_pi_agent.offline.folds import outvoted
from rkhs_pi_agent.offline.laws import Law
from rkhs_pi_agent.offline.signals import Signals

GAINS = np.array([1, 1.2, 1.5, 2, 2.5, 3, 4, 6, 10])
DELAYS = np.array([0, 1, 2, 3, 5, 8, 12, 20, 30])
LOOPS = len(GAINS) + len(DELAYS)
PHASE_STEPS = 80, 400  # the fewest and the most
MAX_SWING = 0.2  # back and forth in a phase's last third, in standard deviations of the log, for a loop to be at rest


@dataclass(frozen=True)
class Response:
    """Of one law. The margins hold on all the models that are not `outvoted`, and are None if it does not settle."""

    outputs: Array  # (models, steps, watched entries)
    actions: Array  # (models, steps, k), scaled
    gain_margin: float | None  # the largest of `GAINS` under which it still settles
    delay_margin: int | None  # likewise of `DELAYS`
    set_point_error: (
        float | None
    )  # the mean absolute error after the change, as a share of that; None with no set point
    load_error: float | None  # and after the load, in the same unit
    offset: float | None  # what is left at the end of either, on the median model


@dataclass(frozen=True)
class LoopTest:
    """There are three phases of equal length: to settle, after the change, and after the load."""

    signals: Signals
    models: Sequence[Armax]
    tracked: Array  # (t, 2): each output, and its set point

    @cached_property
    def watched(self) -> Array:
        """Entries of the observation."""
        return self.tracked[:, 0] if len(self.tracked) else self.signals.readings

    @cached_property
    def phase(self) -> int:
        """Eight times the steps in which the plant makes most of its answer to a held move."""
        model, count = self.models[0], self.signals.sample.actions.shape[1]
        rows = np.full(count + 1, self._row)
        state, readings = model.start(rows), []
        inputs = self.signals.inputs(self.signals.sample.actions[rows] + 0.01 * np.eye(count + 1, count), rows)
        for _ in range(PHASE_STEPS[1] // 2):
            state, arrivals = model.step(state, inputs, None)[:2]
            readings.append(arrivals[:-1] - arrivals[-1])
        sizes = np.abs(readings / spread(self.signals.plant.states.T)).sum(axis=(1, 2))
        return int(np.clip(8 * np.argmax(sizes >= 0.63 * sizes.max()), *PHASE_STEPS))

    @cached_property
    def set_points(self) -> Array:
        """(steps, t): from where the outputs were, they all move by half a standard deviation."""
        is_late = np.arange(3 * self.phase)[:, None] >= self.phase
        outputs = self.signals.sample.states[self._row, self.tracked[:, 0]]
        return outputs + is_late * self._unit[: len(self.tracked)] / 2

    def __call__(self, law: Law) -> Response:
        outputs, actions = self._run(law)
        late = outputs[:, 3 * self.phase - self.phase // 3 :] / self._unit  # (models, steps, loops, entries)
        swings = np.abs(np.diff(late, axis=1)).sum(axis=1) - np.abs(late[:, -1] - late[:, 0])
        has_run_away = np.abs(outputs[:, -1] - outputs[:, 0]) > 20 * self._unit
        failures = ((swings >= MAX_SWING) | has_run_away).any(axis=2).sum(axis=0)
        by_gain, by_delay = np.split(failures <= outvoted(self.models), [len(GAINS)])
        gains, delays = GAINS[np.logical_and.accumulate(by_gain)], DELAYS[np.logical_and.accumulate(by_delay)]
        margins = (float(gains[-1]), int(delays[-1])) if len(gains) and len(delays) else (None, None)
        return Response(outputs[:, :, 0], actions[:, :, 0], *margins, *self._errors(outputs[:, :, 0]))

    def _errors(self, outputs: Array) -> tuple[float, float, float] | tuple[None, None, None]:
        if not len(self.tracked):
            return None, None, None
        errors = np.abs((outputs - self.set_points) / (self._unit / 2)).reshape(len(outputs), 3, self.phase, -1)
        _, changed, loaded = np.median(errors.mean(axis=(2, 3)), axis=0)
        return float(changed), float(loaded), float(np.median(errors[:, 1:, -1].max(axis=(1, 2))))

    def _run(self, law: Law) -> tuple[Array, Array]:
        """On each model, each gain and each delay has a loop of its own: (models, steps, loops, entries)."""
        signals, count = self.signals, len(self.models)
        gains = np.tile(np.append(GAINS, np.ones(len(DELAYS))), count)[:, None]
        delays, rows = np.tile(np.append(np.zeros(len(GAINS), int), DELAYS), count), np.full(len(gains), self._row)
        states = [model.start(rows[:LOOPS]) for model in self.models]
        history = signals.history(rows, max(law.steps, DELAYS[-1]))
        resting, outputs, actions = history.actions[:, 0], [], []
        for step, set_points in enumerate(self.set_points):
            history.readings[:, 0, self.tracked[:, 1]] = set_points
            outputs.append(history.readings[:, 0, self.watched])
            actions.append(law.act(history))
            history = history.doing(actions[-1])
            applied = resting + gains * (history.actions[np.arange(len(rows)), delays] - resting)
            inputs = signals.inputs(applied + (step >= 2 * self.phase) * self._load, rows).reshape(count, LOOPS, -1)
            outcomes = [model.step(states[at], inputs[at], None) for at, model in enumerate(self.models)]
            states, readings = [each.state for each in outcomes], np.vstack([each.readings for each in outcomes])
            history = history.seeing(signals.observations(readings, rows), np.zeros(len(rows), bool))
        shape = len(self.set_points), count, LOOPS, -1
        return np.reshape(outputs, shape).swapaxes(0, 1), np.reshape(actions, shape).swapaxes(0, 1)

    @cached_property
    def _row(self) -> int:
        """The most ordinary: its readings and actions are nearest to the log's medians."""
        rows = self.signals.with_past(np.arange(len(self.signals.sample)), 50)
        values = np.hstack([self.signals.plant.states[rows], self.signals.plant.actions[rows]])
        centres = np.append(np.median(self.signals.plant.states, axis=0), self.signals.plant.actions.mean(axis=0))
        return int(rows[np.abs((values - centres) / spread(values.T)).sum(axis=1).argmin()])

    @cached_property
    def _unit(self) -> Array:
        return spread(self.signals.sample.states[:, self.watched].T)

    @cached_property
    def _load(self) -> Array:
        """At the plant's input, towards the side on which the actions have room to answer it."""
        actions = self.signals.sample.actions
        return np.copysign(np.minimum(actions.std(axis=0) / 2, 0.2), actions[self._row])
