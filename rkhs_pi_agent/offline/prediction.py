"""Open-loop prediction: the model is given a stretch's first state and its logged actions, and nothing else."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rkhs_pi_agent.data.sample import Sample
from rkhs_pi_agent.model.discounted.plant import PlantModel
from rkhs_pi_agent.numerics.arrays import Array, evenly, spread
from rkhs_pi_agent.offline.folds import VALIDATION, Fold, cut

DRAWS = 32  # of the model's noise, for each stretch


@dataclass(frozen=True)
class Prediction:
    """Of one stretch. The model moves several of the log's steps at a time, and `steps` are those it lands on."""

    logged: Array  # (1 + length, d)
    steps: Array  # (m,), from 0
    paths: Array  # (m, draws, d)
    reward_error: float  # predicted less logged, for each step

    @property
    def errors(self) -> Array:
        """Of the mean path, (m − 1, d)."""
        return (self.paths.mean(axis=1) - self.logged[self.steps])[1:]

    @property
    def changes(self) -> Array:
        """The errors of predicting that the state stays as it is."""
        return self.logged[self.steps[1:]] - self.logged[0]


def predict_held_out(folds: Sequence[Fold], sample: Sample, rng: np.random.Generator) -> list[Prediction]:
    """Without its controller an unstable plant amplifies noise, which is no fault of the model's: so look less far."""
    predictions, spreads = _predict_stretches(folds, sample, VALIDATION.prediction_steps, rng), spread(sample.states.T)

    def predictable_steps(prediction: Prediction) -> int:
        scattered = np.mean(prediction.paths.var(axis=1) / spreads**2, axis=1) > VALIDATION.max_scatter**2
        return int(prediction.steps[scattered].min(initial=VALIDATION.prediction_steps))

    steps = max(int(np.median(list(map(predictable_steps, predictions)))), *(fold.model.repeat for fold in folds))
    return predictions if steps >= VALIDATION.prediction_steps else _predict_stretches(folds, sample, steps, rng)


def _predict_stretches(folds: Sequence[Fold], sample: Sample, steps: int, rng: np.random.Generator) -> list[Prediction]:
    predictions = []
    for fold in folds:
        stretches = [rows for rows in cut(fold.held_out, steps) if len(rows) >= fold.model.repeat]
        chosen = evenly(len(stretches), VALIDATION.paths // len(folds))
        predictions += [predict(fold.model, sample[np.array(stretches[index])], rng) for index in chosen]
    return predictions


def predict(model: PlantModel, stretch: Sample, rng: np.random.Generator) -> Prediction:
    assert model.reward
    steps = np.arange(0, len(stretch) + 1, model.repeat)
    states = model.encoding(np.tile(stretch.states[0], (DRAWS, 1)))
    paths, earned = [model.encoding.decode(states)], 0.0
    for held in stretch.actions[: steps[-1]].reshape(len(steps) - 1, model.repeat, -1).mean(axis=1):
        actions = np.tile(held[:, None], DRAWS).astype(np.float32)
        step = model.step(states, actions, model.reward, model.draw(DRAWS, rng))
        states, earned = step.next_states, earned + float(step.rewards.mean())
        paths.append(model.encoding.decode(states))
    logged, periods = np.vstack([stretch.states[:1], stretch.next_states]), model.encoding.periods
    turns = np.rint((paths - logged[steps, None]) / np.where(periods > 0, periods, np.inf))
    return Prediction(logged, steps, paths - turns * periods, (earned + stretch.costs[: steps[-1]].sum()) / steps[-1])


def root_mean_square(blocks: Sequence[Array]) -> Array:
    """Of each column, over all the blocks' rows."""
    return np.sqrt(np.mean(np.vstack(blocks) ** 2, axis=0))
