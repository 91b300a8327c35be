"""`estimator="linear"`: the paper's method, run on the agent's buffer.

From transitions of any behaviour policy it estimates Ψᵢ(x) = E[Φᵢ(x′) Ψᵢ₊₁(x′) | x] under the passive dynamics p₀.
The package's docstring has the notation, and docs/paper.md the pseudocode of `solve_linear`, step for step.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from rkhs_pi_agent.data.behaviour import behaviour
from rkhs_pi_agent.data.sample import Sample
from rkhs_pi_agent.linear.bandwidth import held_out_bandwidth, median_bandwidth
from rkhs_pi_agent.linear.constants import CONSTANTS
from rkhs_pi_agent.linear.expansion import Expansion
from rkhs_pi_agent.linear.exploration import thinned, without_narrow_gaps
from rkhs_pi_agent.linear.laplace import with_fallback
from rkhs_pi_agent.linear.look_ahead import expected_costs_at_jumps
from rkhs_pi_agent.linear.operators import ExactOperator, LowRankOperator, Operator, TwoSidedOperator, ridge_for
from rkhs_pi_agent.linear.policy import LinearSolution
from rkhs_pi_agent.linear.recursion import LogPhi, backward, learn_phi
from rkhs_pi_agent.model.finite_horizon.costs import StateCost
from rkhs_pi_agent.model.finite_horizon.importance import passive_log_weights
from rkhs_pi_agent.model.finite_horizon.model import Model
from rkhs_pi_agent.numerics.arrays import Array
from rkhs_pi_agent.numerics.gp.kernels import Gaussian
from rkhs_pi_agent.settings import Settings


def solve_linear(
    model: Model,
    sample: Sample,
    horizon: int,
    cost: StateCost,
    settings: Settings,
    passive: Array,
    *,
    observed: bool,
    exploring: bool,
) -> LinearSolution:
    """Ψ̄ before each step, and its policy.

    `passive`, (k,), is the action with u = 0. `observed` says that `cost` was regressed from rewards, and not given.
    """
    if model.termination:
        raise ValueError("estimator='linear' needs episodes that all reach the horizon: use the default estimator")
    # 1. The transitions D, with their antithetic twins.
    transitions = sample
    if exploring:
        transitions, cost = thinned(sample, settings), without_narrow_gaps(cost)
        settings = replace(settings, rank=settings.rank or CONSTANTS.rank // 2, act_by="gradient")
    if settings.mirror and settings.operator == "low-rank":
        transitions = _mirrored(model, transitions)
    # 2. The importance weights W = p₀ / p_behaviour.
    weights = _importance_weights(model, transitions, passive, settings)
    if weights is None:
        return _without_noise(model, sample.states.shape[1], horizon, exploring)
    # 3. The kernel, and Φ = exp(-c / λ).
    log_phi: LogPhi = _ModelledPhi(cost, model.temperature)
    kernel = _kernel(settings, transitions, weights, log_phi, horizon)
    if observed and settings.phi == "kernel":
        log_phi = _regressed_phi(kernel, model, sample)
    # 4. The embedding operator U, and 5. the recursion αᵢ = U[Φᵢ Ψ̄ᵢ₊₁].
    operators = _operators(settings, kernel, transitions, weights, horizon)
    expansions = backward(operators, log_phi)
    # 6. The Laplace approximation where Ψ̄ is small.
    psis = tuple(with_fallback(psi, sample.states) if settings.fallback else psi for psi in expansions)
    # 7. The policy, which looks ahead at the steps where c jumps.
    jumps = {}
    if settings.act_by == "look-ahead":
        jumps = expected_costs_at_jumps(cost, sample.next_states, model.dynamics.noise, horizon, model.temperature)
    return LinearSolution(psis, model.temperature, model.dynamics, model.control_cost, jumps)


def _importance_weights(model: Model, sample: Sample, passive: Array, settings: Settings) -> Array | None:
    """p₀(x′ | x) / p_behaviour(x′ | x), (m,), or None if there is no noise to give either a density."""
    log_weights = passive_log_weights(model.dynamics, sample, passive)
    if log_weights is None or model.temperature <= 0:
        return None
    return np.ones(len(sample)) if settings.weights == "none" else np.exp(log_weights.clip(None, 30))


def _regressed_phi(kernel: Gaussian, model: Model, sample: Sample) -> LogPhi:
    """The paper's Φ in the RL setting, where D′ is the transitions whose reward was seen."""
    seen = sample[np.isfinite(sample.costs)]
    state_costs = seen.costs - model.control_cost.at(seen.states, 0)(seen.actions)
    return learn_phi(kernel, seen.next_states, -state_costs / model.temperature, seen.steps)


