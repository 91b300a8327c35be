import csv
import subprocess
import sys
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import SAC, HerReplayBuffer
from stable_baselines3.common import callbacks
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.logger import configure
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecNormalize
from toys import PROBES, Counter, Reach, transitions

from rkhs_pi_agent import RKHSPI


def test_evaluate_policy(trained):
    cost = -evaluate_policy(trained, make_vec_env(Reach, 10, seed=0), 300)[0]
    assert cost == pytest.approx(Reach().cost_to_go(np.linspace(-1, 1, 101), 0).mean(), rel=0.15)


def test_callbacks_work_and_change_nothing(tmp_path):
    watchers = [
        callbacks.EvalCallback(Monitor(Reach()), eval_freq=70, best_model_save_path=tmp_path, verbose=0),
        callbacks.CheckpointCallback(100, str(tmp_path), save_replay_buffer=True, save_vecnormalize=True),
        callbacks.LogEveryNTimesteps(50),
    ]
    watched = RKHSPI("MlpPolicy", Monitor(Reach()), seed=0).learn(200, watchers, progress_bar=True)
    assert np.array_equal(watched.predict(PROBES)[0], RKHSPI(env=Reach(), seed=0).learn(200).predict(PROBES)[0])
    assert RKHSPI.load(tmp_path / "best_model").num_timesteps in (70, 140)
    assert len(transitions(RKHSPI.load(tmp_path / "rl_model_100_steps.zip"))) == 100


def test_callback_order():
    events = []

    class Recorder(callbacks.BaseCallback):
        def _on_step(self):
            events.append("step")
            return self.locals["total_timesteps"] == 2 and self.locals["dones"].shape == (1,)

    for name in ("training_start", "rollout_start", "rollout_end", "training_end"):
        setattr(Recorder, f"_on_{name}", lambda self, name=name: events.append(name))
    RKHSPI(env=Reach()).learn(2, Recorder())
    assert events == ["training_start", "rollout_start", "step", "step", "rollout_end", "training_end"]


def test_stopping_callbacks():
    assert RKHSPI(env=Reach()).learn(500, callbacks.StopTrainingOnMaxEpisodes(3)).num_timesteps == 30
    good_enough = callbacks.StopTrainingOnRewardThreshold(-3)
    stop = callbacks.EvalCallback(Monitor(Reach()), good_enough, eval_freq=100, verbose=0)
    assert RKHSPI(env=Reach(), seed=0).learn(500, stop).num_timesteps == 100


def test_logger_and_tensorboard(tmp_path, capsys):
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

    agent = RKHSPI("MlpPolicy", "toys:Reach-v0", verbose=1, seed=0, tensorboard_log=str(tmp_path)).learn(200)
    assert "ep_rew_mean" in capsys.readouterr().out
    tags = EventAccumulator(str(tmp_path / "RKHSPI_1")).Reload().Tags()["scalars"]
    assert {"rollout/ep_rew_mean", "time/fps", "train/temperature", "train/cost_error"} <= set(tags)
    agent.set_logger(configure(str(tmp_path), ["csv"]))
    agent.learn(40, reset_num_timesteps=False)
    rows = csv.DictReader((tmp_path / "progress.csv").read_text().splitlines())
    assert [row["time/total_timesteps"] for row in rows] == ["240", "240"]  # the last row has the verdict


@pytest.mark.parametrize("wrap", [lambda env: env, partial(VecNormalize, clip_obs=0.1, clip_reward=0.1)])
def test_no_transition_crosses_a_reset(wrap):
    env = wrap(DummyVecEnv([partial(Counter, 3, True, True), partial(Counter, 4, False, True)]))
    data = transitions(RKHSPI(env=env, seed=0).learn(40))
    assert len(data) == 40 and (data.next_observations == data.observations + 1).all() and (data.costs == 1).all()
    assert set(data.next_observations[data.terminated, 0]) == {3}
    assert set(data.next_observations[data.truncated, 0]) == {4}


def test_ids_resolve_in_spawned_workers():
    env = SubprocVecEnv([partial(gym.make, "rkhs_pi_envs:DoubleSlit-v0")], start_method="spawn")
    data = transitions(RKHSPI(env=env, seed=0).learn(110))
    env.close()
    assert (data.next_observations - data.observations)[:, 1] == pytest.approx(0.01, abs=1e-6)


def test_vec_normalize_in_a_new_process(tmp_path):
    env = VecNormalize(make_vec_env(Reach, 2))
    agent = RKHSPI("MlpPolicy", env, seed=0).learn(300)
    seen = env.normalize_obs(PROBES)
    actions = agent.predict(seen)[0]
    assert actions[:, 0] == pytest.approx(Reach().best_action(PROBES[:, 0], 0), abs=0.1)
    agent.save(tmp_path / "model")
    script = f"from rkhs_pi_agent import RKHSPI; print(RKHSPI.load('model').predict({seen.tolist()})[0].tolist())"
    output = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True).stdout
    assert output.strip() == str(actions.tolist())


def test_learning_from_a_replay_buffer():
    sac = SAC("MlpPolicy", make_vec_env(Reach, 2), buffer_size=300, learning_starts=10**6, seed=0).learn(410)
    agent = RKHSPI(env=Reach(), seed=0).observe_dataset(sac.replay_buffer).refit()
    assert len(transitions(agent)) == 300
    assert agent.predict(PROBES)[0][:, 0] == pytest.approx(Reach().best_action(PROBES[:, 0], 0), abs=0.1)


def test_her_runs_on_the_goal_arm():
    her = {"replay_buffer_class": HerReplayBuffer, "replay_buffer_kwargs": {"copy_info_dict": True}}
    sac = SAC("MultiInputPolicy", gym.make("rkhs_pi_envs:ArmReachGoal-v0"), buffer_size=500, seed=0, **her).learn(103)
    assert (sac.replay_buffer.sample(64).rewards < 0).all()


def test_training_and_replaying_through_the_zoo(tmp_path, monkeypatch, capsys):
    from rl_zoo3 import ALGOS
    from rl_zoo3.enjoy import enjoy
    from rl_zoo3.train import train

    monkeypatch.setitem(ALGOS, "rkhs_pi", RKHSPI)
    (tmp_path / "conf.yml").write_text("Reach-v0: {policy: MlpPolicy, n_timesteps: 200, normalize: true}")
    common = ["zoo", "--algo", "rkhs_pi", "--env", "Reach-v0", "-f", str(tmp_path), "--seed", "0"]
    monkeypatch.setattr(sys, "argv", [*common, "--conf-file", str(tmp_path / "conf.yml"), "--eval-freq", "100"])
    train()
    monkeypatch.setattr(sys, "argv", [*common, "--no-render", "-n", "300"])
    enjoy()
    assert float(capsys.readouterr().out.split("Mean reward: ")[1].split()[0]) > -0.7
