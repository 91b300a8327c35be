"""Dirty data, raw sensors, hidden state and plants that change, through the public interface."""

import re
import warnings
from copy import deepcopy
from functools import cache, partial

import numpy as np
import pytest

from rkhs_pi_agent import RKHSPI
from rkhs_pi_agent.diagnosis.findings import DiagnosisWarning
from rkhs_pi_agent.experiments.measurements.faulty_plants import Cart, Glitching, cost, pendulum, stacked


def learned(env, steps, agent=None):
    """The agent, and what `learn` warned of."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DiagnosisWarning)
        agent = (agent or RKHSPI(env=env, seed=100)).learn(steps)
    messages = [str(each.message) for each in caught if each.category is DiagnosisWarning]
    assert len(messages) <= 1
    return agent, "".join(messages)


@cache
def clean_agent():
    agent, warning = learned(Cart(), 1000)
    assert not warning
    return agent


@cache
def clean_cost():
    return cost(clean_agent())


def named_rows(warning):
    runs = re.findall(r"(\d+)(?:-(\d+))?", " ".join(re.findall(r"\(rows? ([^)]*)\)", warning)))
    return {row for first, last in runs for row in range(int(first), int(last or first) + 1)}


@pytest.mark.parametrize(
    ("fault", "burst"), [("spike", 1), ("sentinel", 3), ("frozen", 2), ("zeroed", 1), ("reward", 1)]
)
def test_bad_readings_are_named_and_cost_little(fault, burst):
    env = Glitching(Cart(), fault, burst=burst)
    agent, warning = learned(env, 1000)
    assert cost(agent) < 1.05 * clean_cost()
    named, bad = named_rows(warning), set(env.rows)
    assert len(named & bad) >= 0.7 * len(bad) > 0 and len(named) <= 3 * len(bad)


def test_sentinels_do_not_spoil_a_nonlinear_plant():
    make_env = partial(pendulum, lambda angle, speed: [angle, speed])
    assert cost(learned(Glitching(make_env(), "sentinel"), 1200)[0], make_env) < 250


def test_real_impacts_and_a_rare_reward_are_kept():
    class Bouncing(Cart):
        def step(self, action):
            if abs(self.state[0]) > 1.2 and self.state.prod() > 0:
                self.state[1] *= -0.8
            reading, reward, *rest = super().step(action)
            return reading, reward + 100 * (0.70 < reading[0] < 0.72), *rest

    agent = RKHSPI(env=Bouncing(), seed=100, exploration="passive")
    assert "left out" not in learned(None, 1000, agent)[1]


@pytest.mark.parametrize(
    "read",
    [
        lambda angle, speed: [np.degrees(angle) % 360, speed],  # the goal is at the wrap
        lambda angle, speed: [
            1000 + (angle + 1) % (2 * np.pi) * 4096 / (2 * np.pi),
            1e-3 * speed,
            5 + 1e-6 * (speed > 0),
        ],
    ],
    ids=["degrees", "encoder counts and a constant"],
)
def test_an_angle_that_wraps_does_as_well_as_its_cosine_and_sine(read):
    assert cost(learned(pendulum(read), 1200)[0], partial(pendulum, read)) < 250


@pytest.mark.parametrize(("depth", "padding"), [(2, "zero"), (3, "reset"), (3, np.float32([-7]))], ids=str)
def test_stacked_positions_stand_in_for_the_speed(depth, padding):
    make_env = partial(stacked, depth=depth, padding=padding)
    agent = learned(make_env(Cart(sensors=1)), 1000)[0]
    assert cost(agent, lambda: make_env(Cart(sensors=1))) < 1.15 * clean_cost()


def test_pendulum_swings_up_from_stacked_frames():
    def make_env():
        return stacked(pendulum(lambda angle, _: [np.cos(angle), np.sin(angle)]), 3, "zero")

    assert cost(learned(make_env(), 2000)[0], make_env) < 250


def test_without_memory_a_missing_sensor_is_named_with_its_remedy():
    agent, warning = learned(None, 600, RKHSPI(env=Cart(sensors=1), seed=100, history=0))
    assert "lacks state" in warning and "history='auto'" in str(agent.diagnose())


@pytest.mark.parametrize("delay", [1, 3])
def test_a_delay_is_measured_and_allowed_for(delay):
    agent, warning = learned(Cart(delay=delay), 600)
    assert agent.diagnose().delay == delay and f"dead time of {delay} step" in str(agent.diagnose()) and not warning


@pytest.mark.parametrize("change", [{"slope": 0.8}, {"gain": -1.0}], ids=str)
def test_the_agent_follows_a_changed_plant_and_says_so(change):
    make_env = partial(Cart, **change)
    agent = deepcopy(clean_agent())
    agent.set_env(make_env())
    warning = learned(None, 800, agent)[1]
    assert "disagree" in warning and agent.diagnose().changed_at == pytest.approx(1000, abs=30)
    assert cost(agent, make_env) < 1.05 * cost(learned(make_env(), 500)[0], make_env)


def test_no_reward_yet_is_named():
    class Unrewarding(Cart):
        def step(self, action):
            reading, _, *rest = super().step(action)
            return reading, -0.1 * float(action[0]) ** 2, *rest

    assert "No reward has been seen" in learned(Unrewarding(), 200)[1]
