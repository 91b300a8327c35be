from types import SimpleNamespace

import numpy as np
import pytest

from rkhs_pi_agent.filtering.angles import unwrapped_periods, wrap_periods


class Rows(SimpleNamespace):
    def __len__(self):
        return len(self.states)


def period_found(force, cost, seed):
    """Of a position that covers several turns, in ten runs that each drift their own way."""
    rng, states, actions = np.random.default_rng(seed), [], []
    for _ in range(10):
        state, drift = np.array([rng.uniform(-5, 5), 0]), rng.uniform(-1, 1)
        for action in drift + rng.normal(size=100):
            states.append(state)
            actions.append([action])
            speed = state[1] + 0.1 * (action + force(state[0]) - 0.3 * state[1] * abs(state[1]))
            state = np.array([state[0] + 0.1 * speed, speed])
    states, inner = np.array(states), np.flatnonzero(np.arange(1000) % 100 < 99)
    sample = Rows(states=states[inner], actions=np.array(actions)[inner], next_states=states[inner + 1])
    sample.costs, sample.ended = cost(sample.states[:, 0]), np.zeros(len(inner), bool)
    return unwrapped_periods(sample, np.zeros(2), np.ones(2, bool))[0]


@pytest.mark.parametrize("seed", range(5))
def test_an_angle_that_counts_on_past_a_turn_is_found(seed):
    assert period_found(lambda angle: 0.5 * np.sin(angle), np.cos, seed) == pytest.approx(2 * np.pi)


@pytest.mark.parametrize("seed", range(5))
def test_a_position_that_nothing_depends_on_is_no_angle(seed):
    assert period_found(lambda _: 0, np.zeros_like, seed) == 0


def test_nor_is_one_whose_turns_the_reward_counts():
    assert period_found(lambda angle: 0.5 * np.sin(angle), np.abs, 0) == 0


def wrap_period(readings):
    return wrap_periods(readings[:-1, None], np.zeros((len(readings) - 1, 1)), readings[1:, None])[0]


def test_a_noisy_switch_is_no_angle_but_a_small_swing_about_the_seam_is():
    swing = np.sin(np.arange(1_000) / 9)
    noise = 0.001 * np.random.default_rng(0).standard_normal(len(swing))
    assert wrap_period((swing > 0) + noise) == 0
    assert wrap_period((0.1 * swing + noise) % (2 * np.pi)) == pytest.approx(2 * np.pi, rel=0.01)
