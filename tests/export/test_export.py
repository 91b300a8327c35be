"""Exports are run by onnxruntime and by a C program of their own, never through the package's check."""

import json
import re
import shutil
import subprocess
from copy import deepcopy
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import onnx
import onnxruntime
import pytest
from exported import STRICT, c_program, running
from gymnasium.spaces import Box
from toys import Reach, at

from rkhs_pi_agent import RKHSPI
from rkhs_pi_agent.cli import main
from rkhs_pi_agent.control.controller import Controller
from rkhs_pi_agent.data.problem import Clock
from rkhs_pi_agent.diagnosis.findings import Diagnosis
from rkhs_pi_agent.filtering.encoding import Encoding
from rkhs_pi_agent.numerics.expansion.function import KernelExpansion
from rkhs_pi_agent.offline.fitting import FittedLog
from rkhs_pi_agent.solvers.discounted.actor import Actor, Regulator
from rkhs_pi_agent.solvers.discounted.stationary import StationaryPolicy
from rkhs_pi_agent.storage.runs import Run
from rkhs_pi_agent.training.state import Solution

FIXTURES = Path(__file__).parents[1] / "fixtures"
both_formats = pytest.mark.parametrize("suffix", [".onnx", ".c"])


def with_policy(periods=(0, 360, 0), metrics=3, offset=0.0, newer=-1, regulated=False, transient=None):
    """An agent whose discounted policy is random, with lopsided bounds that float32 cannot hold."""
    rng, size = np.random.default_rng(0), len(periods) + np.count_nonzero(periods)
    actions = Box(np.array([0.1, -300.0]), np.array([0.7, 100.0]), dtype=np.float64)
    agent = RKHSPI(observation_space=Box(-np.inf, np.inf, (len(periods),), np.float64), action_space=actions, seed=0)
    states = offset + rng.normal(size=(201, len(periods))) * np.where(periods, 300, 2)
    agent.observe(states[:-1], rng.uniform(actions.low, actions.high, (200, 2)), np.zeros(200), states[1:])
    centre, newer = offset + np.linspace(-0.5, 1, len(periods)), np.broadcast_to(newer, len(periods))
    padding, unit = np.zeros(len(periods), np.float32), np.where(periods, 1, np.linspace(1, 3, len(periods)))
    encoding = Encoding(centre, np.array(periods, float), newer, padding, newer < -1, unit)
    actor = KernelExpansion.constant(size, np.zeros(2)).rescaled(rng.normal(size=size), rng.uniform(0.5, 2, size))
    actor = actor.grown(metrics, encoding(states), None, rng)
    actor = actor.with_weights(rng.normal(0, 0.4, actor.weights.shape))
    regulator = Regulator(*rng.normal(0, 0.3, (2, 2, size + 1))) if regulated else None
    box = np.full((size, 1), -3.0), np.full((size, 1), 2.5)
    policy = StationaryPolicy(encoding, *box, Actor(actor, regulator, transient), actor, 1.0)
    agent._learner.solution = Solution(200, 0.99, Controller(agent._learner.problem, Clock(0.0, 1.0), policy), None)
    return agent, states


def with_plan(agent, **changes):
    agent = deepcopy(agent)
    solution = agent._learner.solution
    controller = replace(solution.controller, policy=replace(solution.policy, **changes))
    agent._learner.solution = replace(solution, controller=controller)
    return agent


@both_formats
@pytest.mark.parametrize(
    "form",
    [
        {},
        {"periods": (0, 0), "metrics": 0},
        {"periods": (360,), "metrics": 1},
        {"periods": (0,) * 11, "metrics": 2},
        {"regulated": True},
        {"regulated": True, "transient": np.array([1])},
    ],
)
def test_a_discounted_policy_matches_predict_near_the_data_and_far_from_it(tmp_path, suffix, form):
    agent, states = with_policy(**form)
    report, states = agent.export(tmp_path / f"policy{suffix}"), np.vstack([states, 5 * states])
    with running(report.paths[0]) as act:
        actions, expected, space = act(states), agent.predict(states)[0], agent.action_space
    assert np.abs((actions - expected) / (space.high - space.low)).max() < 1e-4
    assert (space.low <= actions).all() and (actions <= space.high).all() and len(np.unique(actions)) > 50
    assert not report.is_distilled and report.checked == 200 and "matches predict" in str(report)


