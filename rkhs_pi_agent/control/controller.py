"""The controller: a filter, a policy and limits. Everything that acts does so through it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rkhs_pi_agent.control.guard import Guard
from rkhs_pi_agent.data.problem import Clock, Problem
from rkhs_pi_agent.filtering.filter import Filter
from rkhs_pi_agent.filtering.history import History
from rkhs_pi_agent.numerics.arrays import Array
from rkhs_pi_agent.solvers.policy import Policy

ROWS_AT_ONCE = 4_096


@dataclass(frozen=True)
class Controller:
    """Observations are flat rows, and actions are scaled to [-1, 1]. It is immutable: the caller keeps the memory."""

    problem: Problem
    clock: Clock
    policy: Policy | None  # None takes the passive action
    filter: Filter | None = None
    guard: Guard | None = None

    @property
    def has_memory(self) -> bool:
        return bool(self.filter or self.guard) or self.problem.requirements.max_rate is not None

    def step(self, memory: History | None, observations: Array, starts: Array) -> tuple[Array, History]:
        """The actions for `observations`, and the memory to hand in at the next step."""
        history = self.seeing(memory, observations, starts)
        actions = self.within_limits(history, self.propose(history))
        return actions, history.doing(actions)

    def act(self, observations: Array) -> Array:
        """The actions at the start of an episode, and so at any time if there is no memory."""
        if self.has_memory and len(observations):
            return self.step(None, observations, np.ones(len(observations), bool))[0]
        return self._outputs(self.problem.states(observations), observations)

    def seeing(self, memory: History | None, observations: Array, starts: Array) -> History:
        if memory is None:
            return History.starting(observations, self.problem.spaces.action_size)
        return memory.seeing(observations, starts)

    def propose(self, history: History) -> Array:
        """The policy's actions, before any limit."""
        states = self.states(history)
        outputs = self._outputs(states, history.readings[:, 0])
        return self.filter.action(states, outputs) if self.filter and self.policy else outputs

    def within_limits(self, history: History, actions: Array) -> Array:
        """The nearest actions that keep the bounds, the rate and the limits. An episode's first has no rate."""
        rate, last = self.problem.requirements.max_rate, history.actions[:, 0]
        reach = 2 if rate is None else rate
        low, high = np.fmax(last - reach, -1), np.fmin(last + reach, 1)
        actions = np.minimum(np.maximum(actions, low), high)
        if self.guard is None:
            return actions
        readings = self.problem.states(history.readings[:, : len(self.guard.excess.lagged) + 1])
        return self.guard(readings, history.actions, actions, low, high)

    def states(self, history: History) -> Array:
        if self.filter is None:
            return self.problem.states(history.readings[:, 0])
        readings = history.readings[:, : len(self.filter.readout.lagged) + 1]
        return self.filter(self.problem.states(readings), history.actions)

    def log_psi(self, states: Array, observations: Array) -> Array:
        assert self.policy
        values = self.by_step(self.policy.log_psi, states, observations)
        # The terminal cost is paid on arrival, so at the horizon nothing is left to pay.
        return np.where(self.problem.steps(observations, self.clock) < (self.problem.horizon or 1), values, 0.0)

    def by_step(self, function: Callable[[Array, int], Array], states: Array, observations: Array) -> Array:
        """`function(states, step)`, at the step that each observation's time entry gives."""
        if self.problem.horizon is None and len(states) <= ROWS_AT_ONCE:
            return function(states, 0)
        steps, last = self.problem.steps(observations, self.clock), (self.problem.horizon or 1) - 1
        if len(steps) == 1:
            return function(states, min(max(int(steps[0]), 0), last))
        return at_steps(function, states, steps.clip(0, last))

    def _outputs(self, states: Array, observations: Array) -> Array:
        if self.policy is None or not len(states):
            return np.tile(self.problem.spaces.passive_action, (len(states), 1))
        return self.by_step(self.policy.act, states, observations)


def at_steps(function: Callable[[Array, int], Array], states: Array, steps: Array) -> Array:
    """`function(states, step)` of states at several steps, a block at a time."""
    order = np.argsort(steps, kind="stable")
    cuts = np.union1d(np.flatnonzero(np.diff(steps[order])) + 1, range(ROWS_AT_ONCE, len(steps), ROWS_AT_ONCE))
    results = [function(states[rows], int(steps[rows[0]])) for rows in np.split(order, cuts.astype(int))]
    return np.concatenate(results)[np.argsort(order)]
