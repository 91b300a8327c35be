"""Fits to the sample log, judged on the plant that wrote it."""

import json
import re
import runpy
import shlex
import subprocess
import warnings
from contextlib import chdir, redirect_stdout
from dataclasses import replace
from io import StringIO
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import onnxruntime
import pandas as pd
import pytest
from scipy.linalg import solve_discrete_are

from rkhs_pi_agent import RKHSPI
from rkhs_pi_agent.cli import main
from rkhs_pi_agent.data.sample import Sample
from rkhs_pi_agent.export.runtimes import c_runtime
from rkhs_pi_agent.offline import fit_log, read_log
from rkhs_pi_agent.offline.folds import fit_folds
from rkhs_pi_agent.offline.plot import draw_predictions
from rkhs_pi_agent.offline.prediction import errors_of, predict, predict_held_out, predictable_steps
from rkhs_pi_agent.offline.signals import VALIDATION, Signals
from rkhs_pi_agent.offline.simulators import Kernel

ROOT = Path(__file__).parents[2]
PLANT = SimpleNamespace(**runpy.run_path(str(ROOT / "examples/two_masses.py")))
LOG = ROOT / "examples/two_masses.csv"
STATE, FORCES = ["x1", "v1", "x2", "v2"], ["Force 1", "Force 2"]


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs/logs.md").read_text(encoding="utf-8"), re.DOTALL)


def mean_return(controller):
    """On the true plant, from its own starts and under the same noise for every controller."""
    return np.mean([sum(step[2] for step in PLANT.run(controller, np.random.default_rng(seed))) for seed in range(20)])


def riccati():
    weights = PLANT.FORCE_WEIGHT * np.eye(2)
    value = solve_discrete_are(PLANT.DRIFT, PLANT.GAIN, np.diag(PLANT.STATE_WEIGHTS), weights)
    feedback = np.linalg.solve(weights + PLANT.GAIN.T @ value @ PLANT.GAIN, PLANT.GAIN.T @ value @ PLANT.DRIFT)
    return lambda state: -feedback @ state


@pytest.fixture(scope="module")
def manual(tmp_path_factory):
    """The directory in which the manual's commands have run, and what they printed."""
    directory = tmp_path_factory.mktemp("manual")
    (directory / "examples").symlink_to(ROOT / "examples")
    with chdir(directory), redirect_stdout(StringIO()) as output:
        for line in "".join(blocks("sh")).replace("\\\n", "").splitlines():
            program, *arguments = shlex.split(line)
            status = main(arguments) if program == "rkhs-pi" else subprocess.run([program, *arguments]).returncode
            assert status == 0, line
    return directory, output.getvalue()


@pytest.fixture(scope="module")
def fitted(manual):
    """From the manual's Python, which uses set-points."""
    names = {}
    with chdir(manual[0]), warnings.catch_warnings(action="error", category=UserWarning):
        exec(blocks("python")[0], names)
    return names["fitted"]


def test_the_manuals_commands_lead_to_controllers_as_good_as_riccatis(manual):
    directory, output = manual
    agent, session = (
        RKHSPI.load(directory / "runs/plant/model.zip"),
        onnxruntime.InferenceSession(directory / "policy.onnx"),
    )
    compiled, best = c_runtime(directory / "policy.c", "policy_act", 2), mean_return(riccati())
    for controller in (
        lambda state: agent.predict(state)[0],
        lambda state: session.run(None, {"observation": state[None].astype(np.float32)})[0][0],
        lambda state: compiled(state[None])[0],
    ):
        assert mean_return(controller) / best < 1.1
    assert "Read 1,485 transitions in 15 episodes" in output and "predicted for the policy" in output
    assert "The sampling period is 0.1," in (directory / "policy.h").read_text()
    assert 'action[1]  "Force 2", from -5 to 5' in (directory / "policy.h").read_text()
    assert (directory / "runs/plant/predictions.png").read_bytes().startswith(b"\x89PNG")


def test_the_manuals_c_compiles(manual):
    (manual[0] / "loop.c").write_text(blocks("c")[0])
    assert subprocess.run(["cc", "-std=c99", "-Wall", "-Werror", "-c", "loop.c"], cwd=manual[0]).returncode == 0


