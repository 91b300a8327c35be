"""Where episodes terminate before the horizon, and what that costs.

    P(termination | x′) = σ(θ · m(x′))

Here m are the monomials of the standardised next state, up to degree two, and σ is the logistic function.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from rkhs_pi_agent.data.sample import Sample
from rkhs_pi_agent.model.finite_horizon.events import Event
from rkhs_pi_agent.model.finite_horizon.settings import TERMINATION
from rkhs_pi_agent.numerics.arrays import Array, evenly
from rkhs_pi_agent.numerics.gp.regression import REGRESSION, standardisation
from rkhs_pi_agent.numerics.polynomials import monomials


@dataclass(frozen=True)
class LogisticTermination:
    """θ is `coefficients`. The methods map next states, (n, d), to (n,)."""

    centre: Array
    spread: Array
    coefficients: Array
    cost: Event | None  # None if no termination has been seen with its reward

    def chance(self, states: Array) -> Array:
        return expit(monomials((states - self.centre) / self.spread, 2) @ self.coefficients)

    def expected_cost(self, states: Array) -> Array:
        return self.chance(states) * self.cost(states, 0.0) if self.cost else np.zeros(len(states))


def fit_termination(sample: Sample) -> LogisticTermination:
    """Its chance, with no cost yet."""
    rows = np.flatnonzero(~_at_the_horizon(sample))
    rows = rows[evenly(len(rows), REGRESSION.max_rows)]
    next_states, ended = sample.next_states[rows], sample.ended[rows]
    centre, spread = standardisation(next_states)
    design = monomials((next_states - centre) / spread, 2)
    penalty = np.full(design.shape[1], TERMINATION.ridge)
    penalty[0] = 1e-6
    coefficients = np.zeros(design.shape[1])

    def loss(candidate: Array) -> float:
        logits = design @ candidate
        return np.logaddexp(0, np.where(ended, -logits, logits)).sum() + 0.5 * penalty @ candidate**2

    for _ in range(TERMINATION.newton_steps):
        chances = expit(design @ coefficients)
        gradient = design.T @ (chances - ended) + penalty * coefficients
        step = np.linalg.solve((design.T * chances * (1 - chances)) @ design + np.diag(penalty), gradient)
        coefficients = min((coefficients - size * step for size in (2, 1, 0.2, 0.02)), key=loss)
    return LogisticTermination(centre, spread, coefficients, None)


def likely_ended(termination: LogisticTermination, sample: Sample) -> Array:
    """The transitions that terminated, and those at the horizon whose place and cost suggest that they did too.

    Were the latter taken for a final cost, a reward for terminating would count twice on the last step.
    """
    if sample.ended.all() or not sample.ended.any():
        return sample.ended
    ending, going_on = (np.abs(sample.costs - np.median(sample.costs[rows])) for rows in (sample.ended, ~sample.ended))
    possible = termination.chance(sample.next_states) > TERMINATION.possible
    return sample.ended | _at_the_horizon(sample) & possible & (ending < going_on)


def _at_the_horizon(sample: Sample) -> Array:
    """The transitions after which the episode was over anyway, so that a termination would not show."""
    return (sample.steps == sample.steps.max()) & (sample.steps > 0) & ~sample.ended
