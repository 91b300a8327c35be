"""The models that judge a controller. None has seen all of the log, and none is the one that it was optimised for."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from rkhs_pi_agent.numerics.arrays import spread
from rkhs_pi_agent.offline.armax import Armax, Lags, kinds_for
from rkhs_pi_agent.offline.folds import Fold, fit_folds
from rkhs_pi_agent.offline.prediction import Prediction, errors_of, predict_held_out, predictable_steps
from rkhs_pi_agent.offline.signals import Signals
from rkhs_pi_agent.offline.simulators import Kernel, Simulator
from rkhs_pi_agent.offline.smoothed import Smoothed

CLEAR_LEAD = 0.9  # the ratio of the kernel model's held-out error to ARMAX's, below which the plant is not linear
TIE = 0.03  # the share of the error in one step, within which the log cannot tell two kinds apart


@dataclass(frozen=True)
class Judges:
    kernels: Sequence[Kernel]  # each without a fifth of the log
    linear: Sequence[Armax]  # likewise, of two or three kinds
    predictions: dict[str, list[Prediction]]  # of held-out stretches, by the name of the kind of model; best first
    is_linear: bool  # whether ARMAX predicts about as well as the kernel model

    @classmethod
    def of(cls, signals: Signals, dead_time: int | None, learns_reward: bool, rng: np.random.Generator) -> "Judges":
        """`dead_time` is the longest that the agent has found, and None if it has no memory."""
        history = 0 if dead_time is None else "auto"
        kernels = fit_folds(signals, lambda rows: Kernel.fit(signals, rows, history, rng, learns_reward))
        families = (Lags.of(signals, kind, dead_time) for kind in kinds_for(signals))
        linear = [fit_folds(signals, partial(Armax.fit, lags)) for lags in families]
        smoothed = [fit_folds(signals, partial(Smoothed.fit, signals, rng))] if history else []

        steps, unit = predictable_steps(kernels, signals, rng), spread(signals.plant.states.T)
        kinds: list[Sequence[Fold[Simulator]]] = [kernels, *linear, *smoothed]
        predictions = {folds[0].model.name: predict_held_out(folds, signals, steps, rng) for folds in kinds}
        errors = {name: np.exp(np.log(errors_of(each) / unit + 1e-3).mean()) for name, each in predictions.items()}
        clear_lead = CLEAR_LEAD * (1 - len(predictions[Kernel.name]) ** -0.5)  # over few stretches, a lead is chance
        return cls(
            [fold.model for fold in kernels],
            [fold.model for folds in _plausible(linear) for fold in folds],
            {name: predictions[name] for name in sorted(errors, key=errors.__getitem__)},
            bool(errors[Kernel.name] > clear_lead * min(errors[folds[0].model.name] for folds in linear)),
        )


def _plausible(kinds: Sequence[Sequence[Fold[Armax]]]) -> list[Sequence[Fold[Armax]]]:
    """By one step: under feedback, a model that has learned the controller's inverse also predicts many steps well."""
    ranked = sorted(kinds, key=_one_step_error)[:3]
    return ranked if _one_step_error(ranked[-1]) < _one_step_error(ranked[0]) + TIE else ranked[:2]


def _one_step_error(folds: Sequence[Fold[Armax]]) -> float:
    residuals = np.vstack([fold.model.residuals[np.concatenate(fold.held_out)] for fold in folds])
    return float(np.log(np.abs(residuals).mean(axis=0) + 1e-9).mean())