@both_formats
def test_a_policy_with_a_horizon_matches_at_every_step_and_beyond_both_ends(tmp_path, suffix, trained):
    agent = with_plan(trained, looks_ahead=False)
    observations = np.vstack([at(np.linspace(-3, 3, 13), step) for step in (-4, *np.arange(0, 12, 0.8), 1e9)])
    report = agent.export(tmp_path / f"policy{suffix}")
    with running(report.paths[0]) as act:
        assert act(observations) == pytest.approx(agent.predict(observations)[0], abs=1e-3)
    assert not report.is_distilled and "Entry 1 of the observation is the time" in str(report)


@both_formats
def test_a_distilled_policy_says_so_and_is_near_optimal_in_closed_loop(tmp_path, suffix, trained):
    def mean_return(act):
        env, total = Reach(), 0.0
        for seed in range(60):
            observation, ended = env.reset(seed=seed)[0], False
            while not ended:
                observation, reward, ended, _, _ = env.step(act([observation])[0])
                total += reward / 60
        return total

    report = trained.export(tmp_path / f"policy{suffix}")
    with running(report.paths[0]) as act:
        earned = mean_return(act)
    best = mean_return(lambda rows: [[Reach().best_action(rows[0][0], round(10 * rows[0][1]))]])
    starts = trained._learner.sample().starts
    assert earned == pytest.approx(best, rel=0.03)
    assert report.returns.distilled == pytest.approx(-Reach().cost_to_go(starts, 0).mean(), rel=0.15)
    assert report.is_distilled and re.search(r"(?s)is distilled.*a difference of [-+]", str(report))


def test_the_predicted_difference_shows_a_poor_distillation(tmp_path, trained):
    solution = trained._learner.solution
    actors = tuple(replace(each, affine=0 * each.affine, weights=0 * each.weights) for each in solution.policy.actors)
    agent = with_plan(trained, actors=actors)
    returns, task = agent.export(tmp_path / "policy.onnx").returns, Reach()
    assert returns.distilled == pytest.approx(-task.weight * (1 / 3 + task.target**2 + task.noise), rel=0.25)
    assert returns.look_ahead == pytest.approx(-task.cost_to_go(np.linspace(-1, 1), 0).mean(), rel=0.25)


@pytest.mark.parametrize("name", ["v1-slit", "v1-discounted", "v1-dict-vecnormalize", "v1-given-cost"])
def test_released_files_export(tmp_path, name):
    agent = RKHSPI.load(FIXTURES / name)
    report, learner = agent.export(tmp_path / "policy.c"), agent._learner
    observations = learner.buffer.transitions.observations[:200]
    states = learner.problem.states(observations)
    expected = learner.controller.by_step(learner.solution.policy._actor, states, observations)
    with running(report.paths[0]) as act:
        assert learner.problem.spaces.from_env(act(observations)) == pytest.approx(expected, abs=2e-3)
    assert ("without VecNormalize's scaling" in str(report)) == ("vecnormalize" in name)
    assert ("cost=" in str(report)) == ("given-cost" in name)


def test_the_onnx_model_has_the_documented_interface(tmp_path):
    names = ["Höhe", 'a "b"', "c\n"]
    with_policy()[0].export(tmp_path / "policy.onnx", observation_names=names)
    model, session = onnx.load(tmp_path / "policy.onnx"), onnxruntime.InferenceSession(tmp_path / "policy.onnx")
    ends = [(each.name, each.type, each.shape) for each in (*session.get_inputs(), *session.get_outputs())]
    assert ends == [("observation", "tensor(float)", ["n", 3]), ("action", "tensor(float)", ["n", 2])]
    assert {node.domain for node in model.graph.node} == {""}
    metadata = {key: json.loads(text) for key, text in session.get_modelmeta().custom_metadata_map.items()}
    assert metadata == {"observation_names": names, "action_names": ["action[0]", "action[1]"]}


