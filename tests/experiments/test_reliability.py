from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest

from rkhs_pi_agent import RKHSPI
from rkhs_pi_agent.cli import main
from rkhs_pi_agent.experiments.episodes import run_episodes
from rkhs_pi_agent.experiments.measurements import ablation, reliability, scores, scoring
from rkhs_pi_agent.experiments.references.unstable import Unstable


def linear(gains):
    return SimpleNamespace(predict=lambda observations, **_: (observations @ gains, None))


@pytest.mark.parametrize("factor", [0.7, 1.4])
def test_other_gains_cost_more_than_lqrs(factor):
    make_env = partial(Unstable, 100, bend=0)
    assert reliability.over_lqr(linear(factor * make_env().predict(np.eye(4))[0]), make_env) > 1.01


def test_exactly_four_readings_are_wrong():
    envs = reliability.Misread(Unstable(0), 50, seed=0), Unstable(0)
    idle = SimpleNamespace(predict=lambda *_, **__: (np.zeros((1, 2)), None))
    wrong, true = (np.array(run_episodes(idle, lambda env=env: env, 1)[0].observations) for env in envs)
    assert sorted(wrong[wrong != true]) == pytest.approx(sorted(reliability.BAD_READINGS))


def test_a_cart_is_paid_once_on_arrival():
    paid, unpaid = (run_episodes(linear([[-2], [-2]]), partial(reliability.GoalCart, each), 5) for each in (100, 0))
    assert all(episode.terminated for episode in paid)
    assert [a.total_reward - b.total_reward for a, b in zip(paid, unpaid, strict=True)] == pytest.approx([100] * 5)


def test_each_measurement_has_its_own_count_of_seeds_from_the_first(tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(scores.SUITES, "reliability", {"unstable": lambda seed: {"seed": seed, "candidate": "lqr"}})
    assert main(["score", "unstable", "--first-seed", "100", "--jobs", "1", "--out", str(tmp_path)]) == 0
    *_, row, winners = capsys.readouterr().out.splitlines()
    assert row.replace("|", "").split()[2:] == ["105.5", "100", "111", "12"] and winners.endswith("lqr (12)")


def test_an_ablation_of_a_part_that_is_gone_runs_the_nearest_and_says_so(tmp_path, capsys, monkeypatch):
    learn = RKHSPI.learn
    monkeypatch.setattr(RKHSPI, "learn", lambda agent, steps: learn(agent, 110))
    monkeypatch.setattr(
        scoring.Scorer, "score", lambda _, agent: float(agent._learner.exploration.controller.policy is None)
    )
    assert main(["score", "Pendulum-v1-without-hope", "--seeds", "1", "--jobs", "1", "--out", str(tmp_path)]) == 0
    *_, row, note = capsys.readouterr().out.splitlines()
    assert row.replace("|", "").split()[2] == "1" and "runs Pendulum-v1-without-exploration, the nearest" in note


def test_the_quadratic_factor_can_still_be_left_out(monkeypatch):
    def curvatures(_, agent):
        return np.array([each.cost_to_go.curvature for each in agent._learner.solution.policy.look_aheads])

    monkeypatch.setattr(type(scoring.scorer_for("DoubleSlit-v0")), "score", curvatures)
    whole, ablated = (ablation.without("DoubleSlit-v0", part, 0, 600).popitem()[1] for part in ("nothing", "quadratic"))
    assert whole.any() and not ablated.any()
