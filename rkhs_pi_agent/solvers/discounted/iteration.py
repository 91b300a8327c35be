"""The default estimator with no horizon: policy iteration, with a path integral for each improvement.

    V(x) = max over u of E[r + c(x) + γ V(x′)]

The expectation is the model's, and c corrects it from observed transitions. The value V = λ log Ψ̄ and the policy π
are kernel expansions, which descent moves towards the targets of `path_integral`.
"""

from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from rkhs_pi_agent.model.discounted.plant import PlantModel
from rkhs_pi_agent.model.discounted.windows import Windows
from rkhs_pi_agent.numerics.arrays import Array, spread
from rkhs_pi_agent.numerics.expansion.descent import Descent, Rates, squared
from rkhs_pi_agent.numerics.expansion.fitting import fit_expansion
from rkhs_pi_agent.numerics.expansion.function import LANDMARKS_PER_METRIC, KernelExpansion
from rkhs_pi_agent.solvers.discounted.correction import discounted_correction
from rkhs_pi_agent.solvers.discounted.origins import Origins
from rkhs_pi_agent.solvers.discounted.path_integral import Objective, Targets, path_integral
from rkhs_pi_agent.solvers.discounted.stationary import StationaryPolicy


@dataclass(frozen=True)
class Iteration:
    origins: int = 256  # in each iteration
    replayed: int = 6  # the latest iterations, whose targets the regressions draw on
    descent_steps: int = 10  # in each iteration, for the policy and for the value
    per_correction: int = 24  # iterations between two estimates of the correction
    value_step: float = 0.3  # as a share of Adam's usual `Rates`, since the targets are noisy
    policy_step: float = 0.3


ITERATION = Iteration()


def solve_discounted(
    objective: Objective,
    origins: Origins,
    start: StationaryPolicy,
    iterations: int,
    optimism: float,
    observed: tuple[Windows, Array] | None,
    rng: np.random.Generator,
) -> StationaryPolicy:
    """Improve on `start`. An unknown state is worth the quantile `optimism` of the buffered states' values.

    `observed` are windows and their importance weights, which correct the model.
    """
    actor, value, buffered = start.actor, start.value, origins.buffered(512)
    actions = np.ones(len(actor.weights))
    actor_descent, value_descent = Descent(actor, 0 * actions, actions, _clipped, Rates()), None
    recent: deque[Targets] = deque(maxlen=ITERATION.replayed)

    for done in range(iterations):
        # 1. Value the unknown states, and now and then regress the correction c.
        objective = replace(objective, unknown_value=float(np.quantile(value(buffered), optimism)))
        if observed and done % ITERATION.per_correction == 0:
            objective = replace(objective, correction=discounted_correction(objective, actor, value, *observed, rng))

        # 2. Draw origins, and get targets for π and V from paths that set out there.
        recent.append(path_integral(objective, actor, value, origins.draw(ITERATION.origins), rng))
        for states, chances in recent[-1].reached:
            origins.add(states, chances)

        # 3. Descend towards the latest targets, by steps that fade towards the end.
        states, values, best, importance = (
            np.hstack([getattr(each, name) for each in recent])
            for name in ("origins", "values", "actions", "importance")
        )
        sizes = np.full(ITERATION.descent_steps, min(1, 1.5 * (1 - done / iterations)))
        value_descent = value_descent or Descent(value, values.mean(axis=1), spread(values), squared, Rates())
        value_descent.run(states, values, None, ITERATION.value_step * sizes, rng)
        importance = np.minimum(importance, 5 * importance.mean())
        actor_descent.run(states, best, importance, ITERATION.policy_step * sizes, rng)
        actor, value = actor_descent.expansion, value_descent.expansion

    return replace(start, actor=actor, value=value, temperature=float(recent[-1].temperatures.mean()))


def starting_policy(
    model: PlantModel,
    origins: Origins,
    last: StationaryPolicy | None,
    restarted: bool,
    rank: int | None,
    rng: np.random.Generator,
) -> StationaryPolicy:
    """The `last` policy in the model's coordinates: on new metrics if the model has `restarted`."""
    states = origins.buffered(4_096)
    size = len(states)
    metrics = -(-rank // LANDMARKS_PER_METRIC) if rank else int(np.clip(size // 2 + 2, 4, 8))
    if last is None:
        passive = passive_policy(model, 0.0)
        pair = [passive.actor, passive.value]
    elif not restarted and max(last.actor.metrics, last.value.metrics) <= metrics:
        pair = [last.actor, last.value]
    else:
        known = np.hstack([states, origins.draw(2_048)])
        decoded = model.encoding.decode(known)
        targets = last.act(decoded).T, last.temperature * last.log_psi(decoded)[None]
        pair = [fit_expansion(None, known, each, rng, metrics=metrics, steps=0) for each in targets]
    actor, value = (
        each.rescaled(states.mean(axis=1), spread(states)).grown(metrics, states, None, rng) for each in pair
    )
    return StationaryPolicy(model.encoding, model.domain.low, model.domain.high, actor, value, 1.0)


def passive_policy(model: PlantModel, value: float) -> StationaryPolicy:
    """No action, and the same `value` everywhere."""
    size = len(model.domain.low)
    actor = KernelExpansion.constant(size, np.zeros(len(model.transition.outputs.centre) - size))
    constant = KernelExpansion.constant(size, np.array([value]))
    return StationaryPolicy(model.encoding, model.domain.low, model.domain.high, actor, constant, 1.0)


def _clipped(outputs: Array, targets: Array) -> Array:
    """Squared error, but where the target is past a bound, so may the output be, by up to twice the bound."""
    low = np.where(targets <= -1, -3, targets)
    return outputs - outputs.clip(low, np.where(targets >= 1, 3, targets))
