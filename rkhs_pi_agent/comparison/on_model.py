"""Simulating two controllers in closed loop on the readings, over stretches of the buffer.

A stretch keeps its start, its set points and the predictor's errors on it, which stand for its noise and disturbances.
Under the logged actions the simulation is therefore the log, and only the effect of other actions is modelled. Each of
several predictors is fitted to half of the buffer's blocks, so their disagreement shows the error of that effect.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rkhs_pi_agent.comparison.report import Comparison, Runs
from rkhs_pi_agent.comparison.rewards import Rewards, fit_rewards
from rkhs_pi_agent.comparison.trajectory import Actor, Contender, Trajectory
from rkhs_pi_agent.data.chains import chains
from rkhs_pi_agent.diagnosis.held_out import MIN_ROWS
from rkhs_pi_agent.filtering.angles import wrap
from rkhs_pi_agent.filtering.history import History
from rkhs_pi_agent.filtering.identification import fit_predictor
from rkhs_pi_agent.filtering.predictor import Predictor
from rkhs_pi_agent.numerics.arrays import Array, evenly
from rkhs_pi_agent.settings import MAX_HISTORY
from rkhs_pi_agent.training.fitting import on_one_thread
from rkhs_pi_agent.training.state import LearningState

MODELS, BLOCKS = 10, 16
LONGEST_STRETCH, FEWEST_STRETCHES = 400, 4  # where episodes do not set them
FAR, OFTEN = 0.2, 0.05  # beyond the readings seen by that share of their range, on that share of the steps


@on_one_thread
def compare_on_model(
    state: LearningState, contenders: tuple[Contender, Contender], episodes: int, steps: int | None, seed: int
) -> Comparison:
    if len(state.sample) < MIN_ROWS:
        raise ValueError(f"a comparison on the model needs {MIN_ROWS} transitions: gather more, or pass env=")
    rng, stretches = np.random.default_rng(seed), _stretches(state, steps)
    stretches = stretches[:, evenly(stretches.shape[1], episodes)]
    models = list(_models(state, rng))
    own, others = ([model.run(contender, stretches) for model in models] for contender in contenders)
    return Comparison.of(state.problem, own, others, "model", tuple(_caveats(state, own + others, rng)))


@dataclass(frozen=True)
class _Model:
    state: LearningState
    predictor: Predictor
    rewards: Rewards

    def run(self, contender: Contender, stretches: Array) -> list[Trajectory]:
        """Where some of the `stretches` begin midway through a run, a quarter of each is left for settling."""
        past = self.state.identified.past
        groups = [stretches] if contender.takes_batches else np.hsplit(stretches, stretches.shape[1])
        paths = [self._simulate(contender.actor(rows.shape[1]), rows) for rows in groups]
        readings, actions = (np.concatenate(each, axis=1) for each in zip(*paths, strict=True))
        first = len(stretches) // 4 * bool(past.ages[stretches[0]].any() and not self.state.problem.horizon)
        return [
            self._trajectory(rows[first:], readings[first:, index], actions[first:, index])
            for index, rows in enumerate(stretches.T)
        ]

    def _simulate(self, actor: Actor, stretches: Array) -> tuple[Array, Array]:
        """The readings, (steps + 1, n, d), and the actions, (steps, n, k)."""
        history, starts = self._history(stretches[0]), np.ones(stretches.shape[1], bool)
        readings, actions, readout = [history.readings[:, 0]], [], self.predictor.readout
        for rows in stretches:
            actions.append(actor(self._observations(readings[-1], self.state.sample.steps[rows]), starts))
            moves, starts = actions[-1] - readout.known(history.actions[:, 0]), np.zeros_like(starts)
            changes = readout(history.readings, history.actions) + moves @ self.predictor.direct + self._errors[rows]
            readings.append(self._moved(readings[-1], changes, rows))
            history = history.doing(actions[-1]).seeing(readings[-1], starts)
        return np.array(readings), np.array(actions)

    def _history(self, starts: Array) -> History:
        past = self.state.identified.past
        rows = chains(past.preceding, starts, len(self.predictor.readout.lagged) + 2).T
        earliest = np.where(rows < 0, len(past.sample), rows).min(axis=1, keepdims=True)
        actions = np.where(rows[:, 1:, None] < 0, np.nan, past.sample.actions[rows[:, 1:]])
        return History(past.sample.states[np.where(rows < 0, earliest, rows)[:, :-1]], actions)

    def _moved(self, readings: Array, changes: Array, rows: Array) -> Array:
        """What is not predicted, such as a set point, is as logged. A loop that diverges stays finite."""
        geometry, (centre, width) = self.predictor.readout.geometry, self._range
        for _, sine in geometry.circles:
            changes[:, sine] = np.arcsin(changes[:, sine].clip(-1, 1))
        offsets = geometry.moved(readings, changes) - centre
        offsets = wrap(offsets, geometry.periods) if geometry.periods.any() else offsets
        moved = centre + np.minimum(np.maximum(offsets, -10 * width), 10 * width)
        return np.where(self._is_predicted, moved, self.state.sample.next_states[rows])

    def _trajectory(self, rows: Array, readings: Array, actions: Array) -> Trajectory:
        steps = replace(self.state.sample[rows], states=readings[:-1], actions=actions, next_states=readings[1:])
        rewards = np.full(len(rows), np.nan) if self.state.sample.ended.any() else self.rewards(steps)
        before, after = (
            self._observations(readings[:-1], steps.steps),
            self._observations(readings[1:], steps.steps + 1),
        )
        return Trajectory(before, actions, rewards, after)

    def _observations(self, readings: Array, steps: Array) -> Array:
        index, clock = self.state.problem.time_index, self.state.clock
        return readings if index is None else np.insert(readings, index, clock.origin + clock.tick * steps, axis=1)

    @cached_property
    def _errors(self) -> Array:
        past, size = self.state.identified.past, len(self.predictor.covariance)
        predicted = past.read(self.predictor.readout)[0] + past.changes[:-1, size:] @ self.predictor.direct
        return past.changes[:-1, :size] - predicted

    @cached_property
    def _range(self) -> tuple[Array, Array]:
        return _centre_and_width(self.state.sample.next_states)

    @cached_property
    def _is_predicted(self) -> Array:
        is_predicted = self.predictor.covariance.diagonal() > 0
        is_predicted[self.predictor.readout.geometry.circles] = True
        return is_predicted


def _models(state: LearningState, rng: np.random.Generator) -> Iterator[_Model]:
    """The rewards are fitted twice, to alternate blocks, and the predictors take those two in turn."""
    identified, sample = state.identified, state.sample
    blocks = np.cumsum(identified.usable) * BLOCKS // (identified.usable.sum() + 1)
    rewards = [fit_rewards(state, sample[identified.usable & (blocks % 2 == half)], rng) for half in (0, 1)]
    signals = ~np.isin(np.arange(sample.states.shape[1]), identified.needs.tracked[:, 1])
    geometry = identified.predictor.readout.geometry
    for index in range(MODELS):
        # One of each pair of neighbours, so that every half has its share of the stronger exploration.
        rows = identified.usable & (blocks % 2 == rng.integers(2, size=BLOCKS // 2)[blocks // 2])
        predictor = fit_predictor(identified.past, geometry, rows, signals, MAX_HISTORY - 1, identified.settings)
        yield _Model(state, predictor, rewards[index % 2])


def _stretches(state: LearningState, steps: int | None) -> Array:
    """The rows of stretches that do not overlap, (steps, n): whole episodes if there are enough, or else pieces."""
    past = state.identified.past

    def cut(length: int) -> Array:
        rows = chains(past.following, np.flatnonzero(past.ages % length == 0), min(length, len(past.sample) + 1))
        return rows[:, rows[-1] >= 0]

    if steps:
        if (rows := cut(steps)).shape[1] < 2:
            raise ValueError(f"the buffer lacks two stretches of {steps:,} steps: lower steps=, or gather more")
        return rows
    has_episodes = state.problem.horizon or state.transitions.truncated.any()
    length = min(state.episode_steps if has_episodes else LONGEST_STRETCH, int(past.ages.max()) + 1)
    while (rows := cut(length)).shape[1] < FEWEST_STRETCHES:
        length = length * 4 // 5
    return rows


def _caveats(state: LearningState, runs: Runs, rng: np.random.Generator) -> Iterator[str]:
    if state.sample.ended.any():
        yield "Episodes terminate, which the models do not simulate, so no return is given: compare on the plant."
    if state.identified.test(rng).is_strongly_nonlinear:
        yield "The plant is far from linear, and the models are linear: the intervals may be too narrow."
    centre, width = _centre_and_width(np.vstack([state.sample.states, state.sample.next_states]))
    readings = state.problem.states(np.vstack([each.arrivals for episodes in runs for each in episodes]))
    if (share := (np.abs(readings - centre) > (0.5 + FAR) * width).any(axis=1).mean()) > OFTEN:
        yield f"On {share:.0%} of the steps the readings are far from any in the buffer, where the models only guess."


def _centre_and_width(readings: Array) -> tuple[Array, Array]:
    return (readings.min(axis=0) + readings.max(axis=0)) / 2, np.ptp(readings, axis=0)
