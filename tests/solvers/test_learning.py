"""The default estimator, against problems whose answers are known."""

from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from gymnasium.spaces import Box, Dict
from toys import PROBES, Centre, Counter, Reach, at

from rkhs_pi_agent import RKHSPI
from rkhs_pi_agent.experiments.episodes import mean_return
from rkhs_pi_agent.experiments.references import reference_for
from rkhs_pi_agent.experiments.references.linear_quadratic import LinearQuadratic
from rkhs_pi_agent.experiments.references.unstable import Unstable
from rkhs_pi_agent.experiments.tasks import SUITE, select
from rkhs_pi_agent.interop.environments import make_environment
from rkhs_pi_agent.tuning import Tuning

CENTRE_PROBES = np.linspace(-0.3, 0.3, 5)
CENTRE_GAIN = 2.2  # Riccati's, at a discount of 0.95

with_and_without_lqr = pytest.mark.parametrize("tuning", [Tuning(), Tuning(closed_form=False)], ids=["LQR", "no LQR"])


@pytest.mark.parametrize("step", [0, 5, 9])
def test_policy_and_value_match_riccati(trained, step):
    env, positions = Reach(), np.linspace(0.2, 0.8, 5)
    assert trained.predict(at(positions, step))[0][:, 0] == pytest.approx(env.best_action(positions, step), abs=0.06)
    values = -trained.temperature * trained.log_psi(at(positions, step))
    assert values == pytest.approx(env.cost_to_go(positions, step), rel=0.15)
    assert trained.temperature == pytest.approx(env.noise, rel=0.15)


def test_log_psi_tends_to_the_path_integral_as_dt_shrinks():
    gaps = []
    for horizon in (2, 8, 32):
        env, rng = Reach(horizon=horizon, speed=10), np.random.default_rng(0)
        states, actions = rng.uniform(-1, 2, 20_000), rng.uniform(-5, 5, 20_000)
        next_states = states + actions * env.dt + np.sqrt(env.noise * env.dt) * rng.standard_normal(20_000)
        agent = RKHSPI(env=env, seed=0, cost=env.state_cost, exploration="passive")
        agent.observe(at(states), actions, None, at(next_states, 1, horizon)).refit()
        gaps.append(abs(agent.log_psi([0.5, 0]) - env.log_psi(0.5, 0)))
    assert gaps[0] > 1 and gaps[0] > 3 * gaps[1] > 9 * gaps[2]


@pytest.mark.parametrize(("env_id", "steps"), [("DoubleSlit-v0", 8000), ("ArmReach-v0", 4000)])
def test_learns_the_two_tasks(env_id, steps):
    env = make_environment(env_id)
    reference = reference_for(env)
    assert reference.cost_of(RKHSPI(env=env, seed=100).learn(steps)) < 1.3 * reference.best_cost()


@with_and_without_lqr
def test_learns_pendulum_with_no_settings(tuning):
    agent = RKHSPI(env=gym.make("Pendulum-v1"), seed=101, tuning=tuning).learn(1000)
    assert mean_return(agent, lambda: gym.make("Pendulum-v1"), 20) > -250
    assert not agent.diagnose().findings()


@with_and_without_lqr
def test_a_regulator_has_riccatis_gain_within_any_bounds(tuning):
    env = Centre(low=0, high=5, dtype=np.float64)
    actions = RKHSPI(env=env, seed=0, tuning=tuning).learn(300).predict(CENTRE_PROBES[:, None])[0]
    assert list(map(env.push, actions)) == pytest.approx(-CENTRE_GAIN * CENTRE_PROBES, abs=0.05)


def test_dict_with_constant_redundant_and_integer_entries():
    space = Dict(x=Box(-np.inf, np.inf, (2, 1), np.float64), mode=Box(0, 9, (), np.int64))
    env = wrappers.TransformObservation(Centre(), lambda x: {"x": np.array([x, -2 * x]), "mode": np.array(3)}, space)
    agent, x = RKHSPI("MultiInputPolicy", env, seed=0).learn(300), np.array([[0.2], [-0.4]])
    action = agent.predict({"x": x, "mode": 3})[0]
    assert action == pytest.approx([-0.2 * CENTRE_GAIN], abs=0.15)
    assert np.array_equal(agent.predict({"mode": 3, "x": x})[0], action)


@pytest.mark.parametrize(
    ("terminated", "truncated", "expected"), [(True, False, 1.9), (True, True, 1.9), (False, True, 10)]
)
def test_only_truncation_alone_is_bootstrapped(terminated, truncated, expected):
    agent = RKHSPI(env=Counter(2, terminated, truncated), seed=0, gamma=0.9).learn(200)
    assert -agent.temperature * agent.log_psi([0.0]) == pytest.approx(expected, rel=0.25)


def test_an_unstable_linear_system_in_odd_units_matches_riccati():
    make_env = partial(LinearQuadratic, 106)  # its first episodes run away
    agent = RKHSPI(env=make_env(), seed=106).learn(1500)
    assert mean_return(agent, make_env, 10) / mean_return(make_env(), make_env, 10) < 1.1


@with_and_without_lqr
def test_an_unstable_nonlinear_plant_costs_little_more_than_under_lqr(tuning):
    make_env = partial(Unstable, 100)
    agent = RKHSPI(env=make_env(), seed=100, tuning=tuning).learn(800)
    ratio = mean_return(agent, make_env, 10) / mean_return(make_env(), make_env, 10)
    assert ratio < (1.15 if tuning.closed_form else 1.5)


