"""Trials, and choosing among candidates, against a simulator that is made up."""

import gymnasium as gym
import numpy as np
import pytest
from toys import Centre, Faulty, run, transitions

from rkhs_pi_agent import RKHSPI
from rkhs_pi_agent.data.buffer import BASELINE, EXPLORING, FIRST_TRIAL
from rkhs_pi_agent.data.sample import Sample
from rkhs_pi_agent.diagnosis.findings import Diagnosis
from rkhs_pi_agent.training.discounted import Discounted
from rkhs_pi_agent.training.selection import Estimate, Evidence, improves, is_clearly_worse
from rkhs_pi_agent.training.state import Candidate

STEPS = 10


def evidence_of(*episodes):
    """Each episode is an actor, a start and a skill: a step earns the sum of those two.

    A candidate's controller is the skill that the model believes it to have.
    """

    def simulate(believed, starts, steps):
        return steps * (np.floor(starts[:, 0]) + believed)

    actors, starts, skills = (np.repeat(each, STEPS) for each in zip(*episodes, strict=True))
    rows, zeros = np.arange(len(actors)), np.zeros((len(actors), 1))
    states, next_states = ((starts + (rows + step) / 1024)[:, None] for step in (0, 1))
    parts = -(starts + skills), next_states, 0 * rows, rows % STEPS == 0, rows < 0, actors
    return Evidence(Sample(states, zeros, zeros, zeros, *parts), STEPS, simulate, starts=2 * len(episodes))


def candidates(*believed):
    return [Candidate("path integral", FIRST_TRIAL + at, skill) for at, skill in enumerate(believed)]


def test_real_episodes_overrule_the_model():
    flattered, honest = pair = candidates(9.0, 2.0)
    best, estimate, _ = evidence_of((flattered.number, 0, 1.0), (honest.number, 0, 2.0)).best_tried(pair, None)
    assert best is honest and estimate.value == pytest.approx(2 * STEPS)


def test_the_model_takes_out_the_luck_of_the_start():
    unlucky, lucky = pair = candidates(1.0, 1.0)
    best, estimate, _ = evidence_of((unlucky.number, -50, 3.0), (lucky.number, 50, 2.0)).best_tried(pair, None)
    assert best is unlucky and estimate.value == pytest.approx(3 * STEPS)


def test_a_trial_from_an_easy_start_shares_the_shortfall_of_the_others():
    failed, tested, untested = tried = candidates(20.0, 20.0, 21.0)
    episodes = [(failed.number, 0, 1.0), (tested.number, 0, 20.0), (untested.number, 9, 21.0)]
    assert evidence_of(*episodes).best_tried(tried, None)[0] is tested
    assert evidence_of(*episodes[1:]).best_tried(tried[1:], None)[0] is untested
    best, estimate, _ = evidence_of(*episodes[::2]).best_tried(tried[::2], None)
    assert best is untested and estimate.bias == pytest.approx(-19 * STEPS)


@pytest.mark.parametrize(("skill", "flatters"), [(2.0, True), (9.0, False), (30.0, False)])
def test_a_model_flatters_a_trial_that_lacks_much_of_the_promised_gain(skill, flatters):
    (tried,) = candidates(10.0)
    assert evidence_of((EXPLORING, 0, 0.0), (tried.number, 0, skill)).flatters(tried) == flatters


def test_an_untried_candidate_has_the_models_word():
    evidence, (untried,) = evidence_of((EXPLORING, 4, 0.0)), candidates(2.0)
    assert not evidence.has_tried(untried) and evidence.estimate(untried).value == pytest.approx(6 * STEPS)


@pytest.mark.parametrize("skill", [1.0, 3.0])
def test_the_baseline_is_a_candidate(skill):
    (tried,) = candidates(5.0)
    evidence = evidence_of((BASELINE, 20, skill), (tried.number, -20, 2.0))
    assert evidence.baseline_leads(evidence.estimate(tried), tried) == (skill > 2)


