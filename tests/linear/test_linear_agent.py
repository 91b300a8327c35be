"""`estimator="linear"` as an agent."""

import io
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm
from toys import PROBES, Reach, at, transitions

from rkhs_pi_agent import RKHSPI
from rkhs_pi_agent.data.behaviour import behaviour
from rkhs_pi_agent.experiments.paper import on_slit, skill
from rkhs_pi_agent.experiments.paper.on_slit import l1_error
from rkhs_pi_agent.linear.estimator import _mirrored
from rkhs_pi_agent.linear.look_ahead import expected_costs_at_jumps, line_search
from rkhs_pi_agent.model.finite_horizon.costs import GivenCost


class Cliff(Reach):
    """Ending beyond the target costs 100 more."""

    def state_cost(self, states, step):
        return super().state_cost(states, step) + 100 * (step == self.horizon - 1) * (states[:, 0] > self.target)


class FromZero(Reach):
    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.x = 0.0
        return self.observe(), {}


def reloaded(agent, env=None, **changes):
    file = io.BytesIO()
    agent.save(file)
    return RKHSPI.load(file, env, **changes)


def action_error(agent, env):
    """Relative to the optimal actions, so doing nothing scores 1."""
    return l1_error(agent.predict(PROBES)[0][:, 0], env.best_action(PROBES[:, 0], 0))


def test_it_explores_with_its_own_psi():
    """Without the weights Ψ̄ is another, and so are the transitions that it gathers."""
    env = Reach(weight=0.5, noise=0.5)
    agent, unweighted = (
        RKHSPI(env=env, seed=0, estimator="linear", weights=each).learn(1000) for each in ("both", "none")
    )
    assert not np.allclose(transitions(agent).action_means, transitions(unweighted).action_means, atol=0.01)
    late = transitions(agent)[-200:]
    positions, steps = late.observations[:, 0], np.rint(10 * late.observations[:, 1])
    assert np.median(np.abs(5 * late.action_means[:, 0] - env.best_action(positions, steps))) < 0.1


def test_it_finds_a_slit_and_passes_it():
    truth = on_slit.reference()
    agent = RKHSPI(env="DoubleSlit-v0", seed=102, estimator="linear").learn(7000)
    assert truth.cost_of(agent) < 2.5 * truth.best_cost()
    assert np.median(transitions(agent).costs.reshape(-1, 100)[-15:, 49]) < 1000


def test_it_reaches_with_the_arm():
    assert skill.reaching(100, steps=5000)["cost ratio"] < 5


def test_the_median_rule_gives_the_papers_kernel():
    agent = RKHSPI(env=Reach(noise=0.5), seed=0, estimator="linear", bandwidth="median", fallback=False).learn(300)
    positions = transitions(agent).observations[:, 0]
    median = np.median(np.abs(positions - positions[:, None])[np.triu_indices(300, 1)])
    kernel = agent._learner.solution.policy.psis[0].kernel
    assert kernel(np.zeros((1, 1)), np.full((1, 1), 0.7)).item() == pytest.approx(np.exp(-(0.7**2) / median), rel=0.01)


def test_the_look_ahead_keeps_clear_of_a_jump_even_after_loading():
    env, positions, controls = Cliff(weight=0.5, noise=0.5), np.linspace(0, 0.5, 6), np.linspace(-5, 5, 1001)[:, None]
    means = positions + controls * env.dt
    totals = 0.5 * controls**2 * env.dt + 0.5 * (means - 0.5) ** 2 + 100 * norm.sf(0.5, means, np.sqrt(0.5 * env.dt))
    best = controls[totals.argmin(axis=0), 0]
    agent = RKHSPI(env=env, seed=0, estimator="linear", cost=env.state_cost).learn(1000)
    actions = agent.predict(at(positions, 9))[0]
    assert actions[:, 0] == pytest.approx(best, abs=0.6)
    assert np.array_equal(reloaded(agent).predict(at(positions, 9))[0], actions)
    gradient = reloaded(agent, cost=env.state_cost, act_by="gradient").predict(at(positions, 9))[0]
    assert (gradient[:, 0] > best + 0.6).all()


