import csv
import json
import os
import signal
import time
from functools import partial
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from distributed import LocalCluster
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.image import imread
from scipy.stats import trim_mean

from rkhs_pi_agent.cli import main
from rkhs_pi_agent.experiments.baselines import algorithms
from rkhs_pi_agent.experiments.baselines.mppi import Mppi
from rkhs_pi_agent.experiments.environments import make
from rkhs_pi_agent.experiments.episodes import run_episodes
from rkhs_pi_agent.experiments.measurements import ablation, report, scoring, search
from rkhs_pi_agent.experiments.measurements.curves import learning_curve
from rkhs_pi_agent.experiments.measurements.statistics import interquartile_mean, with_interval
from rkhs_pi_agent.experiments.measuring import measure, on_cluster
from rkhs_pi_agent.experiments.tasks import BENCHMARK, Task
from rkhs_pi_agent.solvers.discounted import iteration

TOY = "toys:Reach-v0"


def benchmark(out, *extra):
    return main(["benchmark", "--envs", TOY, "--steps", "60", "--jobs", "1", "--out", str(out), *extra])


def rows_of(directory):
    return list(csv.DictReader((directory / "results.csv").read_text().splitlines()))


def test_a_benchmark_resumes_and_draws_its_table(tmp_path, capsys):
    assert benchmark(tmp_path, "--algos", "rkhs_pi", "SAC", "--seeds", "1") == 0
    before = {path: path.stat().st_mtime_ns for path in tmp_path.glob("*/*/*.json")}
    assert benchmark(tmp_path, "--algos", "rkhs_pi", "SAC", "--seeds", "2") == 0
    assert len(before) == 2 and all(path.stat().st_mtime_ns == stamp for path, stamp in before.items())
    assert [row["algo"] + row["seed"] for row in rows_of(tmp_path)] == ["rkhs-pi0", "rkhs-pi1", "sac0", "sac1"]
    assert "not reached by 60" in capsys.readouterr().out
    assert imread(tmp_path / "curves_by_cpu.png").std() > 0


def test_the_summary_of_a_table(tmp_path, capsys):
    curves = {0: (-900, -150), 1: (-180, -140), 2: (-800, -700)}
    lines = [
        f"Pendulum-v1,sac,{seed},{steps},{steps / 100},{score},{score > -200}"
        for seed, scores in curves.items()
        for steps, score in zip((1000, 2000), scores, strict=True)
    ]
    (tmp_path / "results.csv").write_text("\r\n".join(["header", *lines, ""]), encoding="utf-8-sig")
    assert main(["benchmark", "--draw", str(tmp_path / "results.csv"), "--out", str(tmp_path)]) == 0
    cells = [cell.strip() for cell in capsys.readouterr().out.splitlines()[2].split("|")[1:-1]]
    assert cells == ["Pendulum-v1", "sac", "3", "1,000", "-713.3 (-900 to -180)", "10.0", "2,000"]


def test_a_run_scores_on_the_way_and_stops_once_solved(monkeypatch):
    monkeypatch.setitem(BENCHMARK, TOY, Task(TOY, TOY, 200, threshold=-np.inf))
    curve = learning_curve(TOY, "sac", {"learning_starts": 1000}, 900, seed=0)["curve"]
    assert [point["steps"] for point in curve] == [100, 150, 200]
    assert (np.diff([point["cpu_seconds"] for point in curve]) >= 0).all()
    assert learning_curve(TOY, "sac", {"learning_starts": 1000}, 300, seed=0, tuning=True)["curve"][-1]["steps"] == 300


def test_a_solved_seed_stays_in_the_plot():
    def curve(*solved):
        return [report.Point(TOY, "sac", 0, steps, 0.0, steps, each) for steps, each in enumerate(solved)]

    curves = report._carried_on({0: curve(True), 1: curve(False, False, True), 2: curve(False, False)})
    assert [[point.score for point in each] for each in curves.values()] == [[0, 0, 0], [0, 1, 2], [0, 1]]


def square_or_die(marker, seed):
    """The first worker to reach seed 2 is killed."""
    if seed == 2 and not Path(marker).exists():
        Path(marker).write_text(str(os.getpid()))
        os.kill(os.getpid(), signal.SIGKILL)
    time.sleep(0.1)
    return {"square": seed**2, "pid": os.getpid()}


