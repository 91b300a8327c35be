"""The public interface, and what it does with bad input."""

import random

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.spaces import Box, Discrete, Text, Tuple
from toys import PROBES, Centre, Counter, Faulty, Reach, transitions

from rkhs_pi_agent import RKHSPI
from rkhs_pi_agent.training import finite_horizon, learner


def test_gamma_is_the_discount_of_log_psi(trained):
    assert trained.gamma == 1 and RKHSPI(env="Pendulum-v1", gamma=0.9).gamma == 0.9
    agent = RKHSPI(env=Counter(terminated=False, truncated=True), seed=0)
    assert np.isnan(agent.gamma)
    agent.learn(120)  # every step costs 1, for ever
    assert -agent.temperature * agent.log_psi([1.0]) == pytest.approx(1 / (1 - agent.gamma), rel=0.05)
    with pytest.warns(UserWarning, match="leaves the discount as it was"):
        agent.gamma = 0.5


@pytest.mark.parametrize("batch", [(), (1,), (4,), (0,)])
def test_shapes_follow_the_observation(trained, batch):
    actions, state = trained.predict(np.zeros((*batch, 2)))
    assert (actions.shape, actions.dtype, state) == ((*batch, 1), np.float32, None)
    assert trained.log_psi(np.zeros((*batch, 2))).shape == batch


def test_a_batch_of_mixed_steps_matches_single_calls(trained):
    batch = np.column_stack([np.linspace(-1, 1, 12), np.arange(12) * 7 % 11 / 10])
    assert trained.predict(batch)[0] == pytest.approx(np.array([trained.predict(row)[0] for row in batch]), abs=1e-5)


@pytest.mark.parametrize(
    ("observation", "message"),
    [(Reach().reset(), "tuple that reset"), ([np.nan, 0], "NaN"), (np.zeros(3), r"shape \(3,\)"), ("x", "numbers")],
)
def test_bad_observations(trained, observation, message):
    with pytest.raises(ValueError, match=message):
        trained.predict(observation)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"env": "Nope-v0"}, "unknown environment id"),
        ({"env": "CartPole-v1", "max_rate": 1}, "discrete"),
        ({"env": None}, "needs an environment"),
        ({"policy": "CnnPolicy"}, "no network"),
        ({"estimator": "cubic"}, "one of 'log', 'linear'"),
        ({"rank": 10**6}, "from 1 to 2,000"),
        ({"buffer_size": 10**9}, "from 1 to 10,000,000"),
        ({"gamma": 1.5}, "gamma must be"),
        ({"gama": 0.9}, "did you mean gamma"),
        ({"sead": 0}, "did you mean seed"),
        ({"horizon": 5}, "go together"),
        ({"control_cost": -1}, "no negative eigenvalue"),
        ({"cost": 3}, "must be a function"),
    ],
)
def test_bad_arguments(keywords, message):
    with pytest.raises((ValueError, TypeError), match=message):
        RKHSPI(**{"env": "Pendulum-v1"} | keywords)


@pytest.mark.parametrize(
    ("observations", "actions", "message"),
    [
        (Box(0, 255, (64, 64, 3), np.uint8), Box(-1, 1), "image"),
        (Box(0, 1, (257,)), Box(-1, 1), "1 to 256"),
        (Box(0, 1), Box(-1, 1, (41,)), "1 to 40"),
        (Box(0, 1), Box(-np.inf, np.inf), "unbounded"),
        (Text(3), Box(-1, 1), "TransformObservation"),
        (Discrete(10**12), Box(-1, 1), "one for each discrete value"),
        (Tuple([Box(0, 255, (9, 9), np.uint8)]), Discrete(2), "image"),
        (Box(0, 1), Discrete(41), "41 options"),
        (Box(0, 1), Tuple([Discrete(2), Box(0, 1)]), "TransformAction"),
    ],
)
def test_unsupported_spaces(observations, actions, message):
    with pytest.raises(ValueError, match=message):
        RKHSPI(observation_space=observations, action_space=actions)


def test_network_settings_are_ignored_aloud():
    with pytest.warns(UserWarning, match="ignores batch_size, learning_rate"):
        RKHSPI("MlpPolicy", "Pendulum-v1", learning_rate=1e-3, batch_size=64, gamma=0.9, buffer_size=1e4)


@pytest.mark.parametrize(
    ("fault", "error", "message"),
    [
        ("raise", RuntimeError, "motor"),
        ("interrupt", KeyboardInterrupt, None),
        ("reward", ValueError, "reward"),
        ("observation", ValueError, "NaN"),
        ("shape", ValueError, "shape"),
    ],
)
def test_a_fault_in_step_loses_nothing(fault, error, message):
    env = Faulty(fault, at=205)
    agent = RKHSPI(env=env, seed=0)
    with pytest.raises(error, match=message):
        agent.learn(300)
    assert len(transitions(agent)) == 205
    assert agent.predict([0.0, 0.0])[0] == pytest.approx(env.best_action(0, 0), abs=0.1)
    assert len(transitions(agent.learn(20, reset_num_timesteps=False))) == 225


