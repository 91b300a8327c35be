"""What scripts and callbacks written for SAC read and call."""

import copy
import inspect
import pickle
from dataclasses import fields

import numpy as np
import pytest
from stable_baselines3 import SAC
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize
from stable_baselines3.sac import MlpPolicy
from toys import PROBES, Counter, Reach

from rkhs_pi_agent import RKHSPI
from rkhs_pi_agent.sb3.members import NetworkSettings
from rkhs_pi_agent.settings import NETWORK_SETTINGS, Settings


class Succeeds(Counter):
    def step(self, action):
        return *super().step(action)[:4], {"is_success": self.t == self.length}


class Reader(BaseCallback):
    def _on_training_start(self):
        self.read = []

    def _on_step(self):
        values, model, info = self.locals, self.model, self.locals["infos"][0]
        self.read.append(
            (
                [np.shape(values[name]) for name in ("new_obs", "actions", "buffer_actions", "rewards", "dones")],
                info["terminal_observation"].tolist() if values["dones"][0] else values["new_obs"].tolist(),
                [info.get("episode", {}).get(key) for key in "rl"],
                (info["TimeLimit.truncated"], values["env"] is self.training_env, values["log_interval"]),
                [(episode["r"], episode["l"]) for episode in model.ep_info_buffer],
                (list(model.ep_success_buffer), model._episode_num, model._total_timesteps, model._last_obs.tolist()),
            )
        )
        return True


def test_a_callback_reads_what_it_would_under_sac():
    read = []
    for algorithm in (SAC, RKHSPI):
        reader = Reader()
        model = algorithm(MlpPolicy, Succeeds(3, False, True), buffer_size=20, stats_window_size=2, seed=3)
        model.learn(10, reader)
        read.append((reader.read, model.n_envs, model.seed, model.buffer_size, model.replay_buffer.size()))
    assert read[0] == read[1]


@pytest.mark.parametrize(
    ("name", "advice"),
    [
        ("policy", "predict"),
        ("critic", "log_psi"),
        ("get_parameters", "save"),
        ("learning_rate", "remove"),
        ("x", "'x'"),
    ],
)
def test_what_has_no_meaning_says_what_to_use(trained, name, advice):
    with pytest.raises(AttributeError, match=advice):
        getattr(trained, name)


def test_set_random_seed_fixes_what_follows():
    agents = [RKHSPI(env=Reach(), seed=seed) for seed in (1, 2)]
    for agent in agents:
        agent.set_random_seed(7)
    assert agents[0].explore([0, 0]) == agents[1].explore([0, 0]) != RKHSPI(env=Reach(), seed=1).explore([0, 0])


def test_replay_buffer_files_add_each_transition_once(trained, tmp_path):
    trained.save(tmp_path / "model", exclude=["env"])
    trained.save_replay_buffer(tmp_path / "buffer")
    for agent in (RKHSPI.load(tmp_path / "model"), RKHSPI(env=Reach())):
        agent.load_replay_buffer(tmp_path / "buffer")
        assert np.array_equal(agent.replay_buffer.rewards, trained.replay_buffer.rewards)
    (tmp_path / "sac.pkl").write_bytes(pickle.dumps([]))
    with pytest.raises(ValueError, match="load_from_pkl"):
        agent.load_replay_buffer(tmp_path / "sac.pkl")


def test_copies_after_tensorboard(tmp_path):
    agent = RKHSPI(env=Reach(), seed=0, tensorboard_log=str(tmp_path)).learn(25)
    for other in (copy.deepcopy(agent), pickle.loads(pickle.dumps(agent))):
        assert np.array_equal(other.predict(PROBES)[0], agent.predict(PROBES)[0])
    assert other.learn(5, reset_num_timesteps=False).num_timesteps == 30 and agent.replay_buffer.size() == 25


def test_predict_says_when_it_expects_other_units(tmp_path):
    env = VecNormalize(DummyVecEnv([Reach]))
    agent = RKHSPI(env=env, seed=0).learn(40)
    actions = pytest.approx(agent.predict(env.normalize_obs(PROBES))[0], abs=1e-3)
    agent.save(tmp_path / "model")
    with pytest.warns(UserWarning, match="still expects normalised"):
        loaded = RKHSPI.load(tmp_path / "model", Reach())
    assert loaded.predict(env.normalize_obs(PROBES))[0] == actions
    with pytest.warns(UserWarning, match="now expects observations in their original units"):
        assert loaded.learn(0).predict(PROBES)[0] == actions
    with pytest.warns(UserWarning, match="now expects normalised"):
        loaded.set_env(env)
    with pytest.warns(UserWarning, match="now expects observations in their original units"):
        agent.set_env(Reach())


def test_an_attribute_named_norm_obs_is_no_vec_normalize():
    env = Reach()
    env.norm_obs = True
    assert RKHSPI(env=env).get_vec_normalize_env() is None


def test_every_setting_is_a_documented_keyword():
    parameters = inspect.signature(RKHSPI).parameters
    assert all(parameters[each.name].default == each.default for each in fields(Settings))
    assert [name for name in parameters if f"\n{name}: " not in inspect.getdoc(RKHSPI).replace("    ", "")] == []
    assert NetworkSettings.__annotations__.keys() == NETWORK_SETTINGS
