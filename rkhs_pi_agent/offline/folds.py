"""Cross-validation: each fold's model is fitted without a fifth of the log's episodes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from rkhs_pi_agent.numerics.arrays import Array
from rkhs_pi_agent.offline.signals import VALIDATION, Signals
from rkhs_pi_agent.offline.simulators import Simulator

Model = TypeVar("Model", bound=Simulator, covariant=True)


@dataclass(frozen=True)
class Fold(Generic[Model]):
    model: Model
    seen: Array  # rows
    held_out: Sequence[range]


def fit_folds(signals: Signals, fit: Callable[[Array], Model]) -> list[Fold[Model]]:
    """`fit` takes the rows that it may see."""
    folds = []
    for part in range(VALIDATION.folds):
        seen = np.setdiff1d(np.arange(len(signals.sample)), signals.rows(part, VALIDATION.parts))
        folds.append(Fold(fit(seen), seen, signals.episodes[part :: VALIDATION.parts]))
    return folds


def outvoted(models: Sequence[Simulator]) -> int:
    """How many of the `models` may dissent by chance: fewer than those of one fold, or of one kind."""
    return max(len(models) // VALIDATION.folds - 1, 0)