@pytest.mark.filterwarnings("ignore:the refit failed")
def test_a_failed_refit_keeps_the_transitions_and_the_policy(monkeypatch, tmp_path):
    agent = RKHSPI(env=Reach(), seed=0).learn(100)
    before = agent.predict(PROBES)[0]
    monkeypatch.setattr(finite_horizon, "fit_model", lambda *_, **__: np.linalg.cholesky(-np.eye(1)))
    with pytest.raises(np.linalg.LinAlgError):
        agent.learn(200)
    agent.save(tmp_path / "model")
    loaded = RKHSPI.load(tmp_path / "model")
    assert len(transitions(loaded)) > 100 and np.array_equal(loaded.predict(PROBES)[0], before)


def test_a_seed_fixes_the_result_and_global_state_is_untouched():
    before = random.getstate(), np.random.get_state()[1].tobytes()  # noqa: NPY002
    first, second, other = (RKHSPI(env=Reach(), seed=seed).learn(80).predict(PROBES)[0] for seed in (1, 1, 2))
    assert np.array_equal(first, second) and not np.array_equal(first, other)
    assert before == (random.getstate(), np.random.get_state()[1].tobytes())  # noqa: NPY002


def test_buffer_holds_the_applied_action_and_its_distribution():
    data = transitions(RKHSPI(env=Reach(noise=0), seed=0, exploration_std=2).learn(40))
    assert (data.action_stds == 2).all() and (data.action_means == 0).all() and np.abs(data.actions).max() == 1
    assert (data.next_observations - data.observations)[:, 0] == pytest.approx(0.5 * data.actions[:, 0], abs=1e-6)


def test_a_reset_between_calls_of_learn_does_no_harm():
    env = Reach()
    agent = RKHSPI(env=env, seed=0).learn(105)
    env.reset()
    assert agent.learn(100, reset_num_timesteps=False).predict([0, 0])[0] == pytest.approx(
        env.best_action(0, 0), abs=0.1
    )


def test_the_user_can_declare_for_an_environment():
    env = Reach()
    del env.control_problem
    agent = RKHSPI(env=env, seed=0, dt=0.1, horizon=10, control_cost=[[1]], time_index=-1).learn(200)
    assert agent.predict([0.3, 0.9])[0] == pytest.approx(env.best_action(0.3, 9), abs=0.1)


def test_a_wrong_time_entry_is_named():
    with pytest.raises(ValueError, match="does not advance evenly"):
        RKHSPI(env=Reach(), time_index=0).learn(30)


def test_another_environment_is_refused():
    with pytest.raises(ValueError, match="like the one it learned on"):
        RKHSPI(env=Reach()).set_env(gym.make("Pendulum-v1"))


def test_an_interrupted_final_solve_is_made_up_for(monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    agent = RKHSPI(env=Reach(), seed=0)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(learner.Learner, "solve", interrupt)
        agent.learn(200)
    assert agent.predict([0.0, 0.0])[0] == pytest.approx(Reach().best_action(0, 0), abs=0.1)


@pytest.mark.filterwarnings("ignore:the refit failed")
def test_samples_outlive_a_wrong_declaration(tmp_path):
    agent = RKHSPI(env=Reach(), seed=0, horizon=8)
    with pytest.raises(ValueError, match="past the horizon"):
        agent.learn(200)
    agent.save(tmp_path / "model")
    corrected = RKHSPI.load(tmp_path / "model", horizon=10)
    assert len(transitions(corrected)) == 40 and corrected.predict([0.0, 0.9])[0] > 1
    with pytest.raises(TypeError, match="no setting 'gama'"):
        RKHSPI.load(tmp_path / "model", gama=0.9)


def test_data_may_begin_midway_through_episodes(trained):
    data = transitions(trained)
    late = data[data.observations[:, 1] > 0.35]
    agent = RKHSPI(env=Reach(), seed=0).observe(
        late.observations, 5 * late.actions, -late.costs, late.next_observations
    )
    assert agent.refit().predict([0.3, 0.8])[0] == pytest.approx(Reach().best_action(0.3, 8), abs=0.1)


def test_a_set_exploration_std_holds_where_the_reward_is_flat():
    agent = RKHSPI(env=Centre(reward_scale=0.0), seed=0, exploration_std=0.05).learn(200)
    assert 0.04 < transitions(agent).actions[:100].std() < 0.06 and transitions(agent).action_stds.max() <= 0.05


def test_a_loaded_agent_explores_passively_at_once(trained, tmp_path):
    trained.save(tmp_path / "agent")
    agent = RKHSPI.load(tmp_path / "agent", exploration="passive", exploration_std=1e-4)
    assert agent.explore([-0.8, 0.0]) == pytest.approx(0, abs=0.01)


def test_a_full_buffer_lets_go_of_old_transitions():
    agent = RKHSPI(env=Centre(), buffer_size=10)
    for step in range(55):
        agent.observe([step], [0], 0, [step + 1])
    assert len(transitions(agent).costs.base) <= 20
    assert transitions(agent).observations[:, 0].tolist() == list(range(45, 55))


def test_a_voided_horizon_gets_a_warning():
    with pytest.warns(UserWarning, match="pass horizon="):
        RKHSPI(env=gym.wrappers.FrameStackObservation(Reach(), 2))


def test_the_plain_log_takes_text_and_large_counts(capsys):
    logger = RKHSPI(env=Centre(), verbose=1).logger
    logger.record("note", "hello")
    logger.record("steps", 1_234_567)
    logger.dump()
    assert capsys.readouterr().out == "note hello  steps 1234567\n"
