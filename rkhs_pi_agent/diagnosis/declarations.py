"""Testing a declared horizon and control cost against transitions."""

import numpy as np

from rkhs_pi_agent.data.buffer import Transitions
from rkhs_pi_agent.data.control_cost import ActionCost
from rkhs_pi_agent.data.problem import Problem
from rkhs_pi_agent.numerics.arrays import Array
from rkhs_pi_agent.numerics.polynomials import monomials


def horizon_contradiction(problem: Problem, transitions: Transitions, dt: float) -> str | None:
    """How the transitions contradict `horizon` and `time_index`, if they do."""
    index, horizon = problem.time_index, problem.horizon
    if index is None or horizon is None:
        return None
    moves = transitions.next_observations - transitions.observations
    ticks = np.median(moves, axis=0)
    even = np.abs(moves - ticks) < 0.25 * np.abs(ticks)
    ended = transitions.terminated | transitions.truncated
    # An uneven last step would cost the terminal reward, however few such steps there are.
    is_clock = (even.mean(axis=0) >= 0.95) & (2 * even[ended].sum(axis=0) >= ended.sum())
    if not is_clock[index]:
        others = f", as entry {np.flatnonzero(is_clock)[-1]} does" if is_clock.any() else ""
        return f"observation entry {index} does not advance evenly{others}"

    counts = transitions.next_observations[:, index] / ticks[index]
    lengths = np.rint(counts - counts.min()) + 1
    if lengths.max() > horizon:
        return f"an episode ran {lengths.max():.0f} steps, not {horizon}"
    # Episodes may all fail at one step, so their length counts only if the clock also runs at an unusual rate.
    span = (
        2
        * np.hstack([np.resize(part.high / 2 - part.low / 2, part.size) for part in problem.spaces.observation])[index]
    )
    usual = [span / horizon] if span < 100 * horizon * abs(ticks[index]) else [1, dt, 1 / horizon]
    short = ended.any() and (lengths[ended] == lengths.max()).any() and lengths.max() < horizon
    if short and not np.isclose(abs(ticks[index]), usual, rtol=0.1).any():
        return f"episodes last {lengths.max():.0f} steps, not {horizon}, as when a wrapper repeats each action"
    return None


def contradicts_control_cost(declared: ActionCost, transitions: Transitions) -> bool:
    """Whether another quadratic in the action explains the costs far better than the declared one.

    Either way the rest of the cost is a quadratic in the state, before or after the step. Where that fits
    poorly, so do both, and the declaration stands.
    """
    ordinary = np.isfinite(transitions.costs) & ~(transitions.terminated | transitions.truncated)
    data = transitions[np.flatnonzero(ordinary)[-1_000:]]
    actions, control_costs = monomials(data.actions, 2)[:, 1:], declared(data.actions)
    designs = [_state_features(states) for states in (data.observations, data.next_observations) if len(data)]
    if not designs or len(data) < 3 * (designs[0].shape[1] + actions.shape[1]):
        return False
    as_declared = min(_median_residual(design, data.costs - control_costs) for design in designs)
    free = min(_median_residual(np.hstack([design, actions]), data.costs) for design in designs)
    return as_declared > max(3 * free, 0.02 * float(control_costs.std()), 1e-6 * float(np.abs(data.costs).mean()))


def _state_features(states: Array) -> Array:
    spread = states.std(axis=0)
    scaled = (states - states.mean(axis=0)) / np.where(spread > 0, spread, 1)
    return monomials(scaled, 2) if scaled.shape[1] <= 12 else np.hstack([monomials(scaled, 1), scaled**2])


def _median_residual(design: Array, targets: Array) -> float:
    """Of a least-absolute-deviations fit, by iteratively reweighted least squares, so rare large costs do not count."""
    weights, misses = np.ones(len(targets)), np.abs(targets)
    for _ in range(20):
        misses = np.abs(targets - design @ np.linalg.lstsq(design * weights[:, None], targets * weights)[0])
        weights = 1 / np.sqrt(misses + 0.1 * np.median(misses) + np.finfo(float).tiny)
    return float(np.median(misses))
