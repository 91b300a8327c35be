"""Screening, on transitions under random actions."""

from dataclasses import fields, replace
from functools import cache

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rkhs_pi_agent.data.sample import Sample
from rkhs_pi_agent.experiments.measurements.faulty_plants import Cart, Glitching, stacked
from rkhs_pi_agent.experiments.references.linear_quadratic import NOISE, LinearQuadratic
from rkhs_pi_agent.screening.screen import screen

ROWS = np.array([105, 420, 730, 1110])  # early in their episodes, before those run away


class Heater(gym.Env):
    """Two lags and a dead time, read in steps of 0.25 degrees. The set point jumps, and passing 62 degrees costs 50."""

    action_space = gym.spaces.Box(-1, 1, (1,))
    observation_space = gym.spaces.Box(-np.inf, np.inf, (2,), np.float64)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.core = self.shell = self.set_point = 55.0
        self.queue, self.t = [0.0] * 4, 0
        return np.array([self.shell, self.set_point]), {}

    def step(self, action):
        self.queue, self.t = [*self.queue[1:], action[0]], self.t + 1
        self.core += 0.1 * (55 + 30 * self.queue[0] - self.core)
        self.shell += 0.2 * (self.core - self.shell)
        reading = np.round(4 * self.np_random.normal(self.shell, 0.1)) / 4
        reward = -abs(reading - self.set_point) / 10 - 50 * (reading > 62)
        if self.t % 70 == 0:
            self.set_point = self.np_random.uniform(45, 60)
        return np.array([reading, self.set_point]), reward, False, self.t == 280, {}


def transitions(env, count=1500, seed=100):
    rng, rows, first = np.random.default_rng(seed), [], True
    state = env.reset(seed=seed)[0]
    for action in rng.uniform(-1, 1, (count, *env.action_space.shape)):
        after, reward, ended, truncated, _ = env.step(action * env.action_space.high)
        rows.append(
            (state.astype(float), action, 0 * action, 1 + 0 * action, -reward, after.astype(float), 0, first, ended)
        )
        first = ended or truncated
        state = env.reset()[0] if first else after
    return Sample(*map(np.array, zip(*rows, strict=True)), actors=np.zeros(len(rows), int))


@cache
def runaway():
    """In the units of the plant's own state, which grows ten thousand times in an episode."""
    env = LinearQuadratic(103)
    env.drift *= 1.1 / np.abs(np.linalg.eigvals(env.drift)).max()
    env.units[:] = 1
    return transitions(env)


@cache
def heater():
    return transitions(Heater())


def misread(sample, rows, values):
    """With the first entry of the reading after each of `rows` replaced."""
    states, next_states = sample.states.copy(), sample.next_states.copy()
    next_states[rows, 0] = states[rows + 1, 0] = values
    return replace(sample, states=states, next_states=next_states)


def found(sample):
    screened = screen(sample)
    return screened.bad_readings.tolist(), screened.wild_rewards.tolist(), screened.change


@pytest.mark.parametrize("error", [20 * NOISE, -300.0, 65535.0, 9.9e37, -3.4e38, 1e300])
def test_bad_readings_of_any_size_go_from_a_plant_that_runs_away(error):
    sample = runaway()
    assert np.abs(sample.states).max() > 1e4
    assert found(misread(sample, ROWS, sample.next_states[ROWS, 0] + error)) == (sorted([*ROWS, *ROWS + 1]), [], 0)


def test_a_small_bad_reading_is_not_hidden_by_a_huge_one():
    values = heater().next_states[ROWS, 0] + [4, 1e30, -1e3, 1e9]
    assert found(misread(heater(), ROWS, values))[0] == sorted([*ROWS, *ROWS + 1])


@pytest.mark.parametrize("value", [30.0, 1e300])
def test_an_episodes_first_and_last_readings_are_tested_too(value):
    sample = transitions(Cart(), 500)
    sample.states[100, 0] = sample.next_states[249, 1] = value
    assert found(sample)[0] == [100, 249]


def test_an_overload_goes_from_a_short_sample_and_from_a_constant_entry():
    assert found(misread(heater()[:20], np.array([7]), 9.9e37))[0] == [7, 8]
    assert found(misread(misread(heater(), np.arange(1499), 55.0), np.array([7]), 9.9e37))[0] == [7, 8]


@pytest.mark.parametrize("seed", range(100, 104))
def test_a_quantised_late_sensor_its_set_points_and_a_limits_penalty_all_stay(seed):
    sample = transitions(Heater(), seed=seed)
    assert (sample.states == sample.next_states).all(axis=1).any() and sample.costs.max() > 50
    assert found(sample) == ([], [], 0)


def test_repeats_stay_where_they_are_rare_but_the_sensors_steps_explain_them():
    sample = transitions(Cart(sensors=1))
    states, next_states = (np.round(each / 0.003) for each in (sample.states, sample.next_states))
    assert 0 < np.mean(states == next_states) < 0.03
    assert found(replace(sample, states=states, next_states=next_states))[0] == []


def test_a_penalty_on_either_side_stays_though_it_was_paid_only_three_times():
    sample = transitions(gym.make("Pendulum-v1"))
    past = sample.actions[:, 0].argsort()[[0, 1, -1]]
    assert found(replace(sample, costs=sample.costs + 1e3 * np.isin(np.arange(1500), past)))[1] == []


@pytest.mark.parametrize("cost", [-1e6, 1e6, 3.4e38, -1e300])
@pytest.mark.parametrize("make", [heater, runaway])
def test_wild_rewards_of_any_size_go(make, cost):
    costs = make().costs.copy()
    costs[ROWS[:2]] = cost
    assert found(replace(make(), costs=costs))[1] == ROWS[:2].tolist()


@pytest.mark.parametrize(("count", "padding"), [(1500, "zero"), (1500, "reset"), (250, "zero")])
def test_a_stacks_padding_is_no_bad_reading(count, padding):
    assert found(transitions(stacked(Heater(), 3, padding), count)) == ([], [], 0)


@pytest.mark.parametrize(("fault", "burst"), [("spike", 1), ("sentinel", 5), ("frozen", 2), ("zeroed", 1)])
def test_only_the_transitions_into_and_out_of_a_fault_go_from_a_nonlinear_plant(fault, burst):
    env = Glitching(gym.make("Pendulum-v1"), fault, burst=burst)
    named = set(found(transitions(env))[0])
    assert set() < set(env.rows) <= named <= {*env.rows, *np.add(env.rows, 1)}


@cache
def dirty_and_changed():
    parts = transitions(Glitching(Cart(), "spike"), 600), transitions(Glitching(Cart(gain=-1), "reward"), 400, 101)
    return Sample(*(np.concatenate([getattr(part, each.name) for part in parts]) for each in fields(Sample)))


@cache
def found_in_own_units():
    return found(dirty_and_changed())


@given(st.lists(st.integers(-12, 12), min_size=3, max_size=3), st.lists(st.floats(-1e6, 1e6), min_size=3, max_size=3))
def test_no_unit_or_offset_matters(exponents, offsets):
    sample, units = dirty_and_changed(), 10.0 ** np.array(exponents)
    states, next_states = ((each + offsets[1:]) * units[1:] for each in (sample.states, sample.next_states))
    expected = found_in_own_units()
    assert expected[0] and expected[1] and expected[2] == 600
    costs = (sample.costs + offsets[0]) * units[0]
    assert found(replace(sample, states=states, next_states=next_states, costs=costs)) == expected