def test_a_second_order_system_with_a_varying_gain_reaches_its_target():
    class Slider(Reach):
        """x″ = u (1 + x / 2), with the noise in u."""

        def __init__(self):
            super().__init__(target=1.0, horizon=20, weight=200.0, noise=0.01)
            self.observation_space = Box(-np.inf, np.inf, (3,))
            self.control_problem["time_index"] = 2

        def reset(self, **keywords):
            super().reset(**keywords)
            self.x, self.v = 0.1 * self.x, 0.0
            return self.observe(), {}

        def step(self, action):
            push = action[0] * self.dt + np.sqrt(self.noise * self.dt) * self.np_random.standard_normal()
            self.v += push * (1 + self.x / 2)
            self.x, self.t = self.x + self.v * self.dt, self.t + 1
            cost = 0.5 * action[0] ** 2 * self.dt + self.state_cost(np.array([[self.x]]), self.t - 1)[0]
            return self.observe(), -cost, self.t == self.horizon, False, {}

        def observe(self):
            return np.array([self.x, getattr(self, "v", 0.0), self.t / self.horizon], np.float32)

    # With a gain of one, the least effort that reaches the target is 3 / 2; the real gain is larger on the way.
    assert mean_return(RKHSPI(env=Slider(), seed=0).learn(1200), Slider, 30) > -1.6


def test_episodes_of_one_step():
    class Bandit(Centre):
        def step(self, action):
            return self.observe(), -((action[0] - self.x / 2) ** 2), True, False, {}

    agent = RKHSPI(env=Bandit(), seed=0).learn(150)
    assert agent.predict(2 * CENTRE_PROBES[:, None])[0][:, 0] == pytest.approx(CENTRE_PROBES, abs=0.05)


def test_control_cost_is_not_counted_as_state_cost():
    agent = RKHSPI(env=Reach(weight=0), seed=0).learn(100)
    assert agent.log_psi(PROBES) == pytest.approx(0, abs=1e-6)
    assert agent.predict(PROBES)[0] == pytest.approx(0, abs=1e-6)


def test_constant_reward_gives_zero_control():
    agent = RKHSPI(env=Centre(reward_scale=0, reward_shift=3), seed=0).learn(200)
    assert agent.predict(CENTRE_PROBES[:, None])[0] == pytest.approx(0, abs=0.01)


def test_a_cost_that_moves_with_time_is_tracked():
    class Track(Reach):
        def state_cost(self, states, step):
            return 5 * (states[:, 0] - 0.1 * step) ** 2

    agent = RKHSPI(env=Track(), seed=0).learn(400)
    assert agent.predict([0.45, 0.5])[0] < 1.5 < agent.predict([0.45, 0.8])[0]


@pytest.mark.parametrize("make_env", [Reach, Centre])
@pytest.mark.parametrize("steps", [1, 3, 10])
def test_very_little_data_gives_actions_in_bounds(make_env, steps):
    env = make_env()
    assert env.action_space.contains(RKHSPI(env=env, seed=0).learn(steps).predict(env.reset()[0])[0])


def test_duplicate_states_give_actions_in_bounds():
    env, same = Centre(), np.ones((50, 1))
    agent = RKHSPI(env=env, seed=0).observe(same, 0 * same, np.full(50, 1e12), same).refit()
    assert all(map(env.action_space.contains, agent.predict([[1.0], [-1e6]])[0]))


def test_a_full_buffer_keeps_learning():
    env = Reach(target=-0.5)
    agent = RKHSPI(env=env, seed=0, buffer_size=200).learn(300)
    env.target = 0.5
    agent.learn(400)
    assert len(agent._learner.buffer) == 200
    assert agent.predict([0.0, 0.0])[0] == pytest.approx(env.best_action(0, 0), abs=0.1)


def test_diagnosis_names_what_fails():
    class Squared(Centre):
        def push(self, action):
            return 4 * float(action[0]) ** 2 - 0.5

    class NoisyReward(Centre):
        def step(self, action):
            observation, _, *rest = super().step(action)
            return observation, self.np_random.standard_normal(), *rest

    env = wrappers.TimeAwareObservation(wrappers.TimeLimit(Squared(), 20))
    timed = RKHSPI(env=env, seed=0, horizon=20, time_index=1)
    assert "not linear in the action" in str(timed.learn(400).diagnose())
    assert "reward's variation" in str(RKHSPI(env=NoisyReward(), seed=0, exploration="passive").learn(400).diagnose())


@with_and_without_lqr
@pytest.mark.parametrize("seed", [100, 102])
def test_a_few_falls_teach_it_to_balance(seed, tuning):
    make_env = partial(gym.make, "InvertedPendulum-v5", max_episode_steps=300)
    assert mean_return(RKHSPI(env=make_env(), seed=seed, tuning=tuning).learn(100), make_env, 2) == 300


def test_balances_a_double_pendulum():
    make_env = partial(gym.make, "InvertedDoublePendulum-v5", max_episode_steps=200)
    assert mean_return(RKHSPI(env=make_env(), seed=100).learn(600), make_env, 3) > 9.3 * 200


def test_a_robot_arm_reaches_its_goal():
    (task,) = select(["PandaReach"], SUITE)
    with task.make_env() as env:
        assert mean_return(RKHSPI(env=env, seed=100).learn(1_000), task.make_env, 3) > task.reference


@pytest.mark.parametrize("scale", [1e-150, 1e-17])
def test_rewards_near_underflow_give_actions_in_bounds(scale):
    env = Centre(reward_scale=scale)
    assert env.action_space.contains(RKHSPI(env=env, seed=0).learn(120).predict([0.5])[0])
