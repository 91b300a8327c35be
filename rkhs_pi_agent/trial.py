"""Checking plans by running them on the learned dynamics."""

import numpy as np

from rkhs_pi_agent.costs import StateCost
from rkhs_pi_agent.model import Model
from rkhs_pi_agent.paths import imagine, step_costs
from rkhs_pi_agent.plan import Plan
from rkhs_pi_agent.sample import Sample
from rkhs_pi_agent.territory import Territory, worth_planning_for

EPISODES, MOST_STEPS = 24, 200
TOLERANCE = 0.25  # the share of its cost by which a plan may misjudge it


def best_in_trial(
    model: Model,
    cost: StateCost,
    plans: list[Plan],
    sample: Sample,
    discount: float,
    rng: np.random.Generator,
) -> Plan:
    """Approximate policy iteration does not improve at every pass, so the last plan need not be the best.

    All plans meet the same origins and noise. Where few starts have been seen, buffered states add to them.
    """
    territory = worth_planning_for(sample)
    starts = rng.permutation(sample.starts)[:EPISODES]
    origins = np.vstack([starts, territory.draw(EPISODES - len(starts), rng)])
    states, actions = [np.tile(origins, (len(plans), 1))], []
    for _ in range(min(round(1.5 / (1 - discount)), MOST_STEPS)):
        shares = states[-1].reshape(len(plans), EPISODES, -1)
        actions.append(np.vstack([plan.act(share, 0) for plan, share in zip(plans, shares, strict=True)]))
        noise = np.tile(model.dynamics.draw_noise(EPISODES, rng), (len(plans), 1))
        states.append(territory.confine(model.dynamics.at(states[-1])(actions[-1]) + noise))
    paid, onward = np.reshape(
        step_costs(model, cost, discount, np.vstack(states[:-1]), np.vstack(actions)),
        (2, -1, len(plans), EPISODES),
    )
    totals = paid[0] + (paid[1:] * onward[:-1].cumprod(axis=0)).sum(axis=0)
    return plans[int(totals.mean(axis=1).argmin())]


def is_borne_out(model: Model, cost: StateCost, plan: Plan, sample: Sample, rng: np.random.Generator) -> bool:
    """Whether a finite-horizon plan's typical episode costs about what its Ψ̄ foretells."""
    horizon, starts = len(plan.actors), rng.choice(sample.starts, EPISODES)
    paths = imagine(model, plan, starts, horizon + 1, Territory(sample.arrivals, margin=2.0), 0.0, rng)
    totals = np.zeros(EPISODES)
    for step in reversed(range(horizon)):
        arrivals = paths.states[step + 1]
        totals = cost(arrivals, step) + model.ending_cost(arrivals) + model.survival(arrivals) * totals
        totals += model.effort.at(paths.states[step], step)(paths.actions[step])
    foretold = -plan.temperature * plan.log_psi(paths.states[0], 0)
    return bool(abs(np.median(totals - foretold)) <= TOLERANCE * np.median(np.abs(totals)) + plan.temperature)