def test_a_dask_cluster_outlives_a_killed_worker(tmp_path):
    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        with on_cluster(cluster.scheduler_address):
            results = measure({"toy": partial(square_or_die, tmp_path / "died")}, range(6), -1, tmp_path)["toy"]
        assert benchmark(tmp_path / "b", "--algos", "rkhs-pi", "--dask", cluster.scheduler_address) == 0
    assert [result["square"] for result in results] == [0, 1, 4, 9, 16, 25]
    assert results[2]["pid"] not in (os.getpid(), int((tmp_path / "died").read_text()))
    assert len(rows_of(tmp_path / "b")) == 3


def test_one_failure_loses_no_other_result(tmp_path):
    with pytest.raises(ZeroDivisionError):
        measure({"toy": lambda seed: {"inverse": 1 / seed}}, range(3), 1, tmp_path)
    assert json.loads((tmp_path / "toy" / "2.json").read_text()) == {"inverse": 0.5}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["benchmark", "--envs", "Nope-v0"], "unknown environment id"),
        (["benchmark", "--algos", "a3c"], "unknown algorithm"),
        (["benchmark", "--algos", "dqn"], "needs a Discrete action space"),
        (["benchmark", "--envs", TOY, "--algos", "sac-her"], "goal-conditioned"),
        (["benchmark", "--draw", __file__], "as the benchmark wrote it"),
        (["search", "--env", TOY, "--algo", "rkhs-pi"], "name a baseline"),
        (["train", "--env", TOY, "--algo", "sac", "--settings", "reward_scale=0"], "reward_scale must be"),
        (["train", "--env", TOY, "--algo", "sac", "--settings", "learning_rate=1e-3x"], "correct --settings"),
        (["train", "--env", TOY, "--algo", "sac-her"], "goal-conditioned"),
        (["train", "--env", TOY, "--algo", "sac", "--settings", "scaling=yes"], "scaling must be one of"),
    ],
)
def test_bad_input_gets_one_line(tmp_path, capsys, arguments, message):
    assert main([*arguments, "--out", str(tmp_path)]) == 2
    error = capsys.readouterr().err
    assert message in error and error.count("\n") == 1


@given(st.lists(st.floats(-1e6, 1e6), min_size=1, max_size=12))
def test_interquartile_mean_against_scipy(values):
    middle, low, high = with_interval(np.array(values))
    assert middle == pytest.approx(trim_mean(np.repeat(values, 4), 0.25), abs=1e-6)
    assert min(values) - 1e-6 <= low <= high <= max(values) + 1e-6
    assert interquartile_mean(np.array([values, values])) == pytest.approx([middle] * 2, abs=1e-6)


@pytest.mark.parametrize("algorithm", algorithms.BASELINES)
def test_tuned_baselines_act_the_same_after_saving(algorithm, tmp_path):
    env_id = "ArmReachGoal-v0" if algorithm == "sac-her" else "DoubleSlit-v0"
    settings = algorithms.tuned_settings(algorithm, env_id, 202)
    settings |= {} if algorithm == "ppo" else {"learning_starts": 100}
    baseline = algorithms.create(algorithm, make(env_id), 1, settings).learn(102)
    baseline.save(tmp_path / "model.zip")
    loaded = algorithms.load(algorithm, tmp_path / "model.zip", make(env_id), settings)
    observation = make(env_id).reset(seed=0)[0]
    assert np.array_equal(baseline.predict(observation)[0], loaded.predict(observation)[0])


@pytest.mark.parametrize("algorithm", ["sac", "td3", "ppo", "tqc", "crossq"])
def test_the_zoos_settings_are_accepted(algorithm):
    for env_id in ("Pendulum-v1", "MountainCarContinuous-v0"):
        baseline = algorithms.create(
            algorithm, gym.make(env_id), 0, algorithms.tuned_settings(algorithm, env_id, 10**5)
        )
        assert baseline.predict(gym.make(env_id).reset(seed=0)[0])[0].shape == (1,)


def test_a_short_run_still_gets_updates():
    assert (
        algorithms.create(
            "td3", make(TOY), 0, algorithms.tuned_settings("td3", "Pendulum-v1", 1000)
        ).model.learning_starts
        < 500
    )
    assert algorithms.tuned_settings("ppo", "Pendulum-v1", 200)["n_steps"] == 50


def test_ppo_is_scored_after_its_update(monkeypatch):
    monkeypatch.setitem(BENCHMARK, TOY, Task(TOY, TOY, 200, threshold=None))
    short, long = (
        learning_curve(TOY, "ppo", {"n_steps": 100, "batch_size": 50}, steps, 0)["curve"] for steps in (100, 200)
    )
    assert short[0]["score"] == long[0]["score"]


