import json
import re
import shutil
import subprocess
from pathlib import Path

import pytest
import toys  # noqa: F401
from manual import ROOT

from rkhs_pi_agent.cli import main
from rkhs_pi_agent.cli import results as command
from rkhs_pi_agent.experiments.measurements import scores
from rkhs_pi_agent.experiments.results import provenance, published
from rkhs_pi_agent.experiments.results.cells import Target
from rkhs_pi_agent.experiments.results.section import Setup
from rkhs_pi_agent.experiments.suite import metering
from rkhs_pi_agent.experiments.tasks import Task
from rkhs_pi_agent.storage.runs import write_text

TOY = Task("reach", "toys:Reach-v0", 100, random=-8.0, reference=-0.5, episodes=3, modules=())
LIST = """
[toys]
kind = "returns"
title = "Toys"
method = "A toy."
group = "suite"
seeds = 1
headline = "one toy"
curves = true

[costs]
kind = "scores"
title = "Costs"
method = "Made up."
baselines = ["rival"]
rows = [
    { label = "ours", name = "own", figure = "cost", at_most = 10, headline = true },
    { label = "theirs", name = "rival", figure = "cost" },
]
"""


class Checkout:
    """A short list of measurements, which note each run and fail on request."""

    def __init__(self):
        self.commit, self.made, self.faults = "aaaaaaa", [], {}

    def measurement(self, name):
        def measure(seed):
            if fault := self.faults.get((name, seed)):
                raise fault
            self.made.append((name, seed))
            return {"cost": [11, 30, 12][seed % 100], "candidate": "LQR" if seed else "path integral"}

        return measure

    def run(self, *words):
        self.made.clear()
        return main(["results", "--jobs", "1", *words])

    @property
    def page(self):
        return Path("docs/results.md").read_text(encoding="utf-8")


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    checkout = Checkout()
    monkeypatch.chdir(tmp_path)
    Path("docs/benchmark").mkdir(parents=True)
    Path("list.toml").write_text(LIST)
    Path("README.md").write_text("Before\n<!-- rkhs-pi results -->\nold\n<!-- end -->\nAfter\n")
    monkeypatch.setattr(published, "LIST", Path("list.toml"))
    monkeypatch.setattr(provenance, "commit", lambda: checkout.commit)
    monkeypatch.setattr(command.suite, "SUITE", (TOY,))
    monkeypatch.setattr(metering, "WARM_UP_STEPS", 20)
    monkeypatch.setitem(scores.SUITES, "made-up", {name: checkout.measurement(name) for name in ("own", "rival")})
    return checkout


def test_the_page_and_the_readme_give_what_was_measured(checkout):
    assert checkout.run() == 0
    run = json.loads(Path("docs/benchmark/agent/suite/default/reach/0.json").read_text())
    assert f"mean of the medians is **{TOY.normalise(run['score']):.2f}**" in checkout.page
    assert f"{run['candidate']} (1) |" in checkout.page and Path("docs/images/toys.png").exists()
    assert "| ours | cost | 12 (30) ✗ | ≤ 10 | 3 | LQR (2), path integral (1) |" in checkout.page
    assert "come from commit aaaaaaa" in checkout.page and "Not measured" not in checkout.page
    assert re.fullmatch(r"Before.*one toy.*ours.*12.00 \| 30.00.*After\n", Path("README.md").read_text(), re.DOTALL)


@pytest.mark.parametrize(("fault", "status"), [(KeyboardInterrupt(), 130), (RuntimeError("no simulator"), 2)])
def test_a_second_call_makes_only_the_runs_that_the_first_did_not(checkout, fault, status):
    checkout.faults = {("own", 1): fault}
    assert checkout.run("costs") == status
    first = list(checkout.made)
    assert checkout.run("--render") == 0 and checkout.made == []
    assert "of the agent's 3 runs are missing" in checkout.page and "| Toys | `rkhs-pi results toys` |" in checkout.page
    checkout.faults = {}
    assert checkout.run("costs") == 0
    assert sorted(first + checkout.made) == [(name, seed) for name in ("own", "rival") for seed in range(3)]


