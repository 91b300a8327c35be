import json
import sys
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from rkhs_pi_agent.cli import cpu_to_score as command
from rkhs_pi_agent.cli import main
from rkhs_pi_agent.experiments.baselines.rltools_sac import RltoolsSac
from rkhs_pi_agent.experiments.suite import cpu_comparison, cpu_to_score, metering
from rkhs_pi_agent.experiments.suite.cpu_comparison import BaselineRun
from rkhs_pi_agent.experiments.suite.cpu_to_score import Point
from rkhs_pi_agent.experiments.tasks import SUITE, Task, select

TOY = Task("reach", "toys:Reach-v0", 100, random=0, reference=100, episodes=2, modules=())
EASY = replace(TOY, random=-2000, reference=-1000)


def scripted_curve(monkeypatch, max_seconds):
    """Each step takes a second and adds a point to the score. The first update and each scoring take 1,000."""
    clock, model = SimpleNamespace(now=0.0), SimpleNamespace(num_timesteps=0, learning_starts=10)

    def score(*_):
        clock.now += 1000
        return model.num_timesteps

    monkeypatch.setattr(cpu_to_score, "process_time", lambda: clock.now)
    monkeypatch.setattr(cpu_to_score, "scored_episodes", score)
    monkeypatch.setattr(cpu_to_score, "score_of", float)
    curve, go_on = cpu_to_score.ScoredCurve(TOY, model, max_seconds), True
    while go_on:
        clock.now += 1000 if model.num_timesteps == 11 else 1
        model.num_timesteps += 1
        go_on = curve()
    return curve.points


def test_a_baseline_pays_for_neither_scoring_nor_compilation(monkeypatch):
    points = scripted_curve(monkeypatch, 900)
    assert points[-2].score < 80 <= points[-1].score <= 88
    assert all(point.cpu_seconds == point.steps - 2 for point in points)


@pytest.mark.parametrize("limit", [5, 40])
def test_a_baseline_is_scored_once_more_at_its_limit(monkeypatch, limit):
    assert scripted_curve(monkeypatch, limit)[-1].cpu_seconds == limit


def test_sac_stops_on_reaching_the_target():
    assert [point.steps for point in cpu_to_score.baseline_curve(EASY, "sac", 0, 900)] == [104]


def test_the_agent_climbs_its_ladder_until_it_reaches_the_target(monkeypatch):
    monkeypatch.setattr(cpu_to_score, "BUDGET_SCALES", (1, 1.5))
    monkeypatch.setattr(metering, "WARM_UP_STEPS", 20)
    assert [point.steps for point in cpu_to_score.agent_ladder(TOY, 0)] == [100, 150]
    assert [point.steps for point in cpu_to_score.agent_ladder(EASY, 0)] == [100]


