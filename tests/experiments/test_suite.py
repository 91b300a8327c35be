import json
import subprocess
import sys
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
import toys
from matplotlib.image import imread

from rkhs_pi_agent import RKHSPI
from rkhs_pi_agent.cli import main
from rkhs_pi_agent.cli import suite as command
from rkhs_pi_agent.experiments.episodes import Episode, run_episodes
from rkhs_pi_agent.experiments.hardware import Hardware, OnHardware
from rkhs_pi_agent.experiments.measurements.faulty_plants import Cart
from rkhs_pi_agent.experiments.measurements.reliability import GoalCart
from rkhs_pi_agent.experiments.measurements.resources import peak_mebibytes, reset_peak_memory
from rkhs_pi_agent.experiments.suite import metering, report, scoring
from rkhs_pi_agent.experiments.tasks import EXTRA, HELD_OUT, SENSORS, SUITE, Task, select

TOY = Task("reach", "toys:Reach-v0", 100, random=-8.0, reference=-0.5, episodes=3, modules=())


@pytest.fixture
def suite(tmp_path, monkeypatch):
    monkeypatch.setattr(command, "SUITE", (TOY,))
    monkeypatch.setattr(metering, "WARM_UP_STEPS", 20)
    return lambda *extra: main(["suite", "--seeds", "1", "--jobs", "1", "--out", str(tmp_path), *extra])


def cells(table, row):
    header, _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in table.splitlines())
    return dict(zip(header, rows[row], strict=True))


def test_a_saved_result_is_that_of_a_plain_run(suite, tmp_path, capsys):
    assert suite("--first-seed", "100") == 0
    result = json.loads((tmp_path / "default" / "reach" / "100.json").read_text())
    env = gym.wrappers.RecordEpisodeStatistics(gym.make(TOY.env_id))
    agent = RKHSPI(env=env, seed=100).learn(100)
    assert [point["return"] for point in result["curve"]] == pytest.approx(list(env.return_queue))
    assert [point["steps"] for point in result["curve"]] == list(range(10, 101, 10))
    for seed in (1000, 1001, 1002):
        observation, done = env.reset(seed=seed)[0], False
        while not done:
            observation, _, done, *_ = env.step(agent.predict(observation)[0])
    assert result["score"] == pytest.approx(np.mean(list(env.return_queue)[-3:]), rel=1e-3)
    assert result["findings"] == agent.diagnose().findings()
    assert cells(capsys.readouterr().out, 0)["normalised"] == f"{min((result['score'] + 8) / 7.5, 1):.2f}"
    assert imread(tmp_path / "default" / "learning_curves.png").std() > 0


def test_each_variant_is_run_once_and_kept_apart(suite, tmp_path):
    assert suite() == 0
    first = tmp_path / "default" / "reach" / "0.json"
    stamp = first.stat().st_mtime_ns
    assert suite() == suite("--set", "rank=7") == suite("--budget-scale", "1.2", "--sac-rate") == 0
    assert first.stat().st_mtime_ns == stamp
    results = {path.parts[-3]: json.loads(path.read_text()) for path in tmp_path.glob("*/reach/0.json")}
    assert results["rank=7"]["score"] != results["default"]["score"]
    longer = results["default,x1.2,sac-rate"]
    assert longer["curve"][-1]["steps"] == 120 and longer["sac_cpu_seconds"] > 0 and longer["sac_predict_ms"] > 0


