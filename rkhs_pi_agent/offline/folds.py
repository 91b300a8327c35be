"""Cross-validation of the plant's model: each fold is fitted without a fifth of the log's episodes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rkhs_pi_agent.data.sample import Sample
from rkhs_pi_agent.model.discounted.plant import PlantModel, fit_plant, usable
from rkhs_pi_agent.numerics.arrays import evenly


@dataclass(frozen=True)
class Validation:
    parts: int = 5
    folds: int = 3  # the parts that are held out in turn
    max_rows: int = 50_000  # of the log, so that validating takes a bounded time
    max_episode_steps: int = 1_000  # a longer episode counts as several
    prediction_steps: int = 50  # of an open-loop prediction
    max_scatter: float = 0.5  # fewer if noise would spread its paths by more, in standard deviations of the state
    paths: int = 256  # that are simulated at once


VALIDATION = Validation()


@dataclass(frozen=True)
class Fold:
    model: PlantModel
    held_out: Sequence[range]  # rows of the sample


def split_episodes(sample: Sample) -> list[range]:
    """The rows of each episode of a sample that holds them one after another. Long ones are cut, and many thinned."""
    starts = [0, *(np.flatnonzero(sample.first[1:]) + 1).tolist()]
    episodes = list(map(range, starts, [*starts[1:], len(sample)]))
    episodes = cut(episodes, min(VALIDATION.max_episode_steps, -(-len(sample) // VALIDATION.parts)))
    return [episodes[index] for index in evenly(len(episodes), len(episodes) * VALIDATION.max_rows // len(sample))]


def cut(episodes: Sequence[range], steps: int) -> list[range]:
    return [rows[start : start + steps] for rows in episodes for start in range(0, len(rows), steps)]


def fit_folds(sample: Sample, episodes: Sequence[range], rng: np.random.Generator) -> list[Fold]:
    folds = []
    for part in range(VALIDATION.folds):
        kept = sample[np.concatenate([rows for at, rows in enumerate(episodes) if at % VALIDATION.parts != part])]
        model = fit_model(kept, max(map(len, episodes)), rng)
        folds.append(Fold(model, episodes[part :: VALIDATION.parts]))
    return folds


def fit_model(sample: Sample, episode_steps: int, rng: np.random.Generator) -> PlantModel:
    """As the agent fits its own."""
    return fit_plant(usable(sample), episode_steps, None, None, len(sample), rng)
