"""The state cost qᵢ(x′) of step i: learned from rewards, or handed over as a function.

A learned one is a running cost that all steps share, plus an event on each step whose cost stands out.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from rkhs_pi_agent.data.control_cost import ActionCost
from rkhs_pi_agent.data.sample import Sample, with_time
from rkhs_pi_agent.model.finite_horizon.control_cost import ControlCost, LearnedControlCost
from rkhs_pi_agent.model.finite_horizon.events import Event, fit_event
from rkhs_pi_agent.model.finite_horizon.settings import COSTS
from rkhs_pi_agent.numerics.arrays import Array, CostFunction
from rkhs_pi_agent.numerics.gp.evidence import ignored_dimensions
from rkhs_pi_agent.numerics.gp.regression import DOUBLE_ROUNDING, ROUNDING, Regression, regress


class StateCost(Protocol):
    def __call__(self, states: Array, step: int) -> Array:
        """The cost, (n,), of arriving at `states`, (n, d), after step number `step`."""

    def repeats(self, step: int) -> bool:
        """Whether the function is known to be the same at `step` as at the next."""


@dataclass(frozen=True)
class LearnedCost:
    """A running cost that all steps share, plus events on single steps."""

    running: Regression | None  # None where a `LearnedControlCost` holds it
    timed: bool
    event_steps: tuple[int, ...]
    events: tuple[Event, ...]
    beta: float = 0.0  # of the events' confidence bounds
    lowest: float = -1e300  # no running cost is believed to be less, however the regression extrapolates

    def __call__(self, states: Array, step: int) -> Array:
        costs = np.zeros(len(states))
        if self.running:
            inputs = with_time(states, step) if self.timed else states
            costs = self.running(inputs)[:, 0].clip(self.lowest)
        if event := self.event_at(step):
            costs += event(states, self.beta)
        return costs

    def repeats(self, step: int) -> bool:
        return not (self.timed or step in self.event_steps or step + 1 in self.event_steps)

    def event_at(self, step: int) -> Event | None:
        return self.events[self.event_steps.index(step)] if step in self.event_steps else None


@dataclass(frozen=True)
class GivenCost:
    """A user's function, checked on every call."""

    function: CostFunction

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise TypeError(f"cost must be a function, cost(states, step), got {type(self.function).__name__}")

    def check_present(self) -> None:
        if self.function is missing_cost:
            missing_cost(np.zeros(0), 0)

    def __call__(self, states: Array, step: int) -> Array:
        self.check_present()
        try:
            costs = np.asarray(self.function(states.copy(), step), dtype=float)
        except Exception as error:
            raise ValueError(
                f"the cost function raised {error!r} at step {step}: it must take states of shape "
                f"(n, {states.shape[1]}) and a step number, and return n costs"
            ) from error
        if costs.shape != (len(states),):
            raise ValueError(
                f"the cost function returned shape {costs.shape} at step {step}: "
                f"return one cost for each state, shape ({len(states)},)"
            )
        if not np.isfinite(costs).all():
            raise ValueError(
                f"the cost function returned NaN or infinity at step {step}, for the state "
                f"{states[~np.isfinite(costs)][0].tolist()}: return a large finite cost there"
            )
        return costs

    def repeats(self, step: int) -> bool:
        return False


def missing_cost(states: Array, step: int) -> Array:
    """Stands for the function that a loaded agent had."""
    raise ValueError("this agent was given a cost function, which a file cannot hold: pass cost= to load()")


def fit_costs(
    sample: Sample,
    declared: ActionCost | None,
    noise: Array,
    previous: tuple[ControlCost, LearnedCost] | None,
    inherited: LearnedCost | None,
) -> tuple[ControlCost, LearnedCost]:
    """Split the observed costs into control cost, running cost and events."""
    costs = _less_control_costs(sample.costs, declared(sample.actions)) if declared else sample.costs
    excess = costs - np.median(costs)
    guess = None
    if previous:
        guess = previous[0].regression if isinstance(previous[0], LearnedControlCost) else previous[1].running

    # A first look with a constant keeps a wall's 10⁴ out of the running cost's fit.
    suspects = _outlying_steps(sample.steps, excess, 0 * costs)
    if sample.steps.max() > sample.steps.min():
        suspects = np.union1d(suspects, [sample.steps.max()])
    for _ in range(2):
        usual = ~np.isin(sample.steps, suspects)
        running, timed, residuals = _fit_running(sample, costs, usual, declared is None, guess)
        steps = _outlying_steps(sample.steps, residuals, np.maximum(costs[usual].std(), 0.5 * np.abs(excess)))
        if np.isin(steps, suspects).all():
            break
        suspects = steps

    minor = ignored_dimensions(running.kernel)[: sample.states.shape[1]]

    def event(step: int) -> Event:
        rows = sample.steps == step
        earlier, older = (cost.event_at(step) if cost else None for cost in (previous and previous[1], inherited))
        return fit_event(sample.next_states[rows], residuals[rows], noise, earlier, older, minor)

    events = tuple(steps.tolist()), tuple(map(event, steps))
    least = costs[usual].min()
    lowest = least - 0.2 * (np.median(costs[usual]) - least)
    if declared:
        return declared, LearnedCost(running, timed, *events, lowest=lowest)
    return LearnedControlCost(running, timed, lowest), LearnedCost(None, False, *events)


def _less_control_costs(costs: Array, control_costs: Array) -> Array:
    """What is left of `costs`. Where only rounding tells that from its median, it is the median."""
    left = costs - control_costs
    level = np.median(left)
    return np.where(np.abs(left - level) <= ROUNDING * control_costs.max() + DOUBLE_ROUNDING * abs(level), level, left)


def _fit_running(
    sample: Sample, costs: Array, usual: Array, with_actions: bool, guess: Regression | None
) -> tuple[Regression, bool, Array]:
    """Fit the `usual` rows, with time as an input only if that halves the error; give every row's residual."""
    states, controls = (sample.states, sample.actions) if with_actions else (sample.next_states, sample.actions[:, :0])

    def attempt(timed: bool) -> tuple[Regression, bool, Array]:
        inputs = with_time(states, sample.steps) if timed else states
        fitted = regress(
            inputs[usual],
            controls[usual],
            costs[usual, None],
            degree=2 if with_actions else 0,
            rank=COSTS.running_rank,
            previous=guess,
        )
        return fitted, timed, costs - fitted(np.hstack([inputs, controls]))[:, 0]

    plain = attempt(timed=False)
    if sample.steps.any() and plain[2][usual].std() > 0.05 * costs[usual].std():
        timed = attempt(timed=True)
        if timed[2][usual].std() < 0.5 * plain[2][usual].std():
            return timed
    return plain


def _outlying_steps(steps: Array, errors: Array, excused: Array) -> Array:
    """The steps whose errors are far above the usual step's, and above what is `excused` on their rows."""
    seen, rows = np.unique(steps, return_inverse=True)
    sizes, least = (np.sqrt(np.bincount(rows, each**2) / np.bincount(rows)) for each in (errors, excused))
    return seen[sizes > np.maximum(COSTS.event_threshold * np.median(sizes), least)]