def test_the_command_sets_the_agent_beside_the_stored_baselines(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(command, "SUITE", (EASY,))
    monkeypatch.setattr(metering, "WARM_UP_STEPS", 20)
    table = tmp_path / "table.csv"
    table.write_text(f"{','.join(cpu_comparison.COLUMNS)}\nreach,droq,0,9,50,-1,reached\n")
    options = ["--tasks", "reach", "--seeds", "1", "--jobs", "1", "--out", str(tmp_path), "--baselines", str(table)]
    assert main(["cpu-to-score", *options]) == 0
    (point,) = json.loads((tmp_path / "reach" / "0.json").read_text())["points"]
    assert capsys.readouterr().out.endswith(f"Median ratio: {50 / point['cpu_seconds']:.1f}\n")


def test_sac_is_timed_again_at_this_machines_rate(monkeypatch):
    rate = SimpleNamespace(time_stretch=lambda: None, cpu_seconds=lambda steps: steps / 100)
    monkeypatch.setattr(cpu_comparison, "SacRate", lambda *_: rate)
    stored = BaselineRun([Point(500, 60.0, 85)], "reached")
    runs = cpu_comparison.retimed(TOY, {"sac": stored, "droq": stored})
    assert (runs["sac"].cpu_seconds, runs["droq"].cpu_seconds) == (5, 60)


def test_a_stored_baseline_is_not_run_again_and_limits_the_other(tmp_path, monkeypatch):
    calls, path = [], tmp_path / "table.csv"

    def curve(task, name, seed, limit):
        calls.append((name, limit))
        return [Point(1, 2.0, 0.0), Point(2, 30.0, 90.0 if name == "sac" else 10.0)]

    monkeypatch.setattr(cpu_comparison, "baseline_curve", curve)
    for names in (["sac"], ["sac", "droq"], ["droq", "sac"]):
        cpu_comparison.run_baselines([TOY], names, path)
    assert calls == [("sac", 900), ("droq", 30)]
    outcomes = [each.outcome for each in cpu_comparison.read_baselines(path)["reach"].values()]
    assert outcomes == ["reached", "slower than the other baseline"]


def test_the_comparison_marks_lower_bounds_and_counts_failures():
    tasks = [replace(TOY, name=name) for name in "abc"]
    capped, reached = BaselineRun([Point(1, 900.0, 5)], "capped"), BaselineRun([Point(1, 60.0, 85)], "reached")
    baselines = {"a": {"sac": capped, "droq": reached}, "b": {"sac": capped}, "c": {"sac": reached}}
    good, slow, failed = Point(1, 2.0, 90), Point(1, 3.0, 80), Point(1, 1.0, 79)
    ladders = {"a": [good, slow, failed], "b": [good], "c": [failed]}
    lines = cpu_comparison.comparison(tasks, ladders, baselines).splitlines()
    assert [line.split("|")[-2].strip() for line in lines[3:6]] == ["20.0", "≥ 450.0", "0.0"]
    assert lines[-1] == "Median ratio: ≥ 20.0"


def test_the_published_outcomes_hold_on_the_present_scale():
    published = cpu_comparison.read_baselines(Path(__file__).parents[2] / "docs/benchmark/cpu_to_score.csv")
    assert published
    for task in select(list(published), SUITE):
        for each in published[task.name].values():
            reached = [point.reaches_target(task) for point in each.points]
            assert not any(reached[:-1]) and reached[-1] == (each.outcome == "reached")


@pytest.mark.parametrize(("text", "message"), [(None, "--algos sac droq"), ("a,b\n1,2\n", "needs the columns")])
def test_a_missing_or_foreign_table_is_named(tmp_path, capsys, text, message):
    if text:
        (tmp_path / "table.csv").write_text(text)
    assert main(["cpu-to-score", "--baselines", str(tmp_path / "table.csv")]) == 2
    assert message in capsys.readouterr().err


def test_rltools_is_run_on_each_seed_and_its_median_is_not_stored(tmp_path, monkeypatch, capsys):
    ends = {0: Point(9, 1.0, 10), 1: Point(9, 7.0, 90), 2: Point(9, 3.0, 90)}
    monkeypatch.setitem(sys.modules, "rltools", SimpleNamespace())
    monkeypatch.setattr(command, "SUITE", (TOY,))
    monkeypatch.setattr(cpu_comparison, "rltools_curve", lambda task, seed, cap: [ends[seed]])
    assert main(["cpu-to-score", "--algos", "rltools", "--tasks", "reach", "--baselines", str(tmp_path / "t.csv")]) == 0
    assert " 7.0 " in capsys.readouterr().out and not list(tmp_path.iterdir())


def test_rltools_gets_flat_observations_unit_actions_and_a_time_limit(monkeypatch):
    made = []

    def sac(make_env, **_):
        made.append(make_env())
        return SimpleNamespace(State=lambda seed: SimpleNamespace(action=lambda flat: flat[:1]))

    monkeypatch.setitem(sys.modules, "rltools", SimpleNamespace(SAC=sac))
    model = RltoolsSac(TOY, 0)
    assert made[0].action_space.high == 1 and made[0].spec.max_episode_steps == 1_000
    assert model.predict(np.array([[-1, 0], [0.5, 0]]))[0].tolist() == [[-5], [2.5]]


def test_without_rltools_its_extra_is_named(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "rltools", None)
    assert main(["cpu-to-score", "--algos", "rkhs-pi", "rltools"]) == 2
    assert "'rltools' extra" in capsys.readouterr().err
