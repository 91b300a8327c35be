"""Limits, and learning from the user's own controller."""

import re

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize
from toys import PI, Centre, Reach, Tank, run, transitions

from rkhs_pi_agent import RKHSPI
from rkhs_pi_agent.control.guard import Guard
from rkhs_pi_agent.diagnosis.findings import DiagnosisWarning
from rkhs_pi_agent.diagnosis.violations import unreachable_set_point
from rkhs_pi_agent.filtering.filter import Readout
from rkhs_pi_agent.filtering.geometry import Geometry

LIMIT = 0.6


def guarded(slopes, room, wanted):
    """The guard's action under `slopes` · u ≤ `room`, and the nearest such action within the bounds."""
    count, size = slopes.shape
    levels = np.vstack([np.zeros((size + 1, count)), -room])
    geometry = Geometry(np.zeros(1), np.zeros((0, 2), int))
    guard = Guard(Readout(geometry, np.zeros(1), np.zeros(size), np.zeros((1, size + 1, count)), levels), slopes)
    found = guard(np.zeros((1, 2, 1)), np.zeros((1, 2, size)), wanted[None], -np.ones(size), np.ones(size))[0]
    constraints = {"type": "ineq", "fun": lambda action: room - slopes @ action}
    exact = minimize(
        lambda u: ((u - wanted) ** 2).sum(), 0 * wanted, bounds=[(-1, 1)] * size, constraints=constraints, tol=1e-12
    )
    return found, exact.x


@given(st.integers(0, 2**16), st.integers(1, 3), st.integers(1, 6))
def test_the_guard_changes_an_action_about_as_little_as_a_quadratic_program(seed, size, count):
    rng = np.random.default_rng(seed)
    slopes, room, wanted = rng.normal(size=(count, size)), rng.uniform(0.05, 0.5, count), rng.uniform(-1, 1, size)
    slopes /= np.linalg.norm(slopes, axis=1, keepdims=True)
    found, exact = guarded(slopes, room, wanted)
    assert (slopes @ found - room).max() < 0.02
    assert np.linalg.norm(found - wanted) < 1.15 * np.linalg.norm(exact - wanted) + 1e-5
    if size == 1 or (slopes @ wanted <= room).all():
        assert found == pytest.approx(exact, abs=1e-5)