def test_hers_relabelled_goals_keep_their_scale():
    settings = algorithms.tuned_settings("sac-her", "ArmReachGoal-v0", 150)
    model = algorithms.create("sac-her", make("ArmReachGoal-v0"), 0, settings).learn(150).model
    goals = model.replay_buffer.sample(64, model.get_vec_normalize_env()).observations["desired_goal"]
    assert goals.abs().max() < 10


def test_fixed_scaling_standardises_what_a_baseline_learns_from():
    baseline = algorithms.create("sac", make(TOY), 0, {"scaling": "fixed", "reward_scale": 0.1}).learn(100)
    buffer, scaler = baseline.model.replay_buffer, baseline.model.get_vec_normalize_env()
    assert scaler.normalize_reward(buffer.rewards[:100]) == pytest.approx(0.1 * buffer.rewards[:100])
    assert scaler.normalize_obs(buffer.observations[:100]).std(axis=0) == pytest.approx(1, abs=0.6)


def test_a_run_saves_the_settings_that_it_was_given():
    assert learning_curve(TOY, "sac", {"policy_kwargs": {}, "width": 8}, 5, 0)["settings"] == {
        "policy_kwargs": {},
        "width": 8,
    }


def test_a_search_records_the_chosen_tries(tmp_path):
    arguments = ["search", "--env", TOY, "--algo", "sac", "--steps", "20", "--jobs", "1", "--out", str(tmp_path)]
    assert main([*arguments, "--try", "gamma=0.9", '{"width": 8, "tau": 0.1}']) == 0
    with (tmp_path / "search.csv").open() as file:
        tried = [json.loads(row["settings"]) for row in csv.DictReader(file)]
    assert tried == [{"gamma": 0.9}, {"width": 8, "tau": 0.1}, {}]
    assert benchmark(tmp_path, "--algos", "sac", "--seeds", "1") == 0
    assert {row["seed"] for row in rows_of(tmp_path)} == {"0"}


def test_a_search_tries_each_change_once(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(search, "OFF_POLICY", {"gamma": (0.99, 0.9)})
    assert main(["search", "--env", TOY, "--algo", "sac", "--steps", "20", "--jobs", "1", "--out", str(tmp_path)]) == 0
    tried = sorted(json.dumps(json.loads(path.read_text())["settings"]) for path in tmp_path.glob("*/*/100.json"))
    assert tried == ['{"gamma": 0.9}', "{}"] and '{"gamma": 0.9}' in capsys.readouterr().out


@pytest.mark.parametrize("algo", ["sac", "td3", "ppo", "tqc", "crossq", "sac-her"])
def test_a_baseline_accepts_every_change_that_a_search_tries(algo):
    env = gym.make("rkhs_pi_envs:ArmReachGoal-v0" if algo == "sac-her" else "Pendulum-v1")
    small = {"width": 8} | ({} if algo == "ppo" else {"buffer_size": 200})
    changes = search.changes_to_try(algo, {})
    for name, value in {name: value for change in changes for name, value in change.items()}.items():
        if name not in ("scaling", "reward_scale"):
            assert getattr(algorithms.create(algo, env, 0, small | {name: value}).model, name) == value


def test_mppi_reaches_the_target_of_a_wall_free_slit():
    make_env = partial(gym.make, "rkhs_pi_envs:DoubleSlit-v0", slits=[(-50, 50)], target=1.0)
    task = make_env().unwrapped
    planner = Mppi(task, task.state_cost, samples=200, temperature=10)
    planner._torch.manual_seed(0)
    episode = run_episodes(planner, make_env, 1, {"start": -2.0})[0]
    assert abs(episode.observations[-1][0] - 1) < 0.8 and episode.total_reward > -150  # idling costs 1,000


@pytest.mark.parametrize("part", ["nothing", "weights", "kernel", "exploration"])
def test_an_ablation_switches_off_its_part_and_no_other(monkeypatch, part):
    corrections, correct = [], iteration.discounted_correction
    monkeypatch.setattr(iteration, "discounted_correction", lambda *given: corrections.append(1) or correct(*given))
    monkeypatch.setattr(scoring.Scorer, "score", lambda self, agent: agent._learner)
    learner = ablation.without("Pendulum-v1", part, 0, steps=110)["return"]
    working = {
        "weights": bool(corrections),
        "kernel": learner.solution.policy.value.metrics > 1,
        "exploration": learner.exploration.controller.policy is not None,
    }
    assert working == {name: name != part for name in working}