def test_names_stay_text_in_the_header(tmp_path):
    agent, states = with_policy()
    names = ["Höhe */ int leaked; /*/", "two\nlines\\", "what???/"]
    agent.export(tmp_path / "policy.c", observation_names=names, action_names=["Force 1", "%s {0}\u202e"])
    header = (tmp_path / "policy.h").read_text(encoding="utf-8")
    assert 'observation[0]  "Höhe' in header and 'action[0]  "Force 1", from 0.1 to 0.7' in header
    assert "leaked" not in subprocess.check_output(["cc", "-std=c99", "-E", tmp_path / "policy.h"], text=True)
    with running(tmp_path / "policy.c") as act:
        assert act(states) == pytest.approx(agent.predict(states)[0], abs=0.01)


def test_findings_are_repeated_as_text(tmp_path):
    agent, findings = with_policy()[0], ["It cycles. */ int leaked; /* \x1b[2J" + "/*" * 80, "log\nmore ??/"]
    report = agent.export(tmp_path / "policy.c", findings=findings)
    assert str(report).endswith("Warning from the fit: log\\nmore ??/") and "\x1b" not in str(report)
    assert "Warning from the fit: It cycles." in (tmp_path / "policy.h").read_text()
    assert "leaked" not in subprocess.check_output(["cc", "-std=c99", *STRICT, "-E", tmp_path / "policy.h"], text=True)
    agent.export(tmp_path / "policy.onnx", findings=findings)
    assert "Warning from the fit: It cycles." in onnx.load(tmp_path / "policy.onnx").doc_string
    with pytest.raises(ValueError, match="give a list of texts"):
        agent.export(tmp_path / "policy.c", findings="It cycles.")


def test_a_fitted_log_passes_on_its_own_findings(tmp_path):
    diagnosis = Diagnosis(0.0, 0.0, 0.0, 1.0, changed_at=7)
    report = SimpleNamespace(findings=diagnosis.findings(), warnings=lambda: ["it may be worse"])
    fitted = FittedLog(with_policy()[0], SimpleNamespace(observations=["a", "b", "c"], actions=["u", "v"]), report)
    first, second = fitted.export(tmp_path / "policy.c").warnings
    assert "The plant changed" in first and second.endswith("it may be worse")
    assert fitted.export(tmp_path / "policy.c", findings=["untried"]).warnings == ("Warning from the fit: untried",)


def test_the_c_needs_only_math_and_links_beside_another_policy_from_cpp(tmp_path, trained):
    with_policy()[0].export(tmp_path / "2nd rig.c")
    trained.export(tmp_path / "policy.c")
    subprocess.run(["cc", "-std=c99", "-c", "2nd rig.c", "policy.c"], cwd=tmp_path, check=True)
    symbols = subprocess.check_output(["nm", "-u", "2nd rig.o", "policy.o"], cwd=tmp_path, text=True)
    needed = set(re.findall(r"U _?(\w+)", symbols))
    assert {"cosf"} <= needed <= {"cosf", "sinf", "lrintf", "memset", "memcpy", "_stack_chk_fail"}
    (tmp_path / "node.cpp").write_text(
        '#include "2nd rig.h"\n#include "policy.h"\n'
        "int main() { float x[3] = {}, u[2]; return policy_2nd_rig_act(x, u) + policy_act(x, u); }\n"
    )
    subprocess.run(["c++", *STRICT, "node.cpp", "2nd rig.o", "policy.o", "-o", "node"], cwd=tmp_path, check=True)
    assert subprocess.run([tmp_path / "node"]).returncode == 0