def test_results_of_two_commits_are_named_until_refreshed_and_baselines_stay(checkout):
    assert checkout.run("costs", "--seeds", "1") == 0
    checkout.commit = "bbbbbbb"
    assert checkout.run("costs") == 0
    assert "different commits:** aaaaaaa, bbbbbbb" in checkout.page
    assert checkout.run("costs", "--refresh") == 0 and checkout.made == [("own", 0)]
    assert "come from commit bbbbbbb" in checkout.page


def test_a_trial_or_a_mistake_leaves_the_published_page_alone(checkout, capsys):
    assert checkout.run("--render") == checkout.run("cots") == 2
    assert "choose from toys, costs" in capsys.readouterr().err
    assert checkout.run("costs", "--first-seed", "100") == 0
    assert "A trial" in Path("runs/results/results.md").read_text(encoding="utf-8")
    assert not Path("docs/benchmark/agent").exists()
    assert not Path("docs/results.md").exists() and "old" in Path("README.md").read_text()


def test_every_published_section_names_known_measurements_and_keeps_baselines_with_the_manual(tmp_path):
    sections = published.sections(Setup(tmp_path, ROOT / command.BASELINES, command._groups()))
    for section in sections.values():
        for series in section.series().values():
            assert series.is_baseline == series.folder.is_relative_to(ROOT / "docs")
        assert not section.always_shown or "not measured" in section.figures()


def test_cpu_times_are_set_beside_the_rivals_median_run(tmp_path):
    section = published.sections(Setup(tmp_path / "own", tmp_path / "rival", command._groups()))["rltools"]
    ends = {"Pendulum": [(2, -150), (1, -150), (1, -900)], "rltools/Pendulum": [(300, -900), (6, -150), (5, -150)]}
    for name, runs in ends.items():
        series = section.series()[name]
        for seed, (seconds, score) in enumerate(runs):
            write_text(series.path(seed), json.dumps({"end": {"steps": 1, "cpu_seconds": seconds, "score": score}}))
    assert "| Pendulum | 2 (never) | 3 | 6 | 3 | 3 ✗ | ≥ 4 |" in section.figures()
    assert "Over 1 of the 4 tasks, the median ratio is **3** (target ≥ 8) ✗" in section.figures()
    assert "rough" not in section.figures()
    write_text(series.path(0), json.dumps(json.loads(series.path(0).read_text()) | {"machine": "a faster one"}))
    assert "these ratios are rough" in section.figures()


def test_an_ablation_stands_beside_the_default_on_the_same_seeds(tmp_path):
    sections = published.sections(Setup(tmp_path, tmp_path, command._groups() | {"hard": (print, (TOY,))}))
    for name, scores_by_seed in {"hard": {0: -0.5, 1: -8, 2: -2}, "hard-no-weights": {2: -5}}.items():
        for seed, score in scores_by_seed.items():
            write_text(sections[name].series()["reach"].path(seed), json.dumps({"seed": seed, "score": score}))
    assert "is **0.40**, and by default **0.80**" in sections["hard-no-weights"].figures()
    assert "| reach | not measured |" in sections["hard-half"].figures()


@pytest.mark.parametrize(
    ("target", "cell"),
    [
        (Target(at_most=2), "2 (3)"),
        (Target(at_most=2, on_every_seed=True), "2 (3) ✗"),
        (Target(at_least=2.5), "2 (−1) ✗"),
        (Target(more_is_better=True), "2 (−1)"),
    ],
)
def test_the_worst_seed_and_the_mark_follow_the_target(target, cell):
    assert target.spread([3, -1, 2]) == cell


@pytest.mark.skipif(not shutil.which("git"), reason="needs git")
def test_the_commit_is_the_last_that_changed_the_measured_code(tmp_path):
    def commit(name):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text("one")
        git = ["git", "-C", tmp_path, "-c", "user.name=a", "-c", "user.email=a@example.org"]
        for words in (["init"], ["add", name], ["commit", "-m", name]):
            subprocess.run([*git, *words], check=True, capture_output=True)
        return subprocess.check_output([*git, "rev-parse", "HEAD"], text=True)[:7]

    assert provenance.commit(tmp_path) == "unknown"
    code, _ = commit("rkhs_pi_agent/agent.py"), commit("README.md")
    assert provenance.commit(tmp_path) == code
    (tmp_path / "rkhs_pi_agent/agent.py").write_text("two")
    assert provenance.commit(tmp_path) == f"{code} with uncommitted changes"
