"""The linear predictor against direct simulation, and the filter as it acts against the filter as it learns."""

import numpy as np
import pytest
from gymnasium.spaces import Box
from hypothesis import given
from hypothesis import strategies as st

from rkhs_pi_agent import RKHSPI
from rkhs_pi_agent.filtering.filter import Readout
from rkhs_pi_agent.filtering.geometry import Geometry
from rkhs_pi_agent.filtering.history import History
from rkhs_pi_agent.filtering.past import Past, filtered
from rkhs_pi_agent.filtering.predictor import Predictor

seeds = st.integers(0, 2**16)


def predictor_of(lagged, levels, direct, covariance):
    actions, size = direct.shape
    readout = Readout(Geometry(np.zeros(size), np.zeros((0, 2), int)), np.ones(size), np.zeros(actions), lagged, levels)
    return Predictor(readout, direct, covariance, np.zeros(actions, int))


def random_predictor(rng, lags):
    """Of two readings and three actions."""
    levels = 0.1 * rng.normal(size=(6, 2)) - 0.5 * np.eye(6, 2)
    return predictor_of(0.1 * rng.normal(size=(lags, 5, 2)), levels, rng.normal(size=(3, 2)), np.eye(2))


def predicted(predictor, history, action):
    change = predictor.readout(history.readings, history.actions) + (action - history.actions[:, 0]) @ predictor.direct
    return history.readings[:, 0] + change


def advanced(history, action, reading):
    return history.doing(action).seeing(reading, np.zeros(1, bool))


@given(seeds, st.integers(1, 5))
def test_responses_are_those_of_the_iterated_predictor(seed, lags):
    rng = np.random.default_rng(seed)
    predictor, move = random_predictor(rng, lags), rng.normal(size=(1, 3))
    history = past = History(rng.normal(size=(1, 8, 2)), rng.normal(size=(1, 8, 3)))
    responses, action = predictor.responses(12), past.actions[:, 0] + move
    for step in range(13):
        held = predictor_of(responses.lagged[step], responses.levels[step], predictor.direct, None).readout
        change = held(past.readings, past.actions) + move @ responses.steps[step]
        assert history.readings[:, 0] == pytest.approx(past.readings[:, 0] + change)
        history = advanced(history, action, predicted(predictor, history, action))


@pytest.mark.parametrize("pole", [0.0, 0.8, 1.0, 1.1])
def test_a_first_order_lag_has_its_textbook_step_response_and_errors(pole):
    gain, noise, powers = 0.3, 0.2, np.append(0, pole ** np.arange(20))
    levels = np.array([[pole - 1], [gain], [0]])
    responses = predictor_of(np.zeros((1, 2, 1)), levels, np.array([[gain]]), np.array([[noise**2]])).responses(20)
    assert responses.steps.ravel() == pytest.approx(gain * np.cumsum(powers))
    assert responses.errors.ravel() == pytest.approx(noise * np.sqrt(np.cumsum(powers**2)))


@given(seeds, st.floats(0.1, 0.5))
def test_the_disturbance_is_a_running_mean_of_the_errors(seed, rate):
    """To within the weight of the lags that are cut off."""
    rng = np.random.default_rng(seed)
    plain, history, mean = random_predictor(rng, 2), History(np.zeros((1, 129, 2)), np.zeros((1, 129, 3))), 0
    corrected = plain.with_disturbance(rate)
    for _ in range(150):
        action, reading = rng.normal(size=(1, 3)), 5 + rng.normal(size=(1, 2))
        expected, found = predicted(plain, history, action) + mean, predicted(corrected, history, action)
        mean, history = mean + rate * (reading - expected), advanced(history, action, reading)
    assert found == pytest.approx(expected, abs=0.03)


@given(seeds)
def test_with_a_disturbance_rest_is_predicted_at_any_level(seed):
    rng = np.random.default_rng(seed)
    reading, action = 1e3 * rng.normal(size=(1, 2)), rng.normal(size=(1, 3))
    rest = History(np.tile(reading, (1, 129, 1)), np.tile(action, (1, 129, 1)))
    assert predicted(random_predictor(rng, 3).with_disturbance(0.1), rest, action) == pytest.approx(reading, rel=1e-12)


