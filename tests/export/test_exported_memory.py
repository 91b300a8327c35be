"""Controllers with a filter, a rate limit or a guard act in C and ONNX as they do in `predict`."""

import re
import shutil
from dataclasses import replace

import numpy as np
import pytest
from exported import c_program, stepping
from random_controllers import MAX_RATE, RANGE, Plant, with_memory
from toys import Reach

from rkhs_pi_agent import RKHSPI
from rkhs_pi_agent.control.guard import Guard
from rkhs_pi_agent.filtering.filter import Readout
from rkhs_pi_agent.filtering.geometry import Geometry
from rkhs_pi_agent.filtering.history import History

both_formats = pytest.mark.parametrize("suffix", [".onnx", ".c"])
FORMS = {
    "everything": {},
    "a filter": {"tracks": False, "guarded": False, "max_rate": None},
    "a rate": {"filtered": False, "guarded": False},
    "a guard": {"filtered": False, "max_rate": None},
    "the longest past": {"tracks": False, "guarded": False, "lags": 128},
}


def closed_loop(step, steps=150):
    """The actions of two episodes."""
    actions = []
    for plant in (Plant(), Plant()):
        for _ in range(steps):
            actions.append(step(plant.observe(), plant.steps == 0))
            plant.step(actions[-1])
    return np.array(actions)


def predicting(agent):
    return lambda observation, starts: agent.predict(observation, episode_start=starts)[0]


def changed(agent, **changes):
    solution = agent._learner.solution
    agent._learner.solution = replace(solution, controller=replace(solution.controller, **changes))
    return agent


@both_formats
@pytest.mark.parametrize("form", FORMS)
def test_it_matches_predict_in_closed_loop(tmp_path, suffix, form):
    agent = with_memory(**FORMS[form])
    report = agent.export(tmp_path / f"policy{suffix}")
    with stepping(report.paths[0]) as step:
        actions = closed_loop(step)
    assert np.abs((actions - closed_loop(predicting(agent))) / RANGE).max() < 1e-4 and len(np.unique(actions)) > 100
    assert report.checked == 60 and "has memory" in str(report)


def test_the_guard_and_the_rate_of_these_tests_do_act():
    agent = with_memory()
    guarded, unguarded = closed_loop(predicting(agent)), closed_loop(predicting(changed(agent, guard=None)))
    assert np.abs((guarded - unguarded) / RANGE).max() > 0.1
    moves = np.abs(np.diff(closed_loop(predicting(with_memory(**FORMS["a rate"])))[:150], axis=0))
    assert (moves / MAX_RATE).max() == pytest.approx(1)


@both_formats
def test_a_large_offset_costs_no_accuracy_beyond_the_readings_own(tmp_path, suffix):
    assert with_memory(offset=101_325.3).export(tmp_path / f"policy{suffix}").error < 1e-6


@both_formats
def test_it_takes_over_from_manual_and_follows_the_applied_actions(tmp_path, suffix):
    agent, plant, applied = with_memory(), Plant(), np.array([0.9, -250.0])
    controller, spaces = agent._learner.controller, agent._learner.problem.spaces
    at_rest = History.starting(plant.observe()[None].astype(float), 2)
    history = replace(at_rest, actions=np.broadcast_to(spaces.from_env(applied), at_rest.actions.shape))
    with stepping(agent.export(tmp_path / f"policy{suffix}").paths[0]) as step:
        for _ in range(30):
            action = step(plant.observe(), plant.steps == 0, applied)
            expected = spaces.to_env(controller.within_limits(history, controller.propose(history)))[0]
            assert (np.abs(action - expected) < 1e-5 * RANGE).all()
            assert (np.abs(action - applied) < 1.001 * MAX_RATE).all()
            applied = (applied + action) / 2  # a slow actuator
            history = history.doing(spaces.from_env(applied)).seeing(plant.step(applied)[None], np.zeros(1, bool))


