"""The paper's estimators on the double slit: the measurements behind Figure 1.

A cost ratio is a policy's exact expected cost over the optimum's. An L1 error is Σ |Ψ̄₀ - Ψ₀| / Σ Ψ₀ over `POSITIONS`.
"""

from copy import deepcopy
from functools import cache
from types import SimpleNamespace
from typing import Any

import gymnasium as gym
import numpy as np

from rkhs_pi_agent import RKHSPI
from rkhs_pi_agent.data.buffer import Transitions
from rkhs_pi_agent.experiments.episodes import run_episodes
from rkhs_pi_agent.experiments.measuring import timed
from rkhs_pi_agent.experiments.paper.baselines import monte_carlo, variational
from rkhs_pi_agent.experiments.paper.design import DESIGN
from rkhs_pi_agent.experiments.references.slit import SlitReference
from rkhs_pi_agent.interop.environments import make_environment
from rkhs_pi_agent.linear import ExactOperator, Gaussian, LowRankOperator, backward
from rkhs_pi_agent.numerics.arrays import Array
from rkhs_pi_envs.double_slit import WALL_COST
from rkhs_pi_envs.task import DT, HORIZON

STARTS = dict(zip("AB", DESIGN.starts, strict=True))
POSITIONS = np.linspace(-DESIGN.plotted_range, DESIGN.plotted_range, 161)

PRINTED: dict[str, Any] = {
    "operator": "two-sided",
    "weights": "printed",
    "bandwidth": "median",
    "act_by": "gradient",
    "phi": "kernel",
    "mirror": False,
}
OC_VARIANTS: dict[str, dict[str, Any]] = {
    "two-sided": {"operator": "two-sided"},
    "median bandwidth": {"bandwidth": "median"},
    "gradient policy": {"act_by": "gradient"},
    "no fallback": {"fallback": False},
    "no mirror": {"mirror": False},
}
RL_VARIANTS: dict[str, dict[str, Any]] = {
    "printed weights": {"weights": "printed"},
    "no weights": {"weights": "none"},
    "kernel Φ": {"phi": "kernel"},
}


def optimal_control(seed: int, samples: int = DESIGN.samples, variants: bool = True) -> dict[str, Any]:
    """The OC setting: single transitions from uniform starts, with the cost function given."""
    truth = reference()
    data, cost = _single_transitions(truth, seed, samples), truth.env.state_cost
    agent = _fitted(truth, data, seed, cost=cost)
    result = _scores(truth, agent) | {"psi": _psi_over_time(agent), "curve": _error_curve(data, seed, cost=cost)}
    return result | _variants(truth, OC_VARIANTS if variants else {}, data, seed, cost=cost)