def test_an_untried_policy_must_lead_by_more_than_the_model_has_erred():
    paths = np.linspace(-5, 5, 20)
    assert improves(Estimate(paths + 1), Estimate(paths, 0.0, 0.0), gain=100)
    assert not improves(Estimate(paths + 1), Estimate(paths, -10.0, 0.0), gain=0)
    assert not improves(Estimate(paths + 9), Estimate(paths, -2.0, 0.0), gain=100)
    assert improves(Estimate(paths + 9), Estimate(paths, -2.0, 0.0), gain=20)
    assert is_clearly_worse(Estimate(paths - 1), Estimate(paths))
    assert not is_clearly_worse(Estimate(paths - 0.01), Estimate(paths))


def test_a_model_that_flattered_a_loser_must_promise_much():
    paths = np.linspace(-5, 5, 20)
    winner, flattered, unlucky = Estimate(paths, 0.0, 0.0), Estimate(paths, -80.0, 0.0), Estimate(paths, -80.0, 50.0**2)
    assert not improves(Estimate(paths + 1), winner, 100, [unlucky, flattered])
    assert improves(Estimate(paths + 1), winner, 100, [unlucky])
    assert improves(Estimate(paths + 30), winner, 100, [flattered])


@pytest.mark.parametrize(("skill", "is_a_finding"), [(1.0, True), (9.8, False)])
def test_a_policy_clearly_worse_than_episodes_seen_is_a_finding(skill, is_a_finding):
    (tried,) = candidates(10.0)
    evidence = evidence_of(*((EXPLORING, 0, float(min(at, 10))) for at in range(12)), (tried.number, 0, skill))
    diagnosis = Diagnosis(0, 0, 0, 1, regret=evidence.regret(evidence.estimate(tried)))
    assert ("clearly worse than episodes already seen" in str(diagnosis)) == is_a_finding


class Counted(Centre):
    steps = 0

    def step(self, action):
        self.steps += 1
        return super().step(action)


def test_trials_come_out_of_the_budget_and_are_reported():
    agent = RKHSPI(env=Counted(), seed=100).learn(400)
    rows, diagnosis = transitions(agent), agent.diagnose()
    on_trial = rows.actors >= FIRST_TRIAL
    assert agent.env.steps == agent.num_timesteps == 400 and on_trial[-1] and 0.05 < on_trial.mean() < 0.4
    per_square = run(agent, Centre())[2].sum() / Centre().reset(seed=0)[0][0] ** 2  # the problem is quadratic
    true_return = per_square * np.mean(rows.observations[rows.first] ** 2)
    assert diagnosis.trial_steps and diagnosis.earned == pytest.approx(true_return, rel=0.15)
    assert f"{diagnosis.candidate!r}, which earns" in str(diagnosis)


@pytest.mark.parametrize("in_a_trial", [True, False])
def test_a_learn_that_a_callback_stops_ends_on_a_tried_policy(in_a_trial):
    def goes_on(variables, _):
        on_trial = transitions(variables["self"]).actors >= FIRST_TRIAL
        return on_trial.sum() < 10 or on_trial[-1] != in_a_trial

    agent = RKHSPI(env=Centre(), seed=100).learn(400, goes_on)
    assert agent.num_timesteps < 380 and agent.diagnose().trial_steps >= 10
    assert agent.predict([0.2])[0] == pytest.approx(-0.44, abs=0.1)


def test_learning_goes_on_after_an_error_in_a_trial():
    agent = RKHSPI(env=Faulty(at=295), seed=100)
    with pytest.raises(RuntimeError, match="motor fault"):
        agent.learn(300)
    assert transitions(agent).actors[-1] >= FIRST_TRIAL
    assert transitions(agent.learn(300)).actors[295] == EXPLORING


@pytest.mark.parametrize("flatters", [False, True])
def test_a_kernel_model_that_flattered_a_trial_is_fitted_afresh(monkeypatch, flatters):
    state = RKHSPI(env=gym.make("Pendulum-v1"), seed=100).learn(400)._learner.snapshot()
    monkeypatch.setattr(Evidence, "flatters", lambda *_: flatters)
    assert (Discounted(state).after(state.candidates[-1]).model.age == 0) == flatters