def _without_noise(model: Model, size: int, horizon: int, exploring: bool) -> LinearSolution:
    """Exploration goes on with a constant Ψ̄, whose policy is passive. A final solution is refused."""
    if not exploring:
        raise ValueError(
            "estimator='linear' needs noise and a cost on every action, and the transitions show none: "
            "gather more, with actions that vary, or use the default estimator"
        )
    level = Expansion(Gaussian(np.ones(size)), np.zeros((1, size)), np.zeros(1), 0.0)
    return LinearSolution((level,) * horizon, model.temperature, model.dynamics, model.control_cost, {})


def _mirrored(model: Model, sample: Sample) -> Sample:
    """Each transition (x, u, x′), and its antithetic twin (x, -u, 2 f(x) - x′).

    Without it, the noise's chance mean acts as a drift, and shifts Ψ̄ a little more at every step.
    """
    passive_means = model.dynamics.at(sample.states).passive
    means, stds = behaviour(sample)  # regressed after mirroring, the means would be zero
    twice = sample[np.tile(np.arange(len(sample)), 2)]
    return replace(
        twice,
        actions=np.vstack([sample.actions, -sample.actions]),
        action_means=np.vstack([means, -means]),
        action_stds=np.vstack([stds, stds]),
        next_states=np.vstack([sample.next_states, 2 * passive_means - sample.next_states]),
    )


class _ModelledPhi:
    """log Φ from a state cost. Going backwards, steps with the same cost and transitions share one evaluation."""

    def __init__(self, cost: StateCost, temperature: float) -> None:
        self._cost, self._temperature = cost, temperature
        self._next_states, self._step, self._values = np.zeros(0), 0, np.zeros(0)

    def __call__(self, states: Array, next_states: Array, step: int) -> Array:
        if not (next_states is self._next_states and step == self._step - 1 and self._cost.repeats(step)):
            self._values = -self._cost(next_states, step) / self._temperature
        self._next_states, self._step = next_states, step
        return self._values


def _kernel(settings: Settings, sample: Sample, weights: Array, log_phi: LogPhi, horizon: int) -> Gaussian:
    bandwidth = settings.bandwidth
    if bandwidth == "median":
        bandwidth = np.sqrt(median_bandwidth(sample.states) / 2)
    elif bandwidth == "held-out":
        bandwidth = held_out_bandwidth(
            sample.states, sample.next_states, weights, log_phi, horizon, (settings.rank or CONSTANTS.rank) // 2
        )
    return Gaussian(np.full(sample.states.shape[1], bandwidth, dtype=float))


def _operators(settings: Settings, kernel: Gaussian, sample: Sample, weights: Array, horizon: int) -> list[Operator]:
    rank = settings.rank or CONSTANTS.rank
    kinds: dict[str, Callable[..., Operator]] = {
        "low-rank": partial(LowRankOperator, rank=rank),
        "two-sided": partial(TwoSidedOperator, rank=rank),
    }
    kind, printed = kinds.get(settings.operator, ExactOperator), settings.weights == "printed"
    # Under a kernel as wide as the sample no transition is isolated, and a large ridge would only widen it more.
    # The basic estimator has the same ε: that of one step's few transitions would shrink its Ψ̄ to zero.
    ridge = CONSTANTS.ridge if settings.bandwidth == "median" else ridge_for(len(sample))

    def build(rows: Array | slice) -> Operator:
        return kind(kernel, sample.states[rows], sample.next_states[rows], weights[rows], ridge=ridge, printed=printed)

    if settings.operator != "basic":
        return [build(np.s_[:])] * horizon
    if len(np.unique(sample.steps)) < horizon:
        raise ValueError("operator='basic' needs transitions from every step: gather whole episodes")
    return [build(sample.steps == step) for step in range(horizon)]