@pytest.mark.parametrize("flags", ["-O2", "-Ofast", "-Os -ffinite-math-only"])
def test_the_c_refuses_a_failed_reading_and_keeps_the_last_action(tmp_path, trained, flags):
    with c_program(trained.export(tmp_path / "policy.c").paths[0], *flags.split()) as call:
        status, action = call("act", [-0.5, 0.0])
        assert status == 0 and action > 0.5
        for observation in ([np.nan, 0], [0, np.nan], [0, -np.inf]):
            assert call("act", observation).tolist() == [1, action]
        assert abs(call("act", [3e38, 3e38])[1]) <= 5
        call("init")
        assert call("applied", [1.0])[0] == 0 and call("step", [-0.5, 0.0]).tolist() == [0, action]


def test_without_a_compiler_the_check_says_what_it_ran(tmp_path, trained, monkeypatch):
    monkeypatch.setattr(shutil, "which", lambda name: None)
    for agent in (with_policy()[0], trained):
        report = agent.export(tmp_path / "policy.c")
        assert "NumPy (no C compiler was found)" in str(report) and 0 < report.error < 1e-4


@both_formats
def test_an_export_that_would_not_match_is_not_written(tmp_path, suffix):
    with pytest.raises(ValueError, match=r"nothing was written.*'odometer' varies by .* subtract that offset"):
        with_policy((0,), offset=1e7)[0].export(tmp_path / f"policy{suffix}", observation_names=["odometer"])
    assert not list(tmp_path.iterdir())


def test_errors_say_why(tmp_path):
    agent = with_policy()[0]
    (tmp_path / "main.h").write_text("int mine;")
    for other, name, names, message in (
        (RKHSPI(env=Reach()), "policy.c", None, "no policy to export yet"),
        (RKHSPI.load(FIXTURES / "v1-linear"), "policy.c", None, "estimator='linear' cannot be exported"),
        (RKHSPI.load(FIXTURES / "v1-linear", rank=20), "policy.c", None, "estimator='linear' cannot be exported"),
        (agent, "policy.pt", None, "end it in .onnx or .c"),
        (agent, 'a"b.c', None, "cannot stand in an #include"),
        (agent, "main.c", None, "main.h' exists and is not an earlier export"),
        (agent, "policy.c", ["u"], "give a list of 2"),
    ):
        with pytest.raises(ValueError, match=message):
            other.export(tmp_path / name, action_names=names)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["int mine;"]


def test_the_command_takes_a_run_or_a_file(tmp_path, capsys):
    def export(source):
        return main(["export", str(source), "--out", str(tmp_path / "policy.c")]), "".join(capsys.readouterr())

    status, text = export(tmp_path)
    assert status == 2 and "no model in" in text
    with_policy()[0].save(tmp_path / "model.zip")
    Run("Reach-v0", "rkhs-pi", 0, 200).write(tmp_path)
    for source in (tmp_path, tmp_path / "model.zip"):
        status, text = export(source)
        assert status == 0 and "the compiled C matches predict" in text and "Warning" not in text
    columns = {"observations": ["a", "b", "c"], "actions": ["u", "v"]}
    record = {"columns": columns, "findings": ["The plant changed."], "warnings": ["it may be worse"]}
    (tmp_path / "fit.json").write_text(json.dumps(record))
    for said in (export(tmp_path)[1], (tmp_path / "policy.h").read_text()):
        assert "fit: The plant changed." in said and "fit: it may be worse" in said
    Run("Reach-v0", "sac", 0, 200).write(tmp_path)
    status, text = export(tmp_path)
    assert status == 2 and "is a run of sac" in text


@both_formats
def test_stacked_frames_are_differenced_as_in_predict(suffix, tmp_path):
    agent, states = with_policy(periods=(0, 0, 0, 6), newer=[2, 3, -1, -1])
    states[::3, :2], states[:, 3] = 0, states[:, 3] / 50  # zero is the padding
    agent.export(path := tmp_path / f"policy{suffix}")
    with running(path) as act:
        assert (np.abs(act(states) - agent.predict(states)[0]) < [6e-4, 0.4]).all()
