"""Declarations and bounds that a wrapper or a careless author makes untrue."""

import warnings
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.spaces import Box
from gymnasium.vector import AsyncVectorEnv, SyncVectorEnv
from toys import Centre, Reach

from rkhs_pi_agent import RKHSPI

PLACES = {"here": lambda make: make(), "worker": lambda make: AsyncVectorEnv([make], context="fork")}


class Harmless(gym.Wrapper):
    pass


class Repeat(gym.Wrapper):
    def __init__(self, env, times=2):
        super().__init__(env)
        self.times = times

    def step(self, action):
        total = 0.0
        for _ in range(self.times):
            observation, reward, terminated, *rest = self.env.step(action)
            total += reward
            if terminated:
                break
        return observation, total, terminated, *rest


class Dearer(gym.Wrapper):
    def step(self, action):
        observation, reward, *rest = self.env.step(action)
        return observation, 3 * reward, *rest


class Half(gym.ActionWrapper):
    def action(self, action):
        return action / 2


class Prepend(gym.ObservationWrapper):
    def __init__(self, env):
        super().__init__(env)
        self.observation_space = Box(-np.inf, np.inf, (3,))

    def observation(self, observation):
        return np.float32([observation[0] ** 2, *observation])


def learned(env, steps=60, **keywords):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        agent = RKHSPI(env=env, seed=0, rank=10, **keywords).learn(steps)
    env.close()
    return agent, " ".join(str(each.message) for each in caught if each.category is UserWarning)


@pytest.mark.parametrize(
    ("place", "wrap", "cause"),
    [
        ("here", Repeat, "episodes last 5 steps, not 10"),
        ("here", partial(Repeat, times=3), "entry 1 does not advance evenly"),
        ("worker", Prepend, "entry 1 does not advance evenly, as entry 2 does"),
    ],
)
def test_an_untrue_horizon_is_dropped(place, wrap, cause):
    agent, said = learned(PLACES[place](lambda: wrap(Reach())), 40)
    assert cause in said and agent.gamma < 1


@pytest.mark.parametrize("place", PLACES)
def test_an_untrue_control_cost_is_learned_instead(place):
    agent, said = learned(PLACES[place](lambda: Dearer(Reach())), 150)
    assert "control_cost (the rewards charge another)" in said and agent.gamma == 1
    assert agent.predict([0.0, 0.0])[0] == pytest.approx(Reach().best_action(0, 0), abs=0.1)


@pytest.mark.parametrize("place", PLACES)
def test_an_action_wrapper_of_any_name_voids_the_control_cost_at_once(place):
    env = PLACES[place](lambda: Half(Reach()))
    with pytest.warns(UserWarning, match="Half changes actions"):
        RKHSPI(env=env)
    env.close()


def test_true_declarations_stay():
    agent, said = learned(Harmless(Reach()))
    assert "void" not in said and agent.gamma == 1
    agent, said = learned(Repeat(Reach()), horizon=5, time_index=1, control_cost=2.0)
    assert "void" not in said and agent.gamma == 1


def test_the_linear_estimator_cannot_go_on_without_them():
    agent = RKHSPI(env=Repeat(Reach()), estimator="linear")
    with pytest.raises(ValueError, match="episodes last 5 steps"):
        agent.learn(40)
    assert agent.replay_buffer.size() == 40


@pytest.mark.parametrize(
    "make",
    [
        lambda: gym.wrappers.vector.ClipAction(SyncVectorEnv([partial(Centre, 1, 3)])),
        lambda: PLACES["worker"](lambda: Harmless(gym.wrappers.ClipAction(Centre(1, 3)))),
    ],
)
def test_clip_action_anywhere(make):
    env = make()
    assert RKHSPI(env=env).action_space == Box(1, 3)
    env.close()


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_largest_floats_are_refused_as_bounds(dtype):
    with pytest.raises(ValueError, match="look like placeholders"):
        RKHSPI(env=Centre(np.finfo(dtype).min, np.finfo(dtype).max, dtype))


def test_huge_bounds_that_are_true_only_get_a_warning():
    with pytest.warns(UserWarning, match="look like placeholders"):
        agent = RKHSPI(env=Centre(-1e9, 1e9, np.float64), seed=0).learn(120)
    assert agent.predict([0.8])[0] < -5e8


@pytest.mark.parametrize(
    ("push", "symptom"),
    [(lambda u: u, "many times further"), (lambda u: np.clip(u, -1, 1), "not to its size"), (lambda u: u / 1e5, None)],
)
def test_wide_bounds_are_judged_by_the_transitions(push, symptom):
    env = Centre(-1e5, 1e5)
    env.push = lambda action: push(float(action[0]))
    said = learned(env)[1]
    assert symptom in said if symptom else "placeholders" not in said