def test_only_a_jump_is_tabulated_with_its_expected_cost():
    def cost(states, step):
        return [1e4 * (states**2).sum(axis=1), 50.0 * (states[:, 0] > 0), 0.1 * (states[:, 0] > 0)][step]

    states = np.random.default_rng(0).uniform(-1, 1, (500, 2))
    tables = expected_costs_at_jumps(GivenCost(cost), states, np.diag([0.2, 0.1]), horizon=3, temperature=1)
    assert list(tables) == [1]
    assert tables[1](states) == pytest.approx(50 * norm.cdf(states[:, 0] / 0.2), abs=3)


def test_the_line_search_leaves_the_direction_of_its_guess():
    best = np.array([[0.5, -0.3], [-2.0, 0.8]])
    found = line_search(lambda actions: ((actions - best) ** 2).sum(axis=-1), np.array([[0.1, 0.1], [0, 0]]))
    assert found == pytest.approx(best.clip(-1, 1), abs=0.03)


@pytest.mark.parametrize(("first", "then"), [("log", "linear"), ("linear", "log"), ("linear", "linear")])
def test_learning_goes_on_after_loading_under_either_estimator(first, then):
    env = Reach(weight=0.5, noise=0.5)
    agent = reloaded(RKHSPI(env=env, seed=0, estimator=first).learn(400), env, estimator=then).learn(600)
    assert action_error(agent, env) < 0.1


def test_a_system_without_noise_is_refused_and_its_transitions_are_kept():
    agent = RKHSPI(env=Reach(noise=0), seed=0, estimator="linear")
    with pytest.raises(ValueError, match="needs noise"):
        agent.learn(200)
    assert len(transitions(agent)) == 200


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"operator": "exact", "bandwidth": 0.6},
        {"operator": "two-sided", "bandwidth": 0.6, "mirror": False},
        {"act_by": "gradient"},
        {"phi": "kernel", "fallback": False},
        {"weights": "printed", "exploration": "passive", "exploration_std": 0.1},
    ],
    ids=str,
)
def test_each_variant_steers_through_the_agent(settings):
    env = Reach(weight=0.5, noise=0.5)
    agent = RKHSPI(env=env, seed=0, estimator="linear", **settings).learn(1500)
    assert action_error(agent, env) < (0.25 if "bandwidth" in settings else 0.1)


def test_only_shared_samples_give_psi_where_a_step_has_none():
    """On the same transitions, with the same kernel and ridge, and with neither mirrored."""
    env = FromZero(weight=0.5, noise=0.5)
    agent = RKHSPI(env=env, seed=0, estimator="linear", exploration="passive", mirror=False).learn(3000)
    shared, basic = (reloaded(agent, operator=each, bandwidth=0.4, fallback=False) for each in ("low-rank", "basic"))

    def error(estimator, positions):
        return l1_error(np.exp(estimator.log_psi(at(positions))), np.exp(env.log_psi(positions, 0)))

    start, away = np.zeros(1), np.array([-0.8, 0.8])
    assert max(error(shared, start), error(basic, start), error(shared, away)) < 0.15
    assert error(basic, away) > 0.7


def test_linear_estimator_needs_the_papers_class():
    with pytest.raises(ValueError, match="finite horizon"):
        RKHSPI(env="Pendulum-v1", estimator="linear")


def test_mirroring_keeps_the_behaviour_of_logged_data(trained):
    sample = trained._learner.sample()
    actions = np.random.default_rng(0).normal(0.25, 0.1, sample.actions.shape)
    logged = replace(sample, actions=actions, action_means=np.nan * actions, action_stds=np.nan * actions)
    means, stds = behaviour(_mirrored(trained._learner.solution.model, logged))
    assert np.abs(means).mean() == pytest.approx(0.25, abs=0.03) and stds.mean() == pytest.approx(0.1, abs=0.02)
