"""What is lost when a look-ahead is replaced by its regressed actions: both are run on the learned model."""

from dataclasses import dataclass, replace

import numpy as np

from rkhs_pi_agent.data.sample import Sample
from rkhs_pi_agent.export.policy_conversion import RegressedPolicy
from rkhs_pi_agent.filtering.filter import Filter
from rkhs_pi_agent.filtering.past import filtered
from rkhs_pi_agent.model.finite_horizon.model import Model, fit_model
from rkhs_pi_agent.numerics.arrays import Array
from rkhs_pi_agent.solvers.finite_horizon.domain import StateDomain
from rkhs_pi_agent.training.learner import Learner
from rkhs_pi_agent.training.objective import move_costs


@dataclass(frozen=True)
class PredictedReturns:
    """Means over episodes from the same starts, under the same noise."""

    look_ahead: float
    distilled: float
    standard_error: float  # of their difference

    def __str__(self) -> str:
        return (
            f"Predicted return: {self.distilled:,.4g}, against {self.look_ahead:,.4g} with the look-ahead: "
            f"a difference of {self.distilled - self.look_ahead:+,.3g} ± {2 * self.standard_error:,.2g}."
        )


def predicted_returns(learner: Learner, distilled: RegressedPolicy, episodes: int = 500) -> PredictedReturns | None:
    """None for an agent that was loaded without its cost function."""
    solution, horizon = learner.solution, learner.problem.horizon
    assert solution
    try:
        if learner.cost:
            learner.cost.check_present()
    except ValueError:
        return None
    filter_, rng = solution.controller.filter, np.random.default_rng(learner.seed)
    sample = filtered(learner.sample(), filter_)[0] if filter_ else learner.sample()
    model = solution.model if isinstance(solution.model, Model) else _refitted(learner, filter_, sample)
    model, cost = (model.without_state_costs(), learner.cost) if learner.cost else (model, model.cost)
    as_costed = filter_.readings if filter_ and learner.cost else np.asarray
    domain = StateDomain(np.vstack([sample.starts, sample.next_states]))

    states: Array = np.tile(rng.choice(sample.starts, episodes), (2, 1))
    returns, discounts = np.zeros(len(states)), np.ones(len(states))
    for elapsed in range(horizon or min(round(3 / (1 - solution.discount)), 1_000)):
        step = elapsed if horizon else 0
        actions = np.vstack([solution.policy.act(states[:episodes], step), distilled.act(states[episodes:], step)])
        moves, control_costs = model.dynamics.at(states), model.control_cost.at(states, step)(actions)
        states = domain.project(moves(actions) + model.dynamics.disturb(moves, rng, copies=2), elapsed)
        returns -= discounts * (control_costs + cost(as_costed(states), step) + model.termination_cost(states))
        discounts *= solution.discount * model.survival(states)
    own, other = returns.reshape(2, episodes)
    return PredictedReturns(float(own.mean()), float(other.mean()), float((other - own).std() / np.sqrt(episodes)))


def _refitted(learner: Learner, filter_: Filter | None, sample: Sample) -> Model:
    """For an agent that was loaded without its model. The learner's own would be of a new filter's states."""
    if filter_ is None:
        return learner.control_affine_model()
    costs = sample.costs + move_costs(learner.snapshot(), filter_, sample.actions)
    return fit_model(replace(sample, costs=costs), learner.problem.control_cost if filter_.rate is None else None)