def test_the_predicted_return_is_what_the_plant_pays_from_the_logged_starts(manual):
    record, episodes = json.loads((manual[0] / "runs/plant/fit.json").read_text()), pd.read_csv(LOG).groupby("run")
    agent, rng = RKHSPI.load(manual[0] / "runs/plant/model.zip"), np.random.default_rng(0)
    states, earned = np.tile(episodes.first()[STATE], (20, 1)), 0.0
    for _ in range(99):
        forces = agent.predict(states)[0]
        earned -= np.mean(states**2 @ PLANT.STATE_WEIGHTS + PLANT.FORCE_WEIGHT * (forces**2).sum(axis=1))
        states = states @ PLANT.DRIFT.T + forces @ PLANT.GAIN.T + PLANT.NOISE * rng.standard_normal(states.shape)
    returns = record["return"]
    assert returns["logged"] == pytest.approx(episodes.head(99)["reward"].sum() / 15)
    assert returns["predicted"] == pytest.approx(earned, rel=0.05) and not record["warnings"]
    assert abs(returns["predicted"] - earned) < returns["uncertainty"] < 0.1 * abs(returns["logged"])


def test_set_points_steer_the_plant_there(fitted):
    states = [step[0] for step in PLANT.run(lambda state: fitted.agent.predict(state)[0], np.random.default_rng(0))]
    assert np.mean(states[50:], axis=0)[0] == pytest.approx(0.5, abs=0.05)


def test_held_out_errors_are_those_of_the_plants_own_noise(fitted):
    covariances = [np.zeros((4, 4))]
    for _ in range(50):
        covariances.append(PLANT.DRIFT @ covariances[-1] @ PLANT.DRIFT.T + PLANT.NOISE**2 * np.eye(4))
    assert fitted.report.errors == pytest.approx(np.sqrt(np.diag(np.mean(covariances[1:], axis=0))), rel=0.5)


def test_each_reason_for_doubt_has_its_warning(fitted):
    report, returns = fitted.report, fitted.report.returns
    astray = [replace(each, paths=each.paths + 10) for each in report.predictions]
    for changes, message in (
        ({"returns": replace(returns, uncertainty=1e6)}, "not clearly better"),
        ({"returns": replace(returns, predicted=np.nan)}, "not clearly better"),
        ({"returns": replace(returns, outside_data=0.4)}, "40% of the policy's predicted steps lie outside"),
        ({"predictions": astray}, "worse than assuming no change"),
    ):
        (warning,) = replace(report, **changes).warnings()
        assert message in warning


def test_a_log_whose_actions_do_nothing_is_not_sold_as_an_improvement():
    rng, level = np.random.default_rng(0), np.zeros(300)
    for row in range(1, len(level)):
        level[row] = 0.9 * level[row - 1] + rng.standard_normal()
    columns = {"level": level, "valve": rng.uniform(-1, 1, len(level))}
    with pytest.warns(UserWarning, match="not clearly better"):
        fit_log(read_log(columns, observations="level", actions="valve", action_bounds=(-1, 1), target={"level": 0}))


def test_an_unstable_plant_is_not_held_against_its_model():
    rng, states, actions = np.random.default_rng(0), np.zeros((601, 1)), np.zeros((600, 1))
    for row in range(600):
        actions[row] = -0.4 * states[row] + 0.2 * rng.standard_normal()
        states[row + 1] = 1.15 * states[row] + actions[row] + 0.02 * rng.standard_normal()
    signals = Signals.of(sample_of([600], states, actions))
    folds = fit_folds(signals, lambda rows: Kernel.fit(signals, rows, 0, rng))
    predictions = predict_held_out(folds, signals, predictable_steps(folds, signals, rng), rng)
    assert 5 <= predictions[0].steps[-1] <= 20
    assert errors_of(predictions) < 0.5 * states.std()


def test_names_stay_text_in_the_plot_and_the_report(fitted, tmp_path):
    report = replace(fitted.report, names=[r"$\unknown{$", "a\x1b[2Jb", "long " * 50, "x"])
    draw_predictions(report, tmp_path / "plot.png")
    assert (tmp_path / "plot.png").stat().st_size > 10_000 and "\x1b" not in str(report)