def below_the_limit():
    return Tank(aim=lambda t: (0.35, 0.55, 0.45, 0.58)[t // 25 % 4])


def highest(agent):
    return transitions(agent).next_observations[:, 0].max()


def assert_it_rests_just_inside(agent):
    levels = run(agent, Tank(aim=lambda _: 0.8))[0][:, 0]
    assert levels[-1] > LIMIT - 0.05 and levels.max() < LIMIT


@pytest.fixture(scope="module")
def taught():
    return RKHSPI(env=below_the_limit(), seed=100, track={0: 1}, limits={0: (None, LIMIT)}, baseline=PI()).learn(500)


def test_limits_hold_while_learning_from_a_baseline_and_after(taught):
    asked = len(taught._learner.baseline.asked)
    assert highest(taught) < LIMIT and taught.diagnose().violations == 0
    assert_it_rests_just_inside(taught)
    assert asked == 500 == len(taught._learner.baseline.asked) and taught._learner.baseline.resets == 5


def test_a_set_point_that_the_guard_keeps_it_from_is_named_with_the_level_that_is_held(taught):
    problem, guard = taught._learner.problem, taught._learner.controller.guard
    assert unreachable_set_point(problem, guard, np.array([[0.3, 0.45]])) is None
    sentence = unreachable_set_point(problem, guard, np.array([[0.3, 0.45], [0.3, 0.599]]))
    held = float(re.search(r"at about ([\d.]+), short of the set point 0.599", sentence)[1])
    assert run(taught, Tank(aim=lambda _: 0.599))[0][-20:, 0].mean() == pytest.approx(held, abs=0.004)
    with pytest.warns(DiagnosisWarning, match="short of the set point 0.7"):
        RKHSPI(
            env=Tank(aim=lambda t: (0.4, 0.7)[t // 25 % 2]), seed=100, track={0: 1}, limits={0: (None, LIMIT)}
        ).learn(250)


class Drum(Tank):
    """Opening the valve first lowers the level that is read, as cold water does in a boiler's drum."""

    def reset(self, **keywords):
        self.opening = self.lagging = self.start
        return super().reset(**keywords)

    def step(self, action):
        self.opening = self.pipe[0] / 10
        self.lagging += 0.25 * (self.opening - self.lagging)
        return super().step(action)

    def observe(self):
        return super().observe() + np.array([self.level - self.lagging, 0]) * 4


def test_the_guard_does_not_chase_an_inverse_response_past_the_limit():
    env = Drum(aim=lambda t: (0.35, 0.5, 0.4, 0.52)[t // 50 % 4], length=200)
    agent = RKHSPI(env=env, seed=100, track={0: 1}, limits={0: (None, LIMIT)}, baseline=PI()).learn(800)
    guard = agent._learner.controller.guard
    levels = run(agent, Drum(aim=lambda _: 0.8, length=200))[0][:, 0]
    assert (guard.slopes > 0).all() and highest(agent) < LIMIT
    assert levels.max() < LIMIT and levels[-1] > 0.45


def test_exploration_begins_close_to_the_baseline_and_ends_better(taught):
    strays = np.abs(5 * (transitions(taught).actions[:, 0] + 1) - taught._learner.baseline.asked)
    assert 0 < strays[:100].max() < 0.5 < strays[300:].max()
    baseline = -transitions(taught).costs[:100].sum()
    assert run(taught, below_the_limit())[2].sum() > baseline and taught.diagnose().candidate != "baseline"


def test_limits_hold_after_loading(taught, tmp_path):
    taught.save(tmp_path / "agent")
    loaded = RKHSPI.load(tmp_path / "agent", Tank(aim=lambda _: 0.8), baseline=PI())
    assert_it_rests_just_inside(loaded)
    assert highest(loaded.learn(60)) < LIMIT and loaded._learner.interventions > taught._learner.interventions
    loaded.save(tmp_path / "agent")
    again = RKHSPI.load(tmp_path / "agent")
    assert again._learner.interventions == loaded._learner.interventions
    with pytest.warns(UserWarning, match=r"pass baseline= to load\(\)"):
        again.explore([0.3, 0.5])


def test_limits_can_be_added_on_loading(tracker, tmp_path):
    tracker.save(tmp_path / "agent")
    assert_it_rests_just_inside(RKHSPI.load(tmp_path / "agent", limits={0: (None, LIMIT)}))


def test_a_start_outside_the_limits_is_steered_back_with_a_warning(taught):
    with pytest.warns(UserWarning, match="starts with entry 0 beyond its limits"):
        levels = run(taught, Tank(start=0.9, aim=lambda _: 0.9))[0][:, 0]
    assert levels[40:].max() < LIMIT


@pytest.mark.parametrize("exploration", ["optimistic", "passive"])
def test_without_a_baseline_it_starts_gently_from_rest(exploration):
    class Drawn(Centre):
        """Its reward is highest beyond the limit."""

        def reset(self, **keywords):
            super().reset(**keywords)
            self.x *= 0.1
            return self.observe(), {}

        def step(self, action):
            observation, _, *rest = super().step(action)
            return observation, -((self.x - 1) ** 2), *rest

    agent = RKHSPI(env=Drawn(), seed=100, limits={0: (-LIMIT, LIMIT)}, exploration=exploration).learn(300)
    assert np.abs(transitions(agent).actions[:50]).max() < 0.1 and highest(agent) < LIMIT
    assert 0.8 * LIMIT < run(agent, Drawn())[0].max() < LIMIT


def test_limits_with_a_horizon():
    class FromTheLeft(Reach):
        def reset(self, **keywords):
            super().reset(**keywords)
            self.x = -0.2 * abs(self.x)
            return self.observe(), {}

    env = FromTheLeft(target=1.0, noise=1e-4)
    agent = RKHSPI(env=env, seed=100, limits={0: (None, 0.4)}).learn(400)
    assert highest(agent) < 0.4 and 0.25 < run(agent, env)[0][:, 0].max() < 0.4


def test_violations_are_counted_and_warned_of():
    agent = RKHSPI(env=Tank(), seed=100, limits={0: (None, LIMIT)}, baseline=lambda _: [8.0])
    with pytest.warns(DiagnosisWarning, match="A limit was passed") as caught:
        agent.learn(30)
    assert f"on {(transitions(agent).next_observations[:, 0] > LIMIT).sum()} steps" in str(caught[-1].message)


def test_authority_bounds_the_difference_from_the_baseline_and_a_trial_so_bound_proves_nothing():
    agent = RKHSPI(env=Centre(), seed=100, baseline=lambda _: [0.3], authority=0.02, exploration_std=0.5).learn(300)
    assert np.abs(transitions(agent).actions - 0.3).max() == pytest.approx(0.04, rel=1e-4)
    assert agent.diagnose().candidate == "baseline"


def test_it_says_so_if_the_baseline_cannot_be_beaten():
    class Hinted(Centre):
        """The best action is one that no reading shows, and the baseline knows it."""

        def step(self, action):
            observation, _, *rest = super().step(action)
            reward, self.hint = -abs(action[0] - self.hint), self.np_random.uniform(-1, 1)
            return observation, reward, *rest

    env = Hinted()
    env.hint = 0.0
    with pytest.warns(DiagnosisWarning, match="No learned controller has beaten the baseline"):
        RKHSPI(env=env, seed=100, baseline=lambda _: [env.hint], history=0).learn(300)


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (lambda: 1 / 0, "raised ZeroDivisionError"),
        (lambda: [np.nan], r"returned \[nan\]"),
        (lambda: [1, 2], "returned shape"),
    ],
)
def test_a_faulty_baseline_is_named_and_never_applied(fault, message):
    def my_pid(observation):
        return fault() if env.t == 7 else [3.0]

    env = Tank()
    agent = RKHSPI(env=env, seed=100, baseline=my_pid)
    with pytest.raises((RuntimeError, ValueError), match=f"the baseline 'my_pid' {message}.*transitions are kept"):
        agent.learn(50)
    assert env.t == 7 == len(transitions(agent))


def test_a_baseline_may_be_anything_with_predict():
    class Plain:
        def predict(self, observation):
            return np.array([4.0])

    class Recurrent:
        def predict(self, observation, state=None, episode_start=None, deterministic=False):
            state = 0 if episode_start[0] else state + 1
            return np.array([1.0 + state * deterministic]), state

    for baseline, expected in ((Plain(), [4] * 6), (Recurrent(), [1, 2, 3] * 2)):
        agent = RKHSPI(env=Tank(length=3), seed=100, baseline=baseline).learn(6)
        assert 5 * (transitions(agent).actions[:, 0] + 1) == pytest.approx(expected, abs=0.31)


def test_each_environment_of_a_vector_has_a_baseline_of_its_own():
    env = gym.vector.SyncVectorEnv([lambda aim=aim: Tank(aim=lambda _: aim) for aim in (0.2, 0.8)])
    agent = RKHSPI(env=env, seed=100, baseline=PI()).learn(160)
    assert transitions(agent).next_observations[-2:, 0] == pytest.approx([0.2, 0.8], abs=0.05)
