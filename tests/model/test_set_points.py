from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rkhs_pi_agent.model.discounted.set_points import SetPoints, successes

STATES = np.random.default_rng(0).normal(size=(12, 1_000)).astype(np.float32)


@given(st.permutations(range(12)), st.floats(-3, 3), st.integers(12, 100))
def test_the_pair_that_meets_is_found_and_no_other(order, offset, count):
    hand, goal = order[:2]
    goals = STATES[:, :count].copy()
    goals[hand] = goals[goal] + offset + 0.02 * STATES[0, -count:]
    errors = STATES[hand] - STATES[goal]
    expected = np.abs(errors - offset) / errors.std()
    assert SetPoints.of(STATES, goals).error(STATES)[0] == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize("count", [0, 2, 30])
def test_a_fixed_goal_has_no_set_points(count):
    goals = STATES[:, :count].copy()
    goals[:3] = 1 + 0.01 * goals[:3]
    assert not SetPoints.of(STATES, goals).error(STATES).any()


@pytest.mark.parametrize(
    ("running", "last", "ended", "succeeds"),
    [(0, 1, False, True), (-1, 0, True, True), (-1, -1, True, True), (1, 1, True, False), (0, -100, True, False)],
)
def test_success_is_what_beats_going_on(running, last, ended, succeeds):
    rewards, ends = np.r_[np.full(50, running), last], np.r_[np.zeros(50, bool), ended]
    assert successes(SimpleNamespace(costs=-rewards, ended=ends), 50).tolist() == [False] * 50 + [succeeds]


def test_a_dense_reward_has_no_successes():
    assert not successes(SimpleNamespace(costs=STATES[0], ended=np.zeros(1_000, bool)), 50).any()
