import json
import os
import signal
import subprocess
import sys

import gymnasium as gym
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from matplotlib.image import imread
from toys import Reach, transitions

from rkhs_pi_agent import RKHSPI
from rkhs_pi_agent.cli import main
from rkhs_pi_agent.cli.arguments import keywords, whole
from rkhs_pi_agent.experiments.measurements import scores
from rkhs_pi_agent.experiments.tables import format_table


class Interrupted(Reach):
    """Presses Ctrl-C in the middle of an episode."""

    countdown = -1

    def step(self, action):
        Interrupted.countdown -= 1
        if Interrupted.countdown == 0:
            os.kill(os.getpid(), signal.SIGINT)
        return super().step(action)


gym.register("Interrupted-v0", Interrupted)


def train(out, *extra, env="toys:Reach-v0", steps="60"):
    return main(["train", "--env", env, "--steps", steps, "--out", str(out), "--quiet", "--checkpoints", "1", *extra])


def test_discrete_runs_keep_their_wrappers(tmp_path, capsys):
    runs, scores = [str(tmp_path / name) for name in ("rkhs-pi", "dqn")], tmp_path / "out.json"
    wrappers = ["--wrapper", "TimeLimit", "max_episode_steps=5", "gymnasium.wrappers:TimeAwareObservation"]
    for run in runs:
        assert train(run, "--algo", run.rpartition(os.sep)[2], *wrappers, env="CartPole-v1", steps="30") == 0
    assert RKHSPI.load(tmp_path / "rkhs-pi/model.zip").observation_space.shape == (5,)
    halved = ["--wrapper", "ClipReward", "max_reward=0.5"]
    assert main(["evaluate", *runs, "--episodes", "2", "--json", str(scores), *wrappers, *halved]) == 0
    assert [row["mean_return"] for row in json.loads(scores.read_text())] == [2.5, 2.5]
    for extra, message in (
        (["--wrapper", "Absent"], "cannot find the wrapper"),
        (["--wrapper", "TimeLimit"], "KEY=VALUE"),
        (["--algo", "dqn"], "needs a Discrete action space"),
    ):
        assert train(tmp_path / "bad", *extra) == 2 and message in capsys.readouterr().err


def test_all_algorithms_train_and_meet_the_same_episodes(tmp_path, capsys):
    names = ["rkhs_pi", "SAC", "td3", "ppo"]
    runs = [tmp_path / name for name in ("$\\frac{ é|_x$", "_sac", "td3", "ppo")]
    for name, run in zip(names, runs, strict=True):
        assert train(run, "--algo", name, "--env-kwargs", "target=1", env="DoubleSlit-v0", steps="1.05e2") == 0
    paths = [*map(str, runs), str(runs[1])]
    assert main(["evaluate", *paths, "--episodes", "3", "--json", str(tmp_path / "out.json")]) == 0
    rows = json.loads((tmp_path / "out.json").read_text())
    assert [row["algo"] for row in rows] == ["rkhs-pi", "sac", "td3", "ppo", "sac"]
    assert {(row["env"], row["seed"], row["steps"]) for row in rows} == {("DoubleSlit-v0", 0, 105)}
    assert rows[1] == rows[4] and rows[0]["cost_ratio"] == -rows[0]["mean_return"] / rows[0]["best_known_cost"]
    table, best = capsys.readouterr().out, rows[0]["best_known_cost"]
    assert "$\\frac{ é\\|_x$" in table
    assert f"{rows[0]['cost_ratio']:,.2f} ± {rows[0]['standard_error'] / best:,.2f}" in table
    assert all(imread(runs[0] / name).std() > 0 for name in ("learning_curves.png", "slit_trajectories.png"))
    assert "gymnasium" in json.loads((runs[0] / "run.json").read_text())["versions"]


def test_a_loaded_baseline_scores_as_it_did_in_training(tmp_path):
    train(tmp_path, "--algo", "sac", steps="105")
    main(["evaluate", str(tmp_path), "--episodes", "10", "--json", str(tmp_path / "out.json")])
    recorded = float((tmp_path / "curve.csv").read_text().split(",")[-1])
    assert json.loads((tmp_path / "out.json").read_text())[0]["mean_return"] == pytest.approx(recorded)


def test_arm_picture_and_slit_video(tmp_path):
    for name, env, extra in (("arm", "ArmReach-v0", []), ("slit", "DoubleSlit-v0", ["--video"])):
        assert train(tmp_path / name, "--estimator", "log", env=env, steps="30") == 0
        assert main(["evaluate", str(tmp_path / name), "--episodes", "1", *extra]) == 0
    assert imread(tmp_path / "arm" / "arm_tip_paths.png").std() > 0
    assert (tmp_path / "slit" / "episode.mp4").stat().st_size > 1000


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--env", "Nope-v0"], "unknown environment id"),
        (["--algo", "rainbow"], "unknown algorithm"),
        (["--env", "CartPole-v1", "--algo", "sac"], "discrete"),
        (["--steps", "10,000"], "not a whole number"),
        (["--steps", "10.000"], "not a whole number"),
        (["--env-kwargs", "colour=red"], "colour"),
        (["--env-kwargs", "{target"], "name=value"),
        (["--settings", "rnk=3"], "did you mean rank"),
        (["--algo", "sac", "--estimator", "linear"], "leave it out"),
        (["--env", "toys:Faulty-v0", "--env-kwargs", "fault=reward"], "NaN"),
        (["--env", "toys:Faulty-v0", "--env-kwargs", "fault=observation", "--algo", "ppo"], "NaN"),
        (["--env", "toys:Faulty-v0", "--env-kwargs", "fault=shape"], "shape"),
    ],
)
def test_bad_input_gets_one_line(tmp_path, capsys, arguments, message):
    assert train(tmp_path / "run", *arguments) == 2
    error = capsys.readouterr().err
    assert message in error and error.count("\n") == 1


