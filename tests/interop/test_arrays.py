import gymnasium as gym
import minari
import numpy as np
import pytest
from toys import PROBES, Reach, transitions

from rkhs_pi_agent import RKHSPI

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:minari")


@pytest.fixture(autouse=True)
def local_datasets(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))


def without_env(env, **keywords):
    spaces = {"observation_space": env.observation_space, "action_space": env.action_space}
    return RKHSPI(seed=0, **spaces, **env.control_problem, **keywords)


def test_a_robots_own_loop():
    env = Reach()
    agent = without_env(env)
    for episode in range(20):
        observation = env.reset(seed=episode)[0]
        for _ in range(10):
            action = agent.explore(observation)
            next_state, reward, terminated, *_ = env.step(action)
            agent.observe(observation, action, reward, next_state, terminated)
            observation = next_state
        if episode % 10 == 9:
            agent.refit()
    assert transitions(agent).first.sum() == 20
    assert np.isfinite(transitions(agent).action_stds).all()
    assert agent.predict(PROBES)[0][:, 0] == pytest.approx(env.best_action(PROBES[:, 0], 0), abs=0.1)


@pytest.mark.parametrize("estimator", ["log", "linear"])
def test_learning_from_minari_with_an_unknown_biased_behaviour(estimator):
    task, rng = Reach(weight=0.5, noise=0.5), np.random.default_rng(0)
    env = minari.DataCollector(gym.make("toys:Reach-v0", weight=0.5, noise=0.5), record_infos=True)
    for episode in range(80):
        env.reset(seed=episode)
        for _ in range(10):
            env.step(rng.normal(-1, 1.5, 1).clip(-5, 5).astype(np.float32))
    env.create_dataset("reach-v0")
    agent = without_env(task, estimator=estimator).observe_dataset("reach-v0").refit()
    assert len(transitions(agent)) == 800 and transitions(agent).terminated.sum() == 80
    assert agent.predict(PROBES)[0][:, 0] == pytest.approx(task.best_action(PROBES[:, 0], 0), abs=0.15)


def test_export_keeps_every_transition_of_interleaved_episodes():
    agent = RKHSPI(env=gym.vector.SyncVectorEnv([Reach, Reach]), seed=0).learn(46)
    dataset = agent.to_minari("exported-v0")
    assert [len(episode) for episode in dataset] == [10, 10, 10, 10, 3, 3]
    there, back = transitions(agent), transitions(without_env(Reach()).observe_dataset(dataset))
    for name in ("observations", "actions", "costs", "next_observations", "terminated"):
        assert np.array_equal(*(getattr(data, name)[data.costs.argsort()] for data in (there, back)))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"rewards": [0, np.nan]}, "rewards holds NaN"),
        ({"actions": np.zeros((3, 1))}, "actions has shape"),
        ({"next_observations": np.zeros((1, 2))}, "as many"),
        ({"action_means": 0}, "go together"),
    ],
)
def test_bad_arrays_add_nothing(change, message):
    agent, pair = without_env(Reach()), np.zeros((2, 2))
    with pytest.raises(ValueError, match=message):
        agent.observe(
            **{"observations": pair, "actions": [0, 0], "rewards": [0, 0], "next_observations": pair} | change
        )
    assert not len(agent._learner.buffer)


def test_an_action_that_replaces_the_exploring_one_has_no_recorded_density():
    agent = without_env(Reach())
    agent.observe([0, 0], agent.explore([0, 0]) / 2, 0.0, [0.1, 0.1])
    assert np.isnan(transitions(agent).action_stds).all()


@pytest.mark.parametrize(("low", "high"), [([-1, 0.5], [1, 0.5]), ([5000], [5001])], ids=["fixed", "rounded"])
def test_exploring_actions_keep_their_density_in_any_space(low, high):
    agent = RKHSPI(
        observation_space=gym.spaces.Box(-1, 1, (1,)), action_space=gym.spaces.Box(np.float32(low), np.float32(high))
    )
    for _ in range(20):
        agent.observe([0], agent.explore([0]), 0.0, [0])
    assert np.isfinite(transitions(agent).action_stds).all()
