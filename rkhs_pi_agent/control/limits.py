"""Fitting the guard of a controller's limits, from the linear predictor of the readings."""

from dataclasses import replace

import numpy as np

from rkhs_pi_agent.control.guard import Guard
from rkhs_pi_agent.data.chains import chains
from rkhs_pi_agent.filtering.fitting import Identified
from rkhs_pi_agent.filtering.predictor import Predictor
from rkhs_pi_agent.numerics.arrays import Array, evenly, standardised
from rkhs_pi_agent.tuning import Caution

STEPS_CHECKED = 8  # for each limit
LASTING_SHARE = 0.5  # of its lasting effect, that a move must have regained after an inverse response


def fit_guard(
    identified: Identified, earlier: Predictor, limits: dict[int, tuple[float, float]], settings: Caution
) -> Guard | None:
    """`earlier` has not seen the last quarter of the rows, whose errors set the margin. None if no action has a say."""
    predictor = identified.undisturbed.with_disturbance(settings.disturbance_rate)
    predictor = replace(predictor, readout=replace(predictor.readout, resting=identified.predictor.readout.resting))
    size = len(predictor.covariance)
    first = max(identified.dead_time - 1, 1)  # noise can hide the first of an effect, and so lengthen a dead time
    last = int(predictor.dead_times.max()) + 1
    lagged, levels, steps, errors = predictor.responses(last + settings.look_ahead[1])
    usual = settings.margin * np.maximum(surprise(identified, earlier, len(identified.usable) // 4), 1)
    worst = np.abs(_errors(identified, predictor)[identified.usable]).max(axis=0)  # they grow with a move's size
    margins = np.maximum(usual, worst) * errors
    lagged, levels, steps = ((1 + settings.gain_error) * each for each in (lagged, levels, steps))
    levels[:, :size] += np.eye(size)
    levels[:, -1] += predictor.readout.centre

    constraints = []
    for entry, sides in limits.items():
        if not has_steady_effect(identified, entry):
            continue
        slopes = steps[:, :, entry] * identified.needs.free
        for sign, bound in zip((-1, 1), sides, strict=True):
            if not np.isfinite(bound):
                continue
            # A margin that took all the room would leave nothing to do but flee the limit.
            room = min(abs(bound - np.median(identified.past.sample.states[:, entry])), np.ptp(sides) / 2)
            for step in _steps_to_check(slopes, margins[:, entry] < room / 2, first, last, settings):
                length = np.linalg.norm(slopes[step])
                own = sign * levels[step, :, entry]
                own[-1] += min(margins[step, entry] + settings.headroom * room, room / 2) - sign * bound
                constraints.append(
                    [each / length for each in (sign * lagged[step, ..., entry], own, sign * slopes[step])]
                )
    if not constraints:
        return None
    of_past, of_levels, directions = (np.stack(each, axis=-1) for each in zip(*constraints, strict=True))
    return Guard(replace(predictor.readout, lagged=of_past, levels=of_levels), directions.T)


def has_steady_effect(identified: Identified, entry: int) -> bool:
    """Whether the actions push an entry the same way in most states, as a linear guard assumes.

    Their effect is regressed as linear in the state and in its cosine and sine, since it may turn with an angle. It is
    unsteady if that removes most of the error, and varies by more than its mean.
    """
    past, periods = identified.past, identified.predictor.readout.geometry.periods
    rows = np.flatnonzero(identified.usable & (past.ages > identified.dead_time))
    rows = rows[evenly(len(rows), 2_000)]
    if not len(rows):
        return True
    states, phases = past.sample.states[rows].T, 2 * np.pi / periods[periods > 0, None]
    states = standardised(
        np.vstack([states, np.cos(phases * states[periods > 0]), np.sin(phases * states[periods > 0])])
    )
    actions = past.sample.actions[chains(past.preceding, rows, identified.dead_time + 1)[-1]].T
    lifted, target = np.vstack([np.ones(len(rows)), states]), past.changes[rows, entry]
    design = np.vstack([lifted, *(action * lifted for action in actions)])
    if len(rows) < 2 * len(design):
        return True
    steady = np.vstack([lifted, actions])
    weights, plain = (np.linalg.lstsq(each.T, target, rcond=1e-6)[0] for each in (design, steady))
    effects = weights.reshape(-1, len(lifted))[1:] @ lifted
    varies = effects.var(axis=1).sum() > (effects.mean(axis=1) ** 2).sum()
    return not (varies and np.std(target - weights @ design) < np.std(target - plain @ steady) / 2)


def surprise(identified: Identified, earlier: Predictor, count: int) -> Array:
    """For each entry, the `earlier` predictor's errors on the last `count` rows over those that it expects."""
    errors, ages = (each[-max(count, 1) :] for each in (_errors(identified, earlier), identified.past.ages))
    return np.sqrt(np.mean(errors[ages >= min(12, np.median(ages))] ** 2, axis=0))


def _errors(identified: Identified, predictor: Predictor) -> Array:
    """Of each row's step, in the deviations that the `predictor` expects: (n, d)."""
    past, size, expected = identified.past, len(predictor.covariance), predictor.covariance.diagonal()
    errors = past.changes[:-1, :size] - past.read(predictor.readout)[0] - past.changes[:-1, size:] @ predictor.direct
    return errors / np.sqrt(np.where(expected > 0, expected, np.inf))


def _steps_to_check(slopes: Array, is_sure: Array, first: int, last: int, settings: Caution) -> Array:
    """Under an inverse response, only those on which a move has its lasting effect.

    To keep the limit on the earlier ones, the guard would push the plant further towards it.
    """
    steps, lasting = _early_steps(slopes, is_sure, first, last, settings), slopes[-1]
    shares = slopes @ lasting / (lasting @ lasting + 1e-300)
    if not (len(steps) and -1 < shares[steps].min() < 0):
        return steps
    turned = int(np.flatnonzero(shares < LASTING_SHARE)[-1]) + 1
    return _early_steps(slopes, is_sure, turned, turned, settings) if turned + 2 < len(slopes) else np.array([turned])


def _early_steps(slopes: Array, is_sure: Array, first: int, last: int, settings: Caution) -> Array:
    """Past the dead time, for a few times as long as a move takes to have its full rate of effect, as a stop will.

    A step on which the action has next to no effect yet would call for a violent one.
    """
    sizes = np.linalg.norm(slopes, axis=1)
    rates = np.diff(sizes[first - 1 :])
    rise = int((rates >= 0.9 * rates.max()).argmax()) + 1
    end = min(last + int(np.clip(3 * rise, *settings.look_ahead)), len(sizes))
    end = max(min(end, int(is_sure.sum())), last + 2)
    steps = np.arange(first, end)
    steps = steps[sizes[steps] > 0.2 * sizes[steps].max()]
    return steps[np.unique(np.linspace(0, len(steps) - 1, STEPS_CHECKED).astype(int))] if len(steps) else steps