@pytest.mark.parametrize(("flags", "command"), [([], "score"), (["-u"], "score"), ([], "--help")])
def test_output_to_a_closed_pipe_ends_quietly(flags, command):
    reader, writer = os.pipe()
    os.close(reader)
    script = "from rkhs_pi_agent.cli import main; raise SystemExit(main())"
    with os.fdopen(writer) as pipe:
        ended = subprocess.run([sys.executable, *flags, "-c", script, command], stdout=pipe, stderr=subprocess.PIPE)
    assert (ended.returncode, ended.stderr) == (0, b"")


def test_a_missing_package_names_its_extra(tmp_path, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "panda_gym", None)
    assert train(tmp_path, env="panda_gym:PandaReachDense-v3") == 2
    assert "'.[suite]'" in capsys.readouterr().err


def test_a_missing_run_is_named(tmp_path, capsys):
    assert main(["evaluate", str(tmp_path / "nothing")]) == 2
    assert "no run in" in capsys.readouterr().err


def test_no_run_is_overwritten(tmp_path, capsys):
    train(tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert train(tmp_path) == train(tmp_path, "--resume", "--seed", "5") == 2
    assert main(["evaluate", str(tmp_path), "--json", str(tmp_path / "run.json")]) == 2
    assert "already holds a run" in capsys.readouterr().err
    assert before == {path: path.read_bytes() for path in tmp_path.iterdir()}


def test_resume_after_ctrl_c_equals_an_unbroken_run(tmp_path):
    assert train(tmp_path / "whole", env="Interrupted-v0", steps="200") == 0
    Interrupted.countdown = 74
    assert train(tmp_path / "broken", env="Interrupted-v0", steps="200") == 130
    assert len(transitions(RKHSPI.load(tmp_path / "broken" / "model.zip"))) == 80
    assert main(["train", "--resume", "--out", str(tmp_path / "broken"), "--quiet"]) == 0
    assert (tmp_path / "broken" / "model.zip").read_bytes() == (tmp_path / "whole" / "model.zip").read_bytes()


def test_an_exception_in_step_saves_the_transitions(tmp_path):
    with pytest.raises(RuntimeError, match="motor fault"):
        train(tmp_path, env="toys:Faulty-v0")
    assert len(transitions(RKHSPI.load(tmp_path / "model.zip"))) == 25


def test_values_as_people_type_them():
    assert {whole(1)(text) for text in ("10000", "1e4", "10_000", " 10000 ")} == {10_000}
    forms = ['{"a": [1, 2], "b": true}'], ["{'a': (1, 2), 'b': True}"], ["a=1,2", "b=true"]
    assert all(keywords(form) == {"a": [1, 2], "b": True} for form in forms)


@given(st.text())
def test_any_name_stays_in_its_cell(name):
    lines = format_table(["run", "cost"], [[name, "1"]]).splitlines()
    assert len(lines) == 3 and lines[2].isprintable() and lines[2].count(" | ") == 1


def test_scores_are_saved_and_not_measured_twice(tmp_path, monkeypatch, capsys):
    calls = []
    monkeypatch.setitem(scores.SUITES, "toy", {"square": lambda seed: calls.append(seed) or {"value": seed**2}})
    for seeds in ("2", "3"):
        assert main(["score", "toy", "--seeds", seeds, "--jobs", "1", "--out", str(tmp_path)]) == 0
    assert calls == [0, 1, 2]
    assert capsys.readouterr().out.splitlines()[-1].replace("|", "").split() == ["square", "value", "1", "0", "4", "3"]


def test_figures_in_quick_mode(tmp_path, monkeypatch):
    figures, save = [], Figure.savefig
    monkeypatch.setattr(Figure, "savefig", lambda figure, path: figures.append(figure) or save(figure, path))
    assert main(["figures", "--quick", "--jobs", "1", "--out", str(tmp_path)]) == 0
    assert all(imread(tmp_path / "quick" / f"figure{number}.png").std() > 0 for number in (1, 2))
    rl, oc, arm = (
        json.loads((tmp_path / "quick" / f"linear-{name}" / "0.json").read_text()) for name in ("rl", "oc", "skill")
    )
    slit = {axes.get_label(): axes for axes in figures[0].axes}

    def curves(axes):
        return {each.get_label(): list(each.lines[0].get_ydata()) for each in axes.containers}

    for bars, start in zip([each for each in slit["b"].containers if hasattr(each, "patches")], "AB", strict=True):
        shown = {tick.get_text(): bar.get_height() for tick, bar in zip(slit["b"].get_xticklabels(), bars, strict=True)}
        key = f"cost ratio, {start}"
        assert [shown["Monte Carlo"], shown["Ψ̄ RL"], shown["Ψ̄ OC"]] == [rl[f"Monte Carlo: {key}"], rl[key], oc[key]]
        assert min(shown.values()) > 0.99  # nothing beats the optimum
    assert curves(slit["d"]) == {"basic Ψ̄": rl["basic curve"], "Ψ̄ RL": rl["curve"], "Ψ̄ OC": oc["curve"]}
    assert curves(figures[1].axes[2]) == {name: arm[f"{name} curve"] for name in ("kernel Φ", "cost model")}