def sample_of(lengths, states=None, actions=None):
    count = sum(lengths)
    states, actions = (np.zeros((count + 1, 1)), np.zeros((count, 1))) if states is None else (states, actions)
    first, zeros = np.isin(np.arange(count), np.cumsum([0, *lengths])), np.zeros(count)
    return Sample(
        states[:-1], actions, actions, actions, -(states[:-1, 0] ** 2), states[1:], zeros, first, zeros > 0, zeros
    )


@pytest.mark.parametrize("lengths", [[100], [3, 400, 1, 7], [20] * 30, [200_000]])
def test_no_fold_is_fitted_on_the_rows_that_test_it(lengths):
    signals = Signals.of(sample_of(lengths))
    assert not any(signals.sample.first[rows[1:]].any() for rows in signals.episodes)
    for fold in fit_folds(signals, set):
        held_out = set().union(*fold.held_out)
        assert held_out and not held_out & fold.model
        assert len(held_out | fold.model) == min(sum(lengths), VALIDATION.max_rows)


def test_a_prediction_keeps_time_over_held_actions_and_follows_an_angle_across_its_wrap():
    rng = np.random.default_rng(0)
    actions = np.repeat(rng.uniform(0, 1, (100, 1)), 12, axis=0)
    angles = (np.cumsum([0, *0.08 * actions[:, 0]]) + np.pi) % (2 * np.pi) - np.pi
    signals, rows = Signals.of(sample_of([1_200], angles[:, None], actions)), np.arange(1_200)
    model = Kernel.fit(signals, rows, 0, rng)
    (prediction,) = predict(model, signals, [range(240)], rows, rng)
    assert model.repeat > 1 and np.ptp(prediction.logged) > 6 and np.abs(prediction.errors).max() < 0.2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--reward reward --action-bounds -5", "give one pair"),
        ("--reward reward --action-bounds -1,500 5", "'-1,500' is not one plain number"),
        ("--reward reward --action-bounds 5e0 -0,5", "are 5 and -0.5: give finite ones, the lower first"),
        ("--target x1 --action-bounds -5 5", "'x1' is not COLUMN=VALUE"),
        ("--target x1=high --action-bounds -5 5", "'high' is not one plain number"),
        ("--target x1=1 x1=2 --action-bounds -5 5", "'x1' twice"),
        ("--reward rewards --action-bounds -5 5", "did you mean 'reward'"),
        ("--reward reward --action-bounds -5 5 --gamma 2", "gamma"),
        ("--reward reward --action-bounds 100 200", "outside the bounds"),
        ("--reward reward --action-bounds -5 5 --limits x1=5", "'5' is not LOW:HIGH"),
        ("--reward reward --action-bounds -5 5 --limits x3=:5", "no column 'x3'"),
        ("--reward reward --action-bounds -5 5 --max-rate 1 2 3", "one for each of the 2 actions"),
        ("--reward reward --action-bounds -5 5 --history 1.5", "a whole number"),
        ("--reward reward --action-bounds -5 5 --stride 500", "a stride of 500 leaves 0 transitions"),
        ("--target x1=1 --action-bounds -5 5 --disturbances x1", "give it one part"),
    ],
)
def test_bad_options_get_one_line_and_leave_nothing(arguments, message, tmp_path, capsys):
    columns = ["--observations", *STATE, "--actions", *FORCES]
    assert main(["fit", str(LOG), *columns, *arguments.split(), "--out", str(tmp_path / "run")]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line and not list(tmp_path.iterdir())


def test_a_run_is_never_overwritten(manual, capsys):
    columns = ["--observations", "x1", "--actions", "v1", "--reward", "reward", "--action-bounds", "-5", "5"]
    assert main(["fit", str(LOG), *columns, "--out", str(manual[0] / "runs/plant")]) == 2
    assert "already holds a run" in capsys.readouterr().err


def test_logs_that_cannot_teach_are_refused():
    frame = pd.read_csv(LOG)
    for rows, message in (
        (frame[:50], "49 transitions, and a fit needs 100"),
        (frame.assign(**{"Force 1": -frame["x1"]}), "a fixed function of the state"),
    ):
        log = read_log(rows, observations=STATE, actions="Force 1", action_bounds=(-9, 9), reward="reward")
        with pytest.raises(ValueError, match=message):
            fit_log(log)
