"""A controller's memory goes wherever the policy does."""

import copy
import io
import pickle
import pickletools
import warnings

import numpy as np
import pytest
from stable_baselines3.common.callbacks import EvalCallback
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize
from toys import PI, PROBES, Centre, Tank, run, transitions

from rkhs_pi_agent import RKHSPI


def steady(set_point=0.7, length=40):
    return Tank(load=0.1, aim=lambda _: set_point, length=length, noise=0)


def reloaded(agent, **keywords):
    agent.save(file := io.BytesIO())
    return RKHSPI.load(io.BytesIO(file.getvalue()), **keywords)


def vector_of(*envs):
    return DummyVecEnv([lambda env=env: Monitor(env) for env in envs])


def test_with_a_state_predict_depends_on_nothing_else(tracker):
    first, state = tracker.predict([0.3, 0.6], episode_start=True)
    kept = copy.deepcopy(state)
    second = tracker.predict([0.3, 0.6], state, False)[0]
    run(tracker, steady())
    assert tracker.predict([0.3, 0.6], state, False)[0] == second != first
    assert tracker.predict([0.3, 0.6], state, True)[0] == first
    assert all(np.array_equal(*pair, equal_nan=True) for pair in zip(state, kept, strict=True))


def test_a_plain_loop_keeps_the_memory_sees_a_reset_and_says_so_once(tracker):
    agent, env, actions = copy.copy(tracker), steady(), []
    with pytest.warns(UserWarning, match="has memory.*episode_start") as caught:
        for _ in range(2):
            observation = env.reset()[0]
            for _ in range(env.length):
                action, _ = agent.predict(observation)
                observation = env.step(action)[0]
                actions.append(action)
    assert len(caught) == 1 and np.array_equal(actions, np.tile(run(tracker, env)[1], (2, 1)))


def test_evaluate_policy_keeps_each_environments_memory_apart(tracker):
    envs = steady(0.4, 13), steady(0.8, 20)
    returns, _ = evaluate_policy(tracker, vector_of(*envs), 6, return_episode_rewards=True)
    assert sorted(returns) == pytest.approx(sorted(3 * [run(tracker, env)[2].sum() for env in envs]), abs=1e-4)


def test_a_vector_under_vec_normalize_with_an_eval_callback():
    env = VecNormalize(vector_of(Tank(length=50), Tank(length=70)))
    judge = VecNormalize(vector_of(steady(length=100)), training=False, norm_reward=False)
    callback = EvalCallback(judge, n_eval_episodes=1, eval_freq=100, verbose=0)
    agent = RKHSPI(env=env, seed=100, track={0: 1}).learn(200, callback)
    assert -4 < callback.last_mean_reward < 0
    for each in (agent, reloaded(agent)):
        assert evaluate_policy(each, judge, 1)[0] > -4


def test_a_fully_observed_task_keeps_a_pure_predict(trained):
    agent = RKHSPI(env=Centre(), seed=100).learn(150)
    for each, observations in ((agent, PROBES[:, :1]), (trained, PROBES)):
        with warnings.catch_warnings(action="error"):
            actions, state = each.predict(observations)
            assert state is None and np.array_equal(each.predict(observations[::-1])[0], actions[::-1])


def test_a_state_that_is_not_the_agents_own_is_refused(tracker):
    state = tracker.predict([0.3, 0.6], episode_start=True)[1]
    strangers = [RKHSPI(env=Tank(), seed=seed, **keywords) for seed, keywords in ((100, {"max_rate": 1}), (100, {}))]
    reseeded = copy.copy(tracker)
    reseeded.set_random_seed(101)
    for agent in (*strangers, reseeded):
        with warnings.catch_warnings(action="ignore"), pytest.raises(ValueError, match="state is not what this agent"):
            agent.predict([0.3, 0.6], state, False)
    for observation, wrong in (([0.3, 0.6], (np.zeros((1, 1, 64)),) * 2), ([0.3, 0.6], 5), ([[0.3, 0.6]] * 2, state)):
        with pytest.raises(ValueError, match="state is not what this agent"):
            tracker.predict(observation, wrong, False)
    with pytest.raises(ValueError, match="episode_start has 3 flags"):
        tracker.predict([0.3, 0.6], state, [True] * 3)


def test_log_psi_sees_the_actions_that_are_on_their_way(tracker):
    at_start, state = tracker.log_psi([0.3, 0.7]), None
    for step in range(2):
        before, state = state, tracker.predict([0.3, 0.7 + 1e-9 * step], state, not step)[1]
    observation = [0.3, 0.7 + 1e-9]
    values = [tracker.log_psi(observation, each) for each in (state, before, None)]
    assert values[0] == values[1] == values[2] > at_start


def test_explore_remembers_what_observe_is_given(tracker):
    agent, env = reloaded(tracker), steady(length=150)
    observation = env.reset()[0]
    for _ in range(env.length):
        action = agent.explore(observation)
        arrival, reward, *_ = env.step(action)
        agent.observe(observation, action, reward, observation := arrival)
    latest = transitions(agent)[-env.length :]
    assert latest.first.sum() == 1 and latest.next_observations[30:, 0].mean() == pytest.approx(0.7, abs=0.03)


def test_retarget_keeps_the_memory_and_gives_the_cost_the_readings(tracker):
    def cost(states, step):
        asked.append(states)
        return (states[:, 0] - states[:, 1]) ** 2

    asked = []
    other = tracker.retarget(cost)
    assert {each.shape[1] for each in asked} == {2}
    assert run(other, steady(length=100))[0][-1, 0] == pytest.approx(0.7, abs=0.002)


@pytest.mark.parametrize("copied", [reloaded, copy.deepcopy, lambda agent: pickle.loads(pickle.dumps(agent))])
def test_a_copy_acts_the_same_to_the_last_bit_and_takes_the_originals_state(tracker, copied):
    other, state = copied(tracker), tracker.predict([0.3, 0.6], episode_start=True)[1]
    assert np.array_equal(run(other, Tank())[1], run(tracker, Tank())[1])
    assert other.predict([0.31, 0.6], state, False)[0] == tracker.predict([0.31, 0.6], state, False)[0]
    assert other.log_psi([0.31, 0.6], state) == tracker.log_psi([0.31, 0.6], state)


def test_a_pickle_names_no_module_of_the_package_but_the_agents(tracker):
    run(tracker, steady())
    texts = {argument for _, argument, _ in pickletools.genops(pickle.dumps(tracker)) if isinstance(argument, str)}
    assert {text for text in texts if text.startswith("rkhs_pi_agent")} == {"rkhs_pi_agent.agent"}


def test_a_loaded_agent_learns_on_as_the_saved_one_to_the_last_bit():
    keywords = {"history": 4, "limits": {0: (None, 0.9)}, "max_rate": 1, "move_cost": 0.01, "authority": 0.3}
    agent = RKHSPI(env=Tank(), seed=100, baseline=PI(), **keywords).learn(220)
    loaded = reloaded(agent, env=Tank(), baseline=PI())
    assert np.array_equal(*(run(each.learn(30), Tank())[1] for each in (agent, loaded)))
    assert np.array_equal(transitions(agent).actions, transitions(loaded).actions)


def test_loading_can_take_the_memory_away(tracker):
    assert reloaded(tracker, track=None, history=0).predict([0.3, 0.6])[1] is None
