"""Policy evaluation on the learned model, and the acceptance test of a new plan against the old."""

from dataclasses import dataclass

import numpy as np

from rkhs_pi_agent.model.finite_horizon.costs import StateCost
from rkhs_pi_agent.model.finite_horizon.model import Model
from rkhs_pi_agent.numerics.arrays import Array, rows_of
from rkhs_pi_agent.solvers.finite_horizon.domain import StateDomain
from rkhs_pi_agent.solvers.finite_horizon.paths import Paths, rollout
from rkhs_pi_agent.solvers.finite_horizon.plan import Plan


@dataclass(frozen=True)
class AcceptanceTest:
    episodes: int = 24  # few will do, since both plans meet the same noise
    max_increase: float = 0.015  # the share of the cost that a pass may add, as it may by chance
    max_misprediction: float = 0.25  # the share of its cost by which a plan's Ψ̄ may miss it
    cheap_steps: float = 0.02  # the quantile of the steps' costs that those shares take for zero


ACCEPTANCE = AcceptanceTest()


@dataclass(frozen=True)
class Evaluation:
    saving: float  # what the new plan saves in a typical episode
    relative_saving: float  # the saving, over what that episode then costs
    acceptable: bool  # whether the new plan does no harm
    consistent: bool  # whether its typical episode costs about what its Ψ̄ predicts


def evaluate_plan(
    model: Model,
    cost: StateCost,
    new: Plan,
    old: Plan | None,
    starts: Array,
    domain: StateDomain,
    rng: np.random.Generator,
) -> Evaluation:
    """Run two finite-horizon plans from the same starts, under the same noise."""
    count = ACCEPTANCE.episodes

    def both(states: Array, step: int) -> Array:
        actions = new.guess(states[:count], step)
        return np.concatenate([actions, old.guess(states[count:], step) if old else 0 * actions])

    origins = np.tile(rng.choice(starts, count), (2, 1))
    paths = rollout(model, both, origins, len(new.actors) + 1, domain, 0.0, rng, copies=2)
    (totals, before), (sizes, _) = np.reshape(_episode_costs(model, cost, paths), (2, 2, count))
    predicted = -new.temperature * new.log_psi(paths.states[0, :count], 0)
    typical = float(np.median(sizes))
    consistent = abs(np.median(totals - predicted)) <= ACCEPTANCE.max_misprediction * typical + new.temperature
    saving = float(np.median(before - totals))
    relative_saving = saving / (typical + 1e-300)
    # The mean of so few episodes is swayed by a rare large cost, and the median is blind to a better choice of mode.
    # So either can accept a plan. Under linear dynamics passes seldom overshoot, and consistency is enough.
    trusted = consistent and model.dynamics.is_linear
    acceptable = trusted or totals.mean() <= before.mean() or relative_saving >= -ACCEPTANCE.max_increase
    return Evaluation(saving, relative_saving, bool(acceptable), bool(consistent))


def _episode_costs(model: Model, cost: StateCost, paths: Paths) -> tuple[Array, Array]:
    """Each path's total; and its size, which is measured from a cheap step's cost, so that no offset adds to it."""
    next_states, horizon = paths.states[1:], len(paths.states) - 1
    shape, rows = next_states.shape[:2], rows_of(next_states)
    alike = np.split(np.arange(horizon), [step + 1 for step in range(horizon - 1) if not cost.repeats(step)])
    state_costs = np.concatenate([cost(rows_of(next_states[steps]), int(steps[0])) for steps in alike])
    control_costs = [model.control_cost.at(paths.states[step], step)(paths.actions[step]) for step in range(horizon)]
    running = state_costs.reshape(shape) + control_costs
    alive = np.vstack([np.ones(shape[1]), model.survival(rows).reshape(shape)[:-1]]).cumprod(axis=0)
    totals = (alive * (running + model.termination_cost(rows).reshape(shape))).sum(axis=0)
    level = 0 if model.termination else np.quantile(running, ACCEPTANCE.cheap_steps)  # if paths end, an offset counts
    return totals, (alive * np.abs(running - level)).sum(axis=0)
