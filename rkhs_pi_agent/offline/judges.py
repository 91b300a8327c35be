"""The models that judge a controller. None has seen all of the log, and none is the one that it was optimised for."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from rkhs_pi_agent.numerics.arrays import spread
from rkhs_pi_agent.offline.folds import Fold, fit_folds
from rkhs_pi_agent.offline.prediction import Prediction, errors_of, predict_held_out, predictable_steps
from rkhs_pi_agent.offline.signals import Signals
from rkhs_pi_agent.offline.simulators import Arx, Kernel, Simulator, arx_orders

CLEAR_LEAD = 0.8  # the ratio of the kernel model's held-out error to ARX's, below which the plant is not linear


@dataclass(frozen=True)
class Judges:
    kernels: Sequence[Kernel]  # each without a fifth of the log
    linear: Sequence[Arx]  # of two orders, each on either half of the log
    predictions: dict[str, list[Prediction]]  # of held-out stretches, by the name of the kind of model; best first
    is_linear: bool  # whether ARX predicts about as well as the kernel model

    @classmethod
    def of(cls, signals: Signals, history: str | int, dead_time: int, rng: np.random.Generator) -> "Judges":
        kernels = fit_folds(signals, lambda rows: Kernel.fit(signals, rows, history, rng))
        linear = [
            fit_folds(signals, partial(Arx.fit, signals, order=order, dead_time=dead_time))
            for order in arx_orders(signals, dead_time)
        ]
        steps, unit = predictable_steps(kernels, signals, rng), spread(signals.plant.states.T)
        kinds: list[Sequence[Fold[Simulator]]] = [kernels, *linear]
        predictions = {folds[0].model.name: predict_held_out(folds, signals, steps, rng) for folds in kinds}
        errors = {name: np.exp(np.log(errors_of(each) / unit + 1e-3).mean()) for name, each in predictions.items()}
        # Under feedback, a model that has learned the controller's inverse also predicts well from the actions.
        orders = [folds[0].model.order for folds in sorted(linear, key=_one_step_error)[:2]]
        return cls(
            [fold.model for fold in kernels],
            [Arx.fit(signals, signals.rows(half, 2), order, dead_time) for order in orders for half in range(2)],
            {name: predictions[name] for name in sorted(errors, key=errors.__getitem__)},
            bool(errors[Kernel.name] > CLEAR_LEAD * min(errors[folds[0].model.name] for folds in linear)),
        )


def _one_step_error(folds: Sequence[Fold[Arx]]) -> float:
    residuals = np.vstack([fold.model.residuals[np.concatenate(fold.held_out)] for fold in folds])
    return float(np.log(np.abs(residuals).mean(axis=0) + 1e-9).mean())
