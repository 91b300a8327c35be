"""A user's own loop, with refits in another process."""

import copy
import os
import subprocess
import sys
import threading

import numpy as np
import pytest
from toys import Centre

from rkhs_pi_agent import RKHSPI
from rkhs_pi_agent.numerics.expansion import fused
from rkhs_pi_agent.training import checks, fitting
from rkhs_pi_envs.pid import PID
from rkhs_pi_envs.plants import TwoHeaters

PROBES = np.linspace(-1, 1, 9)[:, None]


class Log:
    def __init__(self):
        self.values, self.rows = {}, []

    def record(self, key, value, exclude=None):
        self.values[key] = value

    def dump(self, step):
        self.rows.append(self.values)
        self.values = {}


def run(agent, env, steps, observation=None):
    """Returns the last observation and the actions."""
    observation, actions = env.reset(seed=100)[0] if observation is None else observation, []
    for _ in range(steps):
        actions.append(agent.explore(observation))
        arrival, reward, _, truncated, _ = env.step(actions[-1])
        agent.observe(observation, actions[-1], reward, arrival, truncated=truncated)
        observation = env.reset()[0] if truncated else arrival
    return observation, np.array(actions)


def gathered(env, steps, **settings):
    agent = RKHSPI(observation_space=env.observation_space, action_space=env.action_space, seed=100, **settings)
    return agent, *run(agent, env, steps)


def test_a_background_refit_is_the_same_fit_made_elsewhere_and_outlives_its_failures(monkeypatch, tmp_path):
    fault = tmp_path / "fault"

    def cost(states, step):
        print("what a cost prints is no part of the result")
        if fault.exists():
            os._exit(3) if fault.read_text() == "crash" else 1 / 0
        return states[:, 0] ** 2

    agent, *_ = gathered(Centre(), 100, cost=cost)
    expected, compiled = copy.deepcopy(agent).refit().predict(PROBES)[0], len(fused.evaluate.signatures)
    monkeypatch.delattr(fitting, "refit")
    monkeypatch.delattr(checks, "can_teach")
    assert agent.refit(background=True).refit_pending and not agent.wait_for_refit(timeout=0)
    assert not copy.deepcopy(agent).refit_pending
    run(agent, Centre(), 20)
    assert agent.wait_for_refit() and not agent.refit_pending
    assert np.array_equal(agent.predict(PROBES)[0], expected) and len(fused.evaluate.signatures) == compiled

    for kind, cause in (("error", "ZeroDivisionError"), ("crash", "status 3")):
        fault.write_text(kind)
        with pytest.warns(UserWarning, match=f"last good controller stays.*{cause}"):
            agent.refit(background=True).wait_for_refit()
        assert np.array_equal(agent.predict(PROBES)[0], expected) and agent.replay_buffer.size() == 120

    fault.unlink()
    agent.set_logger(log := Log())
    for _ in range(3):
        run(agent, Centre(), 20)
        agent.refit(background=True)
    agent.wait_for_refit()
    assert len(log.rows) == 2 and agent._learner.solution.seen == 180


def test_a_refit_in_the_foreground_replaces_a_pending_one():
    agent, *_ = gathered(Centre(), 60)
    assert not agent.refit(background=True).refit().refit_pending


def test_a_cost_that_cannot_be_sent_is_named():
    lock = threading.Lock()
    agent, *_ = gathered(Centre(), 20, cost=lambda states, step: states[:, 0] ** 2 + lock.locked())
    with pytest.warns(UserWarning, match="cannot be sent.*`cost`"):
        agent.refit(background=True).wait_for_refit()


def test_without_transitions_it_is_refused_at_once():
    agent = RKHSPI(env=Centre())
    with pytest.raises(ValueError, match="no transitions"):
        agent.refit(background=True)
    assert not agent.refit_pending


@pytest.mark.parametrize("ending", ["", "os._exit(0)"])
def test_a_script_without_a_main_guard_runs_once_and_leaves_nothing_running(tmp_path, ending):
    """The worker shares the script's stderr, so `run` returns only once that too has ended."""
    (script := tmp_path / "script.py").write_text(f"""
import os, pathlib, time, numpy as np
from gymnasium.spaces import Box
from rkhs_pi_agent import RKHSPI
print("ran", flush=True)
fitting, box, rng = pathlib.Path("fitting"), Box(-1, 1, (1,)), np.random.default_rng(0)
agent = RKHSPI(observation_space=box, action_space=box, cost=lambda *_: fitting.touch() or time.sleep(600))
x, u = rng.uniform(-1, 1, (2, 50, 1))
agent.observe(x, u, -x * x, x + u).refit(background=True)
while agent.refit_pending and not fitting.exists():
    time.sleep(0.02)
{ending}""")
    done = subprocess.run([sys.executable, script], cwd=tmp_path, capture_output=True, text=True, timeout=300)
    assert (done.returncode, done.stdout, done.stderr) == (0, "ran\n", "") and (tmp_path / "fitting").exists()


@pytest.fixture(scope="module")
def running():
    plant = TwoHeaters(steps=None)
    agent, observation, actions = gathered(plant, 400, track=plant.track, baseline=PID(plant), max_rate=2.0)
    return agent.refit(), observation, actions


def test_predict_takes_over_from_explore_without_a_jump(running):
    agent, observation, actions = running
    assert np.abs(agent.predict(observation, episode_start=False)[0] - actions[-1]).max() <= 2 + 1e-9


def test_a_run_that_is_never_reset_is_no_finding(running):
    findings = str(running[0].diagnose())
    assert "too few" not in findings


@pytest.mark.filterwarnings("ignore:an episode starts")
def test_a_refit_logs_and_warns_of_violations():
    agent, *_ = gathered(Centre(), 100, limits={0: (-0.5, 0.5)})
    agent.set_logger(log := Log())
    with pytest.warns(UserWarning, match="A limit was passed"):
        agent.refit()
    beyond = np.abs(agent.replay_buffer.next_observations[:100]) > 0.5
    assert log.rows[0]["limits/violations"] == beyond.sum() > 0 and "train/authority" in log.rows[0]


def test_exploration_starts_afresh_in_each_episode():
    env = Centre()
    episodes = gathered(env, 20 * 100)[2].reshape(100, 20)
    within, across = np.corrcoef(episodes[:, -2], episodes[:, -1]), np.corrcoef(episodes[:-1, -1], episodes[1:, 0])
    assert abs(across[0, 1]) < 0.3 < within[0, 1]


def test_a_slow_predict_in_another_thread_leaves_the_learned_policy(monkeypatch):
    solving, learned, solve = threading.Event(), threading.Event(), fitting.solve

    def slow_solve(state):
        result = solve(state)
        if threading.current_thread() is reader:
            solving.set()
            learned.wait(60)
        return result

    def callback(*_):
        if agent.num_timesteps == 50:
            reader.start()
            assert solving.wait(60)

    monkeypatch.setattr(fitting, "solve", slow_solve)
    agent = RKHSPI(env=Centre(), seed=100)
    reader = threading.Thread(target=agent.predict, args=(PROBES,), daemon=True)
    before = agent.learn(100, callback=callback).predict(PROBES)[0]
    learned.set()
    reader.join()
    assert np.array_equal(agent.predict(PROBES)[0], before)