def lags_in_a_row(delays, steps, rng):
    """Readings and actions of two coupled lags, each with an action that arrives so many steps late."""
    actions, readings = rng.uniform(-1, 1, (steps + 50, 2)), np.zeros((steps + 1, 2))
    for t in range(steps):
        readings[t + 1] = readings[t] @ [[0.8, 0.1], [0, 0.7]] + 0.3 * actions[50 + t - np.array(delays), [0, 1]]
    return readings + 0.01 * rng.normal(size=readings.shape), actions[50:]


def agent_for(size, **keywords):
    return RKHSPI(observation_space=Box(-np.inf, np.inf, (size,)), action_space=Box(-1, 1, (2,)), seed=0, **keywords)


@pytest.mark.parametrize("delays", [(0, 0), (1, 0), (3, 17), (50, 5), (50, 50)], ids=str)
def test_each_action_has_its_own_dead_time_and_step_response(delays):
    readings, actions = lags_in_a_row(delays, 2_000, np.random.default_rng(100))
    agent = agent_for(2).observe(readings[:-1], actions, np.zeros(len(actions)), readings[1:])
    identified = agent._learner.snapshot().identified
    assert tuple(identified.predictor.dead_times) == delays and identified.dead_time == min(delays)
    steps = identified.predictor.responses(70).steps
    for entry, pole in enumerate([0.8, 0.7]):
        expected = 0.3 * (1 - pole ** (np.arange(71) - delays[entry]).clip(0)) / (1 - pole)
        assert steps[:, entry, entry] == pytest.approx(expected, abs=0.06)


@given(seeds, st.integers(0, 4), st.integers(1, 3), st.sampled_from([{}, {"track": {0: 2}}, {"max_rate": 0.5}]))
def test_the_filter_gives_the_same_states_online_as_on_the_buffer(seed, delay, count, keywords):
    """`count` environments share the buffer, and each starts afresh at times of its own."""
    rng, steps = np.random.default_rng(seed), 80
    runs = [lags_in_a_row((delay, 2), steps, rng) for _ in range(count)]
    readings, actions = (np.stack(each, 1) for each in zip(*runs, strict=True))
    readings = np.dstack([readings, np.repeat(rng.normal(size=(9, count)), 9, axis=0)])
    ends = rng.random((steps, count)) < 0.03
    arrivals = readings[1:] + 0.01 * ends[..., None]
    columns = readings[:-1], actions, np.zeros(ends.shape), arrivals, np.zeros_like(ends), ends
    agent = agent_for(3, **keywords).observe(*map(np.concatenate, columns))
    state = agent._learner.snapshot()
    filter_ = state.identified.filter()

    history, before, after = History.starting(readings[0], 2), [], []
    for t in range(steps):
        before.append(filter_(history.readings, history.actions))
        same_aim = np.column_stack([arrivals[t, :, :2], (readings if "track" in keywords else arrivals)[t, :, 2]])
        arrived = history.doing(actions[t]).seeing(same_aim, np.zeros(count, bool))
        after.append(filter_(arrived.readings, arrived.actions))
        history = history.doing(actions[t]).seeing(readings[t + 1], ends[t])
    seen, kept = filtered(state.problem.sample(state.transitions, state.clock), filter_)
    assert len(kept) > steps * count / 2
    np.testing.assert_allclose(seen.states, np.vstack(before)[kept], atol=1e-6)
    np.testing.assert_allclose(seen.next_states, np.vstack(after)[kept], atol=1e-6)
    past = Past.of(state.sample, filter_.readout.geometry, filter_.readout.resting)
    rows = np.arange(0, len(state.sample), 3)
    np.testing.assert_allclose(past.read_at(filter_.readout, rows), past.read(filter_.readout)[0][rows], atol=1e-6)