@pytest.mark.filterwarnings("ignore:this controller has memory")
def test_act_keeps_one_state_and_starts_afresh_where_predict_does(tmp_path):
    agent = with_memory()
    expected = closed_loop(lambda observation, _: agent.predict(observation)[0], steps=30)
    with c_program(agent.export(tmp_path / "policy.c").paths[0]) as call:
        actions = closed_loop(lambda observation, _: call("act", observation)[1:], steps=30)
    assert np.abs((actions - expected) / RANGE).max() < 1e-4 and (actions[:30] == actions[30:]).all()
    assert "one static state" in (tmp_path / "policy.h").read_text()


def test_bad_numbers_do_not_stay_in_the_memory_under_fast_math(tmp_path):
    agent = with_memory()

    def after_failures(observation, starts):
        if starts:
            call("init")
        assert call("step", observation * [1, 1, np.nan, 1, 1])[0] == call("applied", [0.5, np.inf])[0] == 1
        return call("step", observation)[1:]

    with c_program(agent.export(tmp_path / "policy.c").paths[0], "-Ofast") as call:
        assert np.abs((closed_loop(after_failures, 20) - closed_loop(predicting(agent), 20)) / RANGE).max() < 1e-4
        readings = [np.full(5, 3e38), np.full(5, -3e38), *[Plant().observe()] * 12]
        results = np.array([call("step", each) for each in readings])
    assert results[-1, 0] == 0 and all(agent.action_space.contains(action) for action in results[:, 1:])


def test_the_state_holds_only_the_changes_that_have_weight(tmp_path):
    with c_program(with_memory(guarded=False, lags=40).export(tmp_path / "policy.c").paths[0]) as call:
        size = call("sizeof")[0]
    stated = re.search(r"RAM: (\d+) bytes for each state", (tmp_path / "policy.h").read_text())
    changes = 4 * 40 + 2  # the level, the pair's turn and both actions; and two of the angle
    assert size == int(stated[1]) and 4 * changes < size < 4 * changes + 60


def test_without_a_compiler_numpy_checks_the_memory_too(tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "which", lambda name: None)
    report = with_memory().export(tmp_path / "policy.c")
    assert "NumPy" in report.checked_by and 0 < report.error < 1e-5


class TimeFirst(Reach):
    def __init__(self):
        super().__init__()
        self.control_problem["time_index"] = 0

    def observe(self):
        return super().observe()[::-1]


def test_a_learned_filter_with_a_horizon_exports_beside_a_guard(tmp_path):
    env = TimeFirst()
    RKHSPI(env=env, seed=100, history=2, max_rate=2.0, move_cost=0.01).learn(150).save(tmp_path / "agent.zip")
    agent = RKHSPI.load(tmp_path / "agent.zip")
    agent._learner.solution = replace(agent._learner.solution, model=None)
    changed(agent, policy=replace(agent._learner.solution.policy, looks_ahead=True))
    returns = agent.export(tmp_path / "policy.c").returns
    assert returns.distilled == pytest.approx(returns.look_ahead, rel=0.3)

    plain = Geometry(np.zeros(1), np.zeros((0, 2), int))
    excess = Readout(plain, np.zeros(1), np.zeros(1), np.full((1, 2, 1), 0.1), np.array([[1.0], [0.5], [-0.3]]))
    changed(agent, policy=replace(agent._learner.solution.policy, looks_ahead=False), guard=Guard(excess, np.eye(1)))
    onnx, source = (agent.export(tmp_path / name).paths[0] for name in ("policy.onnx", "policy.c"))
    with stepping(onnx) as step, c_program(source) as call:
        for seed in range(3):
            observation = env.reset(seed=seed)[0]
            for elapsed in range(10):
                action = agent.predict(observation, episode_start=elapsed == 0)[0]
                assert step(observation, elapsed == 0) == pytest.approx(action, abs=1e-3)
                assert call("act", observation)[1:] == pytest.approx(action, abs=1e-3)
                observation = env.step(action)[0]
