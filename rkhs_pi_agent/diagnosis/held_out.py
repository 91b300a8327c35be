"""Checks of a model on transitions that it has not seen, and of what both kinds of problem assume."""

from dataclasses import replace

import numpy as np

from rkhs_pi_agent.data.chains import chains, successors
from rkhs_pi_agent.data.sample import Sample
from rkhs_pi_agent.diagnosis.findings import Diagnosis
from rkhs_pi_agent.model.discounted.plant import PlantModel
from rkhs_pi_agent.model.discounted.windows import Windows
from rkhs_pi_agent.model.finite_horizon.model import Model, predicted_costs
from rkhs_pi_agent.numerics.arrays import Array, columns, evenly, spread
from rkhs_pi_agent.numerics.polynomials import monomials
from rkhs_pi_agent.tuning import Paths

MIN_ROWS, MAX_ROWS = 100, 2_000  # fewer give figures that are mostly noise, and more only take longer


def check_enough(sample: Sample) -> None:
    if len(sample) < MIN_ROWS:
        raise ValueError(f"a diagnosis needs {MIN_ROWS} transitions, and there are {len(sample)}: gather more")


def validate_plant(model: PlantModel, sample: Sample, first: int) -> Diagnosis:
    """The `model` has not seen the rows from `first` on. Its paths replay the actions that were taken there."""
    scale = _Scales(model, sample[evenly(len(sample), 5 * MAX_ROWS)])
    sample = sample[first:]
    following = successors(sample)
    windows = Windows.of(sample, following, model.encoding, model.repeat)
    index = np.full(len(sample) + 1, -1)
    index[windows.rows[0]] = np.arange(len(windows))
    next_window = np.where(windows.full, index[following[windows.rows[-1]]], -1)
    path = chains(next_window, evenly(len(windows), MAX_ROWS // 4), Paths.perturbed_steps)
    if not path.size:
        return Diagnosis(np.nan, np.nan, np.nan, np.nan)

    reward = model.reward or (lambda *step: np.zeros(step[0].shape[1]))
    states, predicted, alive = columns(windows.states, path[0]), np.zeros(path.shape[1]), np.ones(path.shape[1])
    misses = np.zeros(states.shape)
    for rows in path:
        step = model.step(states, columns(windows.actions, rows), reward)
        predicted += (rows >= 0) * alive * step.rewards
        states, alive = step.next_states, alive * step.survival
        misses = np.where(rows >= 0, states - columns(windows.next_states, rows), misses)
    steps = ((windows.rows >= 0).sum(axis=0)[path] * (path >= 0)).sum(axis=0).mean()
    realised = (windows.rewards[path] * (path >= 0)).sum(axis=0)
    gaps, independent = (predicted - realised) / steps, max(len(sample) / steps, 1)

    full = windows[np.flatnonzero(windows.full)]
    errors = (full.next_states - full.states) / model.repeat - model.transition(full.states, full.actions)[0]
    rewarded = sample[np.isfinite(sample.costs) & ~sample.ended]
    next_states = model.encoding(rewarded.next_states)
    rewards = reward(next_states, next_states - model.encoding(rewarded.states), rewarded.actions.T.astype(np.float32))
    diagnosis = Diagnosis(
        dynamics_error=_share(errors / scale.moves),
        cost_error=_share((rewards + rewarded.costs) / scale.rewards) if model.reward else np.nan,
        non_affinity=_non_affinity(model, full, scale.moves),
        effective_sample_share=np.nan,
        path_error=_share(misses / scale.states),
    )
    if not (model.reward and np.isfinite(gaps).all()):
        return diagnosis
    optimism = max(gaps.mean() - gaps.std() / np.sqrt(independent), 0) / scale.rewards
    return replace(
        diagnosis,
        predicted_return=model.reward_scale.undo(predicted.mean() / steps),
        realised_return=model.reward_scale.undo(realised.mean() / steps),
        optimism=float(optimism),
    )


def validate_control_affine(model: Model, held_out: Sample) -> Diagnosis:
    sample = held_out[evenly(len(held_out), MAX_ROWS)]
    affine_step, size = model.dynamics.at(sample.states), sample.actions.shape[1]
    unit = spread((sample.next_states - sample.states).T)
    errors = (sample.next_states - affine_step(sample.actions)) / unit
    control_matrices = np.broadcast_to(affine_step.control_matrix, (*errors.shape, size)) / unit[:, None]
    unexplained = errors[..., None] - control_matrices @ (
        np.linalg.pinv(control_matrices, rcond=1e-6) @ errors[..., None]
    )

    design = np.hstack([monomials(sample.actions, 2), sample.actions**3])
    misfits = [_misfit(terms, errors) for terms in (design[:, : 1 + size], design)]
    chance = misfits[1] * design.shape[1] / max(len(sample) - design.shape[1], 1)
    nonlinear = max(misfits[0] - misfits[1] - chance, 0.0)
    linear = float(((control_matrices @ (sample.actions - sample.actions.mean(axis=0))[..., None]) ** 2).sum())

    rewarded, cost_error = sample[np.isfinite(sample.costs) & ~sample.ended], np.nan
    if len(rewarded) > 1:
        cost_error = _share((rewarded.costs - predicted_costs(model, rewarded)) / spread(rewarded.costs[None]))
    dynamics_error, non_affinity = min(float((unexplained**2).mean()), 1.0), nonlinear / (nonlinear + linear + 1e-12)
    return Diagnosis(dynamics_error, cost_error, non_affinity, np.nan, assumes_affinity=True)


def reward_varies(sample: Sample) -> bool:
    """Whether anything but a quadratic in the action has moved the reward."""
    sample = sample[np.isfinite(sample.costs)]
    design = np.hstack([monomials(sample.actions, 1), sample.actions**2])
    return not len(sample) or _misfit(design, sample.costs) > 1e-10 * float(sample.costs @ sample.costs)


class _Scales:
    """The deviations that errors are measured in."""

    def __init__(self, model: PlantModel, sample: Sample) -> None:
        states, costs = model.encoding(sample.states), sample.costs[np.isfinite(sample.costs)]
        self.states, self.moves = spread(states)[:, None], spread(model.encoding(sample.next_states) - states)[:, None]
        self.rewards = spread(costs[None])[0] if len(costs) else 1.0


def _non_affinity(model: PlantModel, windows: Windows, unit: Array) -> float:
    """Of the variance that the `windows`' actions cause in the model, what a line at each state does not fit."""
    if not len(windows):
        return np.nan
    states, actions = columns(windows.states, evenly(len(windows), 16)), windows.actions
    actions = columns(actions, evenly(len(windows), 32 * len(actions)))
    count = actions.shape[1]
    moves = model.transition(np.repeat(states, count, axis=1), np.tile(actions, states.shape[1]))[0] / unit
    effects = moves.reshape(-1, count).T.astype(float)
    return _misfit(monomials(actions.T, 1), effects) / (count * float(effects.var(axis=0).sum()) + 1e-12)


def _share(errors: Array) -> float:
    """The mean square of standardised errors. A few wild ones say nothing against the rest, so they are clipped."""
    return min(float(np.mean(errors.clip(-2, 2) ** 2)), 1.0) if errors.size else np.nan


def _misfit(design: Array, targets: Array) -> float:
    return float(((targets - design @ np.linalg.lstsq(design, targets)[0]) ** 2).sum())