def test_a_task_on_hardware_is_run_beside_the_same_with_perfect_sensors(suite, tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(command.SCORED_GROUPS, "sensors", (replace(TOY, hardware=Hardware(delay=2)),))
    assert suite("--group", "sensors", "--perfect-sensors") == 0
    late, perfect = (
        json.loads((tmp_path / "sensors" / folder / "reach" / "0.json").read_text())
        for folder in ("default", "default,perfect-sensors")
    )
    assert late["score"] < perfect["score"]
    assert cells(capsys.readouterr().out, 0)["CPU / perfect"] == f"{late['cpu_seconds'] / perfect['cpu_seconds']:.2f}"


def test_hardware_hides_entries_and_delays_actions():
    late, own = OnHardware(Cart(), Hardware(keep=(0,), delay=3)), Cart(sensors=1, delay=3)
    assert late.reset(seed=0)[0] == own.reset(seed=0)[0]
    for action in np.linspace(-2, 2, 9, dtype=np.float32)[:, None]:
        assert late.step(action)[0] == own.step(action)[0]


def test_each_episode_keeps_its_own_memory_as_others_end():
    class Remembering:
        def predict(self, observations, state, episode_start, deterministic):
            assert list(episode_start) == [state is None] * len(observations)
            first = observations if state is None else state[0]
            return -(2 + first[:, :1]) * observations.sum(axis=1, keepdims=True), (first,)

    together, alone = (run_episodes(Remembering(), lambda: GoalCart(0), 6, side_by_side=n) for n in (4, 1))
    assert [episode.rewards for episode in together] == [episode.rewards for episode in alone]
    assert len({len(episode.rewards) for episode in alone[:4]}) > 1


def test_the_products_commands_import_no_research_command():
    script = """
import sys
from rkhs_pi_agent.cli import main
main(["fit"]), main(["train"])
research = tuple(f"rkhs_pi_agent.experiments.{name}" for name in ("suite", "measur", "tasks", "plants", "paper"))
assert not [name for name in sys.modules if name.startswith(research)]
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_the_summary_takes_the_median_before_it_clips():
    def runs(*scores):
        same = dict.fromkeys(
            ["cpu_seconds", "warm_up_cpu_seconds", "predict_ms", "predicted_return", "realised_return"], 1
        )
        return [
            same | {"seed": seed, "steps": 9, "score": score, "peak_mib": score, "findings": ["bad"] * (seed == 1)}
            for seed, score in enumerate(scores)
        ]

    first, second = (Task(name, "", 9, random=10, reference=110) for name in "ab")
    text = report.summary({first: runs(30, 70, 500), second: runs(-90, 0, 130, 500)})
    row = cells(text, 0)
    assert [row[name] for name in ("normalised", "worst seed", "peak MiB", "findings")] == [
        "0.60",
        "0.20",
        "500",
        "1 of 3",
    ]
    assert text.endswith("Mean of the worst seeds: 0.100\nMean normalised score: 0.575")


def test_the_predicted_return_has_the_sign_and_size_of_riccatis(trained):
    starts = [Episode([np.array([x, 0], np.float32)]) for x in (-0.9, -0.6)]
    exact = -np.mean([toys.Reach().cost_to_go(x, 0) for x in (-0.9, -0.6)])
    assert scoring.predicted_return(trained, starts) == pytest.approx(exact, rel=0.3)


def test_only_a_truncated_episodes_discounted_return_has_a_tail():
    assert scoring.discounted_return(Episode([], [2.0] * 20), 0.9) == pytest.approx(2 / (1 - 0.9))
    assert scoring.discounted_return(Episode([], [4.0, 2.0], terminated=True), 0.5) == 5
    assert scoring.discounted_return(Episode([], [4.0, 2.0]), 1.0) == 6


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
def test_an_earlier_peak_of_memory_is_forgotten():
    np.ones(2**24).sum()
    before = reset_peak_memory()
    np.ones(2**23).sum()
    assert peak_mebibytes() - before == pytest.approx(64, abs=16)


@pytest.mark.parametrize("task", [*SUITE, *EXTRA, *HELD_OUT, *SENSORS], ids=lambda task: task.name)
def test_every_task_can_be_made_in_silence(task, capfd):
    with task.make_env() as env:
        env.reset(seed=0)
        assert np.isfinite(env.step(env.action_space.sample())[1])
    assert capfd.readouterr().out == ""


def test_the_random_score_is_the_zero_of_the_scale():
    task = select(["InvertedDoublePendulum"], SUITE)[0]
    assert scoring.random_score(task, 0)["score"] == pytest.approx(task.random, abs=20)


def test_a_noisy_tasks_zero_is_its_random_score():
    assert scoring.random_score(SENSORS[1], 0)["score"] == pytest.approx(SENSORS[1].random, abs=0.01)


def test_tasks_by_name_or_id():
    names = ["Ball_in_cup_catch", "PandaReachDense-v3", "shimmy:dm_control/ball_in_cup-catch-v0"]
    assert [task.name for task in select(names, SUITE)] == ["ball_in_cup-catch", "PandaReach"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--tasks", "walker-walk"], "choose from reach"),
        (["--held-out", "--tasks", "reach"], "choose from reacher-hard"),
        (["--perfect-sensors"], "add --group sensors"),
        (["--group", "safe", "--tasks", "reach"], "choose from TwoHeaters"),
        (["--group", "log", "--tasks", "motor", "--set", "rank=3"], "leave out --set"),
        (["--budget-scale", "0"], "not a positive number"),
        (["--set", "rnk=3"], "did you mean rank"),
    ],
)
def test_bad_input_gets_one_line(suite, capsys, arguments, message):
    assert suite(*arguments) == 2
    error = capsys.readouterr().err
    assert message in error and error.count("\n") == 1
