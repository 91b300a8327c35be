"""Open-loop prediction: a model is given the log up to a stretch's start, and then only the inputs."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rkhs_pi_agent.numerics.arrays import Array, evenly, spread
from rkhs_pi_agent.offline.folds import Fold
from rkhs_pi_agent.offline.signals import VALIDATION, Signals, cut, side_by_side
from rkhs_pi_agent.offline.simulators import Simulator

DRAWS = 32  # of the model's noise, for each stretch


@dataclass(frozen=True)
class Prediction:
    """Of one stretch. A model may move several of the log's steps at a time, and `steps` are those it lands on."""

    logged: Array  # (1 + length, d)
    steps: Array  # (m,), from 0
    paths: Array  # (m, draws, d)
    reward_error: float  # predicted less logged, for each step, if the model has learned the reward

    @property
    def errors(self) -> Array:
        """Of the mean path, (m − 1, d)."""
        return (self.paths.mean(axis=1) - self.logged[self.steps])[1:]

    @property
    def changes(self) -> Array:
        """The errors of predicting that the readings stay as they are."""
        return self.logged[self.steps[1:]] - self.logged[0]


def predictable_steps(folds: Sequence[Fold[Simulator]], signals: Signals, rng: np.random.Generator) -> int:
    """Without its controller an unstable plant amplifies noise, which is no fault of the model's: so look less far."""
    spreads, most = spread(signals.plant.states.T), VALIDATION.prediction_steps

    def steps(prediction: Prediction) -> int:
        scattered = np.mean(prediction.paths.var(axis=1) / spreads**2, axis=1) > VALIDATION.max_scatter**2
        return int(prediction.steps[scattered].min(initial=most))

    typical = int(np.median(list(map(steps, predict_held_out(folds, signals, most, rng)))))
    return max(typical, *(fold.model.repeat for fold in folds))


def predict_held_out(
    folds: Sequence[Fold[Simulator]], signals: Signals, steps: int, rng: np.random.Generator
) -> list[Prediction]:
    predictions = []
    for fold in folds:
        stretches = [rows for rows in cut(fold.held_out, steps) if len(rows) >= fold.model.repeat]
        if chosen := [stretches[index] for index in evenly(len(stretches), VALIDATION.paths // len(folds))]:
            predictions += predict(fold.model, signals, chosen, fold.seen, rng)
    return predictions


def predict(
    model: Simulator, signals: Signals, stretches: Sequence[range], seen: Array, rng: np.random.Generator
) -> list[Prediction]:
    """The noise is that of the rows that the model has `seen`."""
    plant, rows = signals.plant, side_by_side(stretches, DRAWS)[0]
    state, readings, rewards = model.start(rows[0]), [plant.states[rows[0]]], []
    for held in rows[: len(rows) - len(rows) % model.repeat].reshape(-1, model.repeat, rows.shape[1]):
        outcome = model.step(state, plant.actions[held].mean(axis=0), rng.choice(seen, rows.shape[1]), rng)
        state = outcome.state
        readings.append(outcome.readings)
        rewards.append(np.broadcast_to(outcome.rewards, rows.shape[1]))

    def prediction(index: int, stretch: range) -> Prediction:
        own, steps = slice(index, None, len(stretches)), np.arange(0, len(stretch) + 1, model.repeat)
        logged = np.vstack([plant.states[stretch.start], plant.next_states[stretch]])
        paths = np.array([each[own] for each in readings[: len(steps)]])
        turns = np.rint((paths - logged[steps, None]) / np.where(model.periods > 0, model.periods, np.inf))
        earned = np.mean([each[own] for each in rewards[: len(steps) - 1]])
        reward_error = float(earned + plant.costs[stretch[: steps[-1]]].mean())
        return Prediction(logged, steps, paths - turns * model.periods, reward_error)

    return [prediction(*each) for each in enumerate(stretches)]


def errors_of(predictions: Sequence[Prediction]) -> Array:
    return root_mean_square([each.errors for each in predictions])


def root_mean_square(blocks: Sequence[Array]) -> Array:
    """Of each column, over all the blocks' rows."""
    return np.sqrt(np.mean(np.vstack(blocks) ** 2, axis=0))
