"""How far exploration may stray from a baseline, or from rest under limits: it widens as predictions come true."""

import numpy as np

from rkhs_pi_agent.control.limits import surprise
from rkhs_pi_agent.data.buffer import BASELINE
from rkhs_pi_agent.numerics.arrays import Array
from rkhs_pi_agent.training.state import LearningState, Leeway


def next_leeway(state: LearningState) -> Leeway | None:
    if not (state.has_baseline or state.problem.requirements.limits):
        return None
    settings, last = state.tuning.caution, state.exploration.leeway if state.exploration else None
    authority = last.authority if last else settings.first_authority
    if last and _did_harm(state):
        authority = max(authority / settings.growth, settings.first_authority)
    elif last is None or _came_true(state):
        authority = min(authority * settings.growth, 2.0)
    noise = _tolerable_noise(state)
    if not state.problem.requirements.track:  # then no entry is known to matter, and only harm holds the noise back
        noise = np.maximum(noise, settings.untracked_std * min(authority, 1))
    return Leeway(authority, np.minimum(noise, authority / 2).clip(settings.first_std))


def _came_true(state: LearningState) -> bool:
    """Whether a predictor of the earlier transitions is about as good on those since the last refit."""
    if not 0 < state.new < len(state.sample):
        return False
    earlier = state.identify(state.sample[: -state.new]).predictor
    ratios = surprise(state.identified, earlier, state.new)
    return bool(np.median(ratios[ratios > 0]) < state.tuning.caution.surprise) if ratios.any() else False


def _did_harm(state: LearningState) -> bool:
    """Whether since the last refit a limit was passed, or a step earned far less than under the baseline."""
    latest, sample = state.transitions[-max(state.new, 1) :], state.sample
    required, usual = state.problem.requirements, sample.costs[(sample.actors == BASELINE) & np.isfinite(sample.costs)]
    is_beyond = [(required.excess(each) > 0).any(axis=1) for each in (latest.observations, latest.next_observations)]
    if (is_beyond[1] & ~is_beyond[0]).any():
        return True
    return len(usual) > 0 and bool(np.nan_to_num(latest.costs, nan=usual.mean()).mean() > usual.mean() + usual.std())


def _tolerable_noise(state: LearningState) -> Array:
    """For each action, the deviation that moves no entry by more than a share of its variation, in a few steps."""
    identified, sample = state.identified, state.sample
    predictor, tracked = identified.predictor, identified.needs.tracked
    steps = predictor.responses(int(predictor.dead_times.max()) + 8).steps
    variation = sample.states.std(axis=0)
    variation[tracked[:, 0]] = np.abs(sample.states[:, tracked[:, 0]] - sample.states[:, tracked[:, 1]]).mean(axis=0)
    entries = tracked[:, 0] if len(tracked) else np.flatnonzero(variation)
    effects = np.abs(steps[..., entries]).max(axis=0) / (variation[entries] + 1e-300)
    return state.tuning.caution.effect / (effects.max(axis=1, initial=0) + 1e-300)
