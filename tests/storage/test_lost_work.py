import os
import signal

import gymnasium as gym
import numpy as np
import pytest
from toys import PROBES, Reach

from rkhs_pi_agent import RKHSPI
from rkhs_pi_agent.cli import main


def test_load_gives_what_was_last_saved_under_a_bare_name(trained, tmp_path):
    path = tmp_path / "model"
    with path.open("wb") as file:
        RKHSPI(env=Reach()).save(file)
    trained.save(path)
    assert RKHSPI.load(path).num_timesteps == trained.num_timesteps
    os.utime(tmp_path / "model.zip", (0, 0))
    assert RKHSPI.load(path).num_timesteps == 0
    path.write_bytes(b"")
    assert RKHSPI.load(path).num_timesteps == trained.num_timesteps


def test_a_demonstrated_skill_outlives_a_file(trained, tmp_path):
    def no_cost(states, step):
        return np.zeros(len(states))

    rng = np.random.default_rng(0)
    shown = [np.column_stack([0.1 * rng.standard_normal(10), np.arange(10) / 10]) for _ in range(10)]
    taught = trained.retarget(no_cost, demonstrations=shown)
    taught.save(tmp_path / "first")
    RKHSPI.load(tmp_path / "first").save(tmp_path / "second")
    actions = RKHSPI.load(tmp_path / "second", cost=no_cost).refit().predict(PROBES)[0]
    assert actions == pytest.approx(taught.predict(PROBES)[0], abs=0.2) and actions.max() > 1


class Stopped(Reach):
    def __init__(self, name):
        super().__init__()
        self.number, self.left = getattr(signal, name), 26

    def step(self, action):
        self.left -= 1
        if self.left == 0:
            assert signal.getsignal(self.number) != signal.SIG_DFL, "the signal would end the tests"
            signal.raise_signal(self.number)
        return super().step(action)


gym.register("Stopped-v0", Stopped)


def test_a_terminated_run_keeps_its_transitions(tmp_path):
    options = ["--env", "Stopped-v0", "--env-kwargs", "name=SIGTERM", "--steps", "100", "--checkpoints", "1"]
    assert main(["train", *options, "--quiet", "--out", str(tmp_path)]) == 130
    assert RKHSPI.load(tmp_path / "model.zip").replay_buffer.size() == 25
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
