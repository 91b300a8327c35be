"""The backward recursion for log Ψ̄, written for the cost to go J = −λ log Ψ̄.

    log Ψ̄ᵢ(x) = max over u of E[log w + log Φᵢ(x′) + log Ψ̄ᵢ₊₁(x′)]
    Jᵢ(x)     = min over u of cᵢ(x, u) + E[qᵢ(x′) + Jᵢ₊₁(x′)]

Here x′ is the next state under the action u, and w its importance weight against the passive dynamics. So the control
cost is c = −λ E[log w], and the state cost q = −λ log Φ. At the horizon, J = 0.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace

import numpy as np

from rkhs_pi_agent.model.finite_horizon.costs import StateCost
from rkhs_pi_agent.model.finite_horizon.model import Model
from rkhs_pi_agent.numerics.arrays import Array
from rkhs_pi_agent.solvers.finite_horizon.backup import Backup
from rkhs_pi_agent.solvers.finite_horizon.holding import MIN_SEGMENT, Held
from rkhs_pi_agent.solvers.finite_horizon.look_ahead import Actor, LookAhead
from rkhs_pi_agent.solvers.finite_horizon.plan import Plan

SEARCHED_STEPS = 2  # after a large cost, for how many steps the later step's actions are a poor guess


def finite_horizon_pass(
    model: Model,
    cost: StateCost,
    segments: Iterable[tuple[range, Backup]],
    last: Plan | None,
    step_size: float = 1.0,
    corrections: Mapping[int, Callable[[Array], Array]] | None = None,
) -> Plan:
    """Go backwards from the horizon, taking actions `step_size` of the way from the `last` plan's to the best.

    `segments` count down from the horizon to step 0, each with the support that its steps share.
    `corrections` give, by step, what that step costs beyond the model's account.
    """
    look_aheads: list[LookAhead] = []
    actors: list[Actor] = []
    excesses: list[Actor] = []
    searches_left = 0
    for steps, backup in segments:
        states, values = backup.states, np.zeros(len(backup.states))
        held: Held | None = None
        best = actions = actors[-1](states) if actors else np.zeros((len(states), len(model.control_cost.curvature)))
        for step in steps:
            if step == steps[0] or model.control_cost.timed:
                control_cost = model.control_cost.at(states, step)
            if look_aheads:
                ahead = look_aheads[-1]
                if held and (later := held.values(ahead.cost_to_go)) is not None:
                    # The later step's actions are still as good as any, and give Jᵢ without steps 1 and 2.
                    values = control_cost(actions) + later
                    actors.append(actors[-1])
                else:
                    # 1. Minimise over u at each support state, which gives Jᵢ there.
                    minimise = ahead.search if searches_left > 0 else ahead.improve
                    best, values = minimise(backup.affine_step, control_cost, best)
                    # 2. Damp the change from the last plan, and regress the policy πᵢ.
                    actions = best
                    if step_size < 1:
                        actions = step_size * best + (1 - step_size) * (last.guess(states, step) if last else 0)
                        values = control_cost(actions) + ahead.cost_to_go(backup.affine_step(actions))
                    actors.append(Actor.fit(backup.regressor, actions))
                    if len(steps) >= MIN_SEGMENT:
                        held = Held.at(backup.affine_step(actions), ahead.cost_to_go)
                # 3. Add what the model misses, by the importance-weighted correction.
                if corrections:
                    values = values + (excess := corrections[step](states))
                    excesses.append(Actor.fit(backup.regressor, excess[:, None]))
            if step > 0:
                # 4. Fit E[qᵢ₋₁ + Jᵢ] as a function of the mean next state, for the step before.
                if step == steps[0] or not cost.repeats(step - 1):
                    stage_cost = backup.stage_cost(cost, step - 1)
                searches_left = SEARCHED_STEPS if stage_cost.range >= np.ptp(values) else searches_left - 1
                look_aheads.append(backup.look_ahead(backup.expectation(stage_cost, values), control_cost))
    return replace(_plan(model, look_aheads[::-1], actors[::-1], step_size), corrections=tuple(excesses[::-1]))


def _plan(model: Model, look_aheads: list[LookAhead], actors: list[Actor], step_size: float) -> Plan:
    # Outside the paper's class no λ is implied. It does not move the policy, only the scale of log Ψ̄.
    scale = look_aheads[0].cost_to_go.scale
    temperature = model.temperature if model.temperature > 1e-3 * scale else scale
    return Plan(
        model.dynamics, model.control_cost, tuple(look_aheads), tuple(actors), temperature, step_size == 1, step_size
    )