def reinforcement_learning(seed: int, samples: int = DESIGN.samples, variants: bool = True) -> dict[str, Any]:
    """The RL setting: trajectories, with costs seen only along them. Also the Monte Carlo baseline."""
    truth = reference()
    agent, seconds = timed(lambda: RKHSPI(env=_slit(truth), seed=seed, estimator="linear").learn(samples))
    baseline = monte_carlo(_slit(truth), STARTS["A"], samples // HORIZON, seed)
    passive = _passive_trajectories(truth, seed, samples)
    shared, basic = (_error_curve(passive, seed, operator=operator) for operator in ("low-rank", "basic"))
    return {
        **_scores(truth, agent),
        "CPU s": seconds,
        **_variants(truth, RL_VARIANTS if variants else {}, agent._learner.buffer.transitions, seed),
        **_variants(truth, {"passive trajectories": {}}, passive, seed),
        **_cost_ratios(truth, baseline, "Monte Carlo: "),
        "passive, no mirror: L1 error": shared[-1],
        "passive, basic: L1 error": basic[-1],
        "curve": shared,
        "basic curve": basic,
        "paths": _mean_paths(agent),
        "Monte Carlo paths": _mean_paths(baseline),
    }


def as_printed(seed: int, samples: int = DESIGN.samples) -> dict[str, float]:
    """Every setting as printed, on the paper's two kinds of sample.

    The paper does not say of what data its bandwidth is the median distance. Here it is that between states, as is
    usual, and then that between the two ends of a transition.
    """
    truth = reference()
    result: dict[str, float] = {}
    for name, data, given in (
        ("OC", _single_transitions(truth, seed, samples), {"cost": truth.env.state_cost}),
        ("RL", _passive_trajectories(truth, seed, samples), {}),
    ):
        step_length = np.median(np.abs(data.next_observations - data.observations)[:, 0])
        readings = {name: PRINTED, f"{name}, median step": PRINTED | {"bandwidth": np.sqrt(step_length / 2)}}
        for reading, settings in readings.items():
            agent = _fitted(truth, data, seed, **given, **settings)
            result |= _scores(truth, agent, f"{reading}: ") | _collisions(truth, agent, f"{reading}: ")
    return result


def low_rank(
    seed: int, samples: int = DESIGN.samples, ranks: tuple[int, ...] = (10, 20, 40, 80), bandwidth: float = 0.3
) -> dict[str, float]:
    """The low-rank estimator against the exact one, on the same passive transitions."""
    task, rng = reference().env, np.random.default_rng(seed)
    states = rng.uniform(-DESIGN.sampled_range, DESIGN.sampled_range, (samples, 1))
    next_states = states + np.sqrt(task.noise * DT) * rng.standard_normal(states.shape)
    kernel, temperature = Gaussian(np.array([bandwidth])), task.noise * task.control_weight

    def first_psi(kind: Any, **keywords: Any) -> Array:
        operators = [kind(kernel, states, next_states, **keywords)] * HORIZON
        return backward(operators, lambda _, x, step: -task.state_cost(x, step) / temperature)[0](POSITIONS[:, None])

    exact, exact_seconds = timed(lambda: first_psi(ExactOperator))
    result = {f"rank {rank}: L1 from exact": l1_error(first_psi(LowRankOperator, rank=rank), exact) for rank in ranks}
    default, seconds = timed(lambda: first_psi(LowRankOperator))
    return result | {
        "default rank: L1 from exact": l1_error(default, exact),
        "exact CPU / low-rank": exact_seconds / seconds,
    }


def reference_ratios() -> dict[str, float]:
    """The costs of policies that have no seed: two that are given the true Ψ, and doing nothing."""
    truth = reference()

    def gradient(observations: Array, **_: Any) -> tuple[Array, None]:
        positions, step = observations[:, 0].astype(float), round(observations[0, 1] * HORIZON)
        slopes = (truth.log_psi(positions + 1e-4, step) - truth.log_psi(positions - 1e-4, step)) / 2e-4
        return truth.env.noise * slopes[:, None] / truth.env.max_control, None

    idle = SimpleNamespace(predict=lambda observations, **_: (0 * observations, None))
    fitted = {name: truth.cost_of(variational(truth, x), x) / truth.best_cost(x) for name, x in STARTS.items()}
    return {
        **{f"variational: cost ratio, {name}": ratio for name, ratio in fitted.items()},
        **_cost_ratios(truth, SimpleNamespace(predict=gradient), "gradient of the true Ψ: "),
        **_collisions(truth, SimpleNamespace(predict=gradient), "gradient of the true Ψ: "),
        **_collisions(truth, idle, "doing nothing: "),
        **_cost_ratios(truth, idle, "doing nothing: "),
        **{f"optimal cost, {name}": truth.best_cost(x) for name, x in STARTS.items()},
    }


def l1_error(estimate: Array, truth: Array) -> float:
    return float(np.abs(estimate - truth).sum() / np.abs(truth).sum())


@cache
def reference(**task: float) -> SlitReference:
    env: Any = make_environment("DoubleSlit-v0", **task).unwrapped
    return SlitReference(env)


def _slit(truth: SlitReference) -> gym.Env[Any, Any]:
    return deepcopy(truth.env)


def _single_transitions(truth: SlitReference, seed: int, count: int) -> Transitions:
    env, rng = _slit(truth), np.random.default_rng([seed, 1])
    env.reset(seed=seed)
    actions = (DESIGN.action_std * rng.standard_normal((count, 1))).clip(-1, 1)
    pairs = [
        (env.reset(options={"start": rng.uniform(-DESIGN.sampled_range, DESIGN.sampled_range)})[0], env.step(a)[0])
        for a in actions
    ]
    before, after = np.swapaxes(pairs, 0, 1)
    holder = RKHSPI(env=env).observe(before, actions, None, after, action_means=0, action_stds=DESIGN.action_std)
    return holder._learner.buffer.transitions


def _passive_trajectories(truth: SlitReference, seed: int, count: int) -> Transitions:
    env, rng = _slit(truth), np.random.default_rng([seed, 2])
    env.reset(seed=seed)
    holder = RKHSPI(env=env)
    for actions in (DESIGN.action_std * rng.standard_normal((count // HORIZON, HORIZON, 1))).clip(-1, 1):
        start = env.reset()[0]
        after, rewards, terminated = map(np.array, zip(*(env.step(action)[:3] for action in actions), strict=True))
        before = np.vstack([start, after[:-1]])
        holder.observe(before, actions, rewards, after, terminated, action_means=0, action_stds=DESIGN.action_std)
    return holder._learner.buffer.transitions


def _fitted(truth: SlitReference, data: Transitions, seed: int, **settings: Any) -> RKHSPI:
    agent = RKHSPI(env=_slit(truth), seed=seed, estimator="linear", exploration="passive", **settings)
    rewards = None if "cost" in settings else -data.costs
    behaviour = {"action_means": data.action_means, "action_stds": data.action_stds}
    return agent.observe(data.observations, data.actions, rewards, data.next_observations, **behaviour).refit()


def _variants(
    truth: SlitReference, variants: dict[str, dict[str, Any]], data: Transitions, seed: int, **common: Any
) -> dict[str, float]:
    result: dict[str, float] = {}
    for name, settings in variants.items():
        result |= _scores(truth, _fitted(truth, data, seed, **common, **settings), f"{name}: ")
    return result


def _error_curve(data: Transitions, seed: int, **settings: Any) -> list[float]:
    """Without mirroring, which the basic estimator lacks."""
    truth, parts = reference(), (data[: max(int(share * len(data)), HORIZON)] for share in DESIGN.sample_shares)
    agents = (_fitted(truth, part, seed, act_by="gradient", mirror=False, **settings) for part in parts)
    return [_first_error(truth, agent) for agent in agents]


def _scores(truth: SlitReference, agent: RKHSPI, prefix: str = "") -> dict[str, Any]:
    return _cost_ratios(truth, agent, prefix) | {f"{prefix}L1 error": _first_error(truth, agent)}


def _cost_ratios(truth: SlitReference, policy: Any, prefix: str) -> dict[str, float]:
    values, starts = truth.values_of(policy), STARTS | {"all starts": None}
    return {
        f"{prefix}cost ratio, {name}": truth.from_start(values, x) / truth.best_cost(x) for name, x in starts.items()
    }


def _collisions(truth: SlitReference, policy: Any, prefix: str) -> dict[str, float]:
    """The chance of hitting the wall, and the cost if the wall's 10⁴ is a rate, which one step pays for dt.

    The paper's objective integrates the state cost over time, so its text allows either reading.
    """
    costs = truth.values_of(policy)
    chances = reference(control_weight=1e-9, terminal_weight=0.0).values_of(policy) / WALL_COST
    figures = {"collisions": chances, "cost with the wall as a rate": costs - (1 - DT) * WALL_COST * chances}
    return {
        f"{prefix}{figure}, {name}": truth.from_start(values, x)
        for figure, values in figures.items()
        for name, x in STARTS.items()
    }


def _first_error(truth: SlitReference, agent: RKHSPI) -> float:
    estimate = agent.log_psi(np.column_stack([POSITIONS, 0 * POSITIONS]))
    return l1_error(np.exp(estimate.clip(None, 100)), np.exp(truth.log_psi(POSITIONS)))


def _psi_over_time(agent: RKHSPI) -> Array:
    times = (np.full(len(POSITIONS), step / HORIZON) for step in range(HORIZON))
    return np.array([agent.log_psi(np.column_stack([POSITIONS, time])) for time in times]).round(2)


def _mean_paths(policy: Any) -> Array:
    runs = (run_episodes(policy, lambda: _slit(reference()), 10, {"start": start}) for start in STARTS.values())
    return np.array([np.mean([episode.observations for episode in episodes], axis=0)[:, 0] for episodes in runs])
