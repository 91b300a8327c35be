"""The default estimator with no horizon: policy iteration, with a path integral for each improvement.

    V(x) = max over u of E[r + c(x) + γ V(x′)]

The expectation is the model's, and c corrects it from observed transitions. The value V = λ log Ψ̄ and the policy π
are kernel expansions, which descent moves towards the targets of `path_integral`.
"""

from collections import deque
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from rkhs_pi_agent.model.discounted.windows import Windows
from rkhs_pi_agent.numerics.arrays import Array, quantile, spread
from rkhs_pi_agent.numerics.expansion.descent import Descent, Loss, Rates, logistic, squared
from rkhs_pi_agent.numerics.expansion.function import KernelExpansion
from rkhs_pi_agent.numerics.threads import together
from rkhs_pi_agent.solvers.discounted import softmax
from rkhs_pi_agent.solvers.discounted.actor import Actor
from rkhs_pi_agent.solvers.discounted.correction import discounted_correction
from rkhs_pi_agent.solvers.discounted.observed import ObservedPaths
from rkhs_pi_agent.solvers.discounted.origins import Origins
from rkhs_pi_agent.solvers.discounted.path_integral import Objective, Targets, path_integral
from rkhs_pi_agent.solvers.discounted.stationary import StationaryPolicy
from rkhs_pi_agent.tuning import TUNING, Iteration


class Improvement(NamedTuple):
    policy: StationaryPolicy
    correction: KernelExpansion | None  # the last estimate of c
    trust: float  # the share of its regression that c keeps


def solve_discounted(
    objective: Objective,
    origins: Origins,
    start: StationaryPolicy,
    iterations: int,
    optimism: float,
    observed: tuple[Windows, Array] | None,
    rng: np.random.Generator,
    max_step: float = np.inf,
    settings: Iteration = TUNING.iteration,
    paths: ObservedPaths | None = None,
) -> Improvement:
    """Improve on `start`, by at most `max_step` in any action.

    An unknown state is worth the quantile `optimism` of the buffered states' values. `observed` are windows and their
    importance weights, which correct the model. The best of the observed `paths` are imitated.
    """
    actor, value, buffered = replace(start.actor, regulator=None), start.value, origins.buffered(512)
    unit, trust = np.full(len(actor.kernel.weights), objective.step), np.nan
    integral, near = (softmax.softmax_integral, softmax.near) if actor.choices else (path_integral, _near)
    loss = logistic if actor.choices else Loss(bound=1 / objective.step)
    actor_descent = Descent(actor.kernel, 0 * unit, unit, loss, Rates())
    recent: deque[Targets] = deque(maxlen=settings.replayed)
    value_descent, (value_rng, actor_rng) = None, rng.spawn(2)

    for done in range(iterations):
        # 1. Value the unknown states, and now and then regress the correction c.
        known = value(buffered)[0]
        unknown, usual = float(quantile(known, optimism)), float(quantile(known, 1 - optimism))
        objective = replace(objective, unknown_value=unknown, optimism=max(unknown - usual, 0))
        if observed and done % settings.per_correction == 0:
            correction, trust = discounted_correction(objective, actor, value, *observed, rng)
            objective = replace(objective, correction=correction if trust > settings.min_trust else None)

        # 2. Draw origins, and get targets for π and V from paths that set out there. Add the best observed ones.
        targets = integral(objective.on_member(done), actor, value, origins.draw(settings.origins), rng)
        if paths:
            if done % settings.imitation.per_estimate == 0:
                examples = paths.examples(value, settings.imitation)
            targets = examples.added_to(targets, settings.imitation.origins, objective.ceiling, rng)
        recent.append(near(targets, start.actor, max_step * objective.step))
        for states, chances in targets.reached:
            origins.add(states, chances)

        # 3. Descend towards the latest targets, by steps that fade towards the end.
        states, values, best, importance = (
            np.hstack([getattr(each, name) for each in recent])
            for name in ("origins", "values", "actions", "importance")
        )
        sizes = np.full(settings.descent_steps, min(1, 1.5 * (1 - done / iterations)))
        precision = _relative_precision(values[0]) if objective.runs_away else np.ones(len(importance))
        value_descent = value_descent or _descent_of(value, values, precision**2)
        importance = np.minimum(importance * precision, 5 * np.mean(importance * precision))
        rested = _with_rests(actor, states, best, importance)
        together(
            [
                partial(actor_descent.run, *rested, settings.policy_step * sizes, actor_rng),
                partial(value_descent.run, states, values, precision**2, settings.value_step * sizes, value_rng),
            ]
        )
        actor, value = replace(actor, kernel=actor_descent.expansion), value_descent.expansion

    temperature = start.unit * float(recent[-1].temperatures.mean())
    policy = replace(start, actor=actor, value=value, temperature=temperature, form=None)
    return Improvement(policy, objective.correction, trust)


def _relative_precision(values: Array) -> Array:
    """Far under the usual values only relative errors count, or a few diverging paths would decide the whole fit."""
    top, median = quantile(values, 0.95), quantile(values, 0.5)
    return 1 / np.maximum((top - values) / (3 * (top - median) + 1e-30), 1)


def _descent_of(value: KernelExpansion, targets: Array, odds: Array) -> Descent:
    mean = np.average(targets, axis=1, weights=odds)
    deviation = np.sqrt(np.average((targets - mean) ** 2, axis=1, weights=odds))
    return Descent(value, mean, deviation if deviation > 1e-6 * np.abs(mean) else spread(targets), squared, Rates())


def _near(targets: Targets, actor: Actor, distance: float) -> Targets:
    if distance == np.inf:
        return targets
    centres = actor(targets.origins).clip(-1, 1)
    return replace(targets, actions=targets.actions.clip(centres - distance, centres + distance))


def _with_rests(actor: Actor, states: Array, actions: Array, odds: Array) -> tuple[Array, Array, Array]:
    """The kernel is measured from its value at rest, so it is held at zero there."""
    if actor.transient is None:
        return states, actions, odds
    return np.hstack([states, actor.at_rest(states)]), np.hstack([actions, 0 * actions]), np.append(odds, odds / 2)
