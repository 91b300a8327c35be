"""The models that judge a controller. None has seen all of the log, and none is the one that it was optimised for."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rkhs_pi_agent.numerics.arrays import spread
from rkhs_pi_agent.offline.armax import Armax, Lags, NormalEquations
from rkhs_pi_agent.offline.folds import Fold, fit_folds
from rkhs_pi_agent.offline.prediction import Prediction, errors_of, predict_held_out, predictable_steps
from rkhs_pi_agent.offline.signals import VALIDATION, Signals
from rkhs_pi_agent.offline.simulators import Kernel, Simulator

CLEAR_LEAD = 0.8  # the ratio of the kernel model's held-out error to ARMAX's, below which the plant is not linear


@dataclass(frozen=True)
class Judges:
    kernels: Sequence[Kernel]  # each without a fifth of the log
    linear: Sequence[Armax]  # of two kinds, each on either half of the log
    predictions: dict[str, list[Prediction]]  # of held-out stretches, by the name of the kind of model; best first
    is_linear: bool  # whether ARMAX predicts about as well as the kernel model

    @classmethod
    def of(
        cls, signals: Signals, history: str | int, dead_time: int, learns_reward: bool, rng: np.random.Generator
    ) -> "Judges":
        kernels = fit_folds(signals, lambda rows: Kernel.fit(signals, rows, history, rng, learns_reward))
        lags = Lags.of(signals, max(dead_time + 5, VALIDATION.min_delay_searched) if history else 0)
        *fifths, one, other = (
            NormalEquations.of(lags, rows)
            for rows in (*(fold.seen for fold in kernels), *(signals.rows(half, 2) for half in (0, 1)))
        )
        linear = [
            [Fold(each.fit(kind), fold.seen, fold.held_out) for each, fold in zip(fifths, kernels, strict=True)]
            for kind in lags.kinds
        ]
        steps, unit = predictable_steps(kernels, signals, rng), spread(signals.plant.states.T)
        kinds: list[Sequence[Fold[Simulator]]] = [kernels, *linear]
        predictions = {folds[0].model.name: predict_held_out(folds, signals, steps, rng) for folds in kinds}
        errors = {name: np.exp(np.log(errors_of(each) / unit + 1e-3).mean()) for name, each in predictions.items()}
        # Under feedback, a model that has learned the controller's inverse also predicts well from the actions.
        chosen = [folds[0].model.kind for folds in sorted(linear, key=_one_step_error)[:2]]
        return cls(
            [fold.model for fold in kernels],
            [half.fit(kind) for kind in chosen for half in (one, other)],
            {name: predictions[name] for name in sorted(errors, key=errors.__getitem__)},
            bool(errors[Kernel.name] > CLEAR_LEAD * min(errors[folds[0].model.name] for folds in linear)),
        )


def _one_step_error(folds: Sequence[Fold[Armax]]) -> float:
    residuals = np.vstack([fold.model.residuals[np.concatenate(fold.held_out)] for fold in folds])
    return float(np.log(np.abs(residuals).mean(axis=0) + 1e-9).mean())
