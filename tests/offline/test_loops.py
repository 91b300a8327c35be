"""Logs of ordinary control loops, and the verdict on what is fitted to them."""

import json
import warnings
from dataclasses import replace
from types import SimpleNamespace
from unittest.mock import Mock

import numpy as np
import pytest
from hypothesis import given, settings, strategies
from scipy.signal import lfilter

from rkhs_pi_agent import RKHSPI
from rkhs_pi_agent.cli import main
from rkhs_pi_agent.diagnosis.excitation import find_defect
from rkhs_pi_agent.offline import fit_log, read_log
from rkhs_pi_agent.offline.armax import Armax, Kind, Lags
from rkhs_pi_agent.offline.laws import Law, regress_logged_loop
from rkhs_pi_agent.offline.prediction import errors_of, predict
from rkhs_pi_agent.offline.responses import DELAYS, GAINS, LoopTest
from rkhs_pi_agent.offline.signals import Signals
from rkhs_pi_agent.offline.smoothed import Smoothed
from rkhs_pi_agent.offline.time_scale import find_stride, strided
from rkhs_pi_agent.offline.tracking import tracking_settings
from rkhs_pi_agent.screening import screen
from rkhs_pi_agent.training.learner import Learner

TRACKED = np.array([[0, 1]])


def oven(control, set_points, *, lag=12, delay=2, noise=0.05, weather=None):
    """Columns of a first-order plant with dead time, whose gain is 0.6."""
    rng, temperature, pipe, rows = np.random.default_rng(0), 50.0, [50.0] * delay, []
    weather = np.zeros(len(set_points)) if weather is None else weather
    for wanted, outside in zip(set_points, weather, strict=True):
        reading = temperature + noise * rng.standard_normal()
        pipe.append(float(np.clip(control(reading, wanted, outside), 0, 100)))
        rows.append((reading, wanted, outside, pipe[-1]))
        temperature += (20 + outside + 0.6 * pipe.pop(0) - temperature) / lag
    return dict(zip(("T", "SP", "W", "Q"), np.transpose(rows), strict=True))


def pi(gain=1.0, reset=12):
    memory = SimpleNamespace(integral=50.0)

    def control(reading, wanted, outside):
        memory.integral += gain * (wanted - reading) / reset
        return memory.integral + gain * (wanted - reading)

    return control


def acting(agent, observe):
    memory = SimpleNamespace(state=None)

    def control(*values):
        action, memory.state = agent.predict(np.array(observe(*values)), memory.state, [memory.state is None])
        return action[0]

    return control


def steps(count, hold):
    return np.repeat(np.random.default_rng(1).uniform(42, 58, count), hold)


def log_of(columns, target="SP", **options):
    return read_log(columns, observations="T", actions="Q", action_bounds=(0, 100), target={"T": target}, **options)


def signals_of(columns):
    log = log_of(columns)
    return Signals.of(log.new_agent(seed=0).observe(*log.transitions.arrays())._learner.sample(), [1])


def test_a_pi_loops_log_gives_a_better_controller_that_answers_the_weather(tmp_path, capsys):
    weather = np.repeat(np.random.default_rng(2).normal(0, 2, 16), 45)
    columns = oven(pi(), steps(12, 60), weather=weather)
    columns["T"][300] = 500
    np.savetxt(tmp_path / "log.csv", np.transpose([*columns.values()]), delimiter=",", header="T,SP,W,Q", comments="")
    options = "--observations T --actions Q --action-bounds 0 100 --target T=SP --disturbances W --max-rate 8"
    assert main(["fit", str(tmp_path / "log.csv"), *options.split(), "--out", str(tmp_path / "run")]) == 0
    said, record = capsys.readouterr(), json.loads((tmp_path / "run/fit.json").read_text())
    assert "rows 301-303 of" in said.err and said.out.splitlines()[-1] == record["verdict"]
    assert record["trusted"] and record["earned"] is None and "LQR" in record["candidate"]
    assert record["return"]["logged"] < record["return"]["predicted"] < 0 and list(record["prediction_errors"]) == ["T"]
    assert record["closed_loop"]["logged"]["gain_margin"] > record["closed_loop"]["fitted"]["gain_margin"] > 1
    assert (tmp_path / "run/responses.png").stat().st_size > 10_000

    agent = RKHSPI.load(tmp_path / "run/model.zip")
    for set_points, outside in ((steps(4, 60), None), (np.full(240, 50.0), weather[:240])):
        new, old = (oven(each, set_points, weather=outside) for each in (acting(agent, lambda *seen: seen), pi()))
        assert np.abs(new["T"] - set_points).mean() < 0.7 * np.abs(old["T"] - set_points).mean()
        assert np.abs(np.diff(new["Q"])).max() < 8.001


@pytest.mark.parametrize("is_logged", [False, True])
def test_only_a_logged_reward_is_called_wild(monkeypatch, recwarn, is_logged):
    monkeypatch.setattr(screen, "wild_rewards", lambda sample, _: np.isfinite(sample.costs).cumsum() == 7)
    monkeypatch.setattr(Learner, "solve", Mock(side_effect=InterruptedError))  # the warning comes before it
    columns = oven(pi(), steps(5, 60))
    columns["Q"] += np.random.default_rng(0).standard_normal(300)
    columns["R"] = -np.abs(columns["T"] - columns["SP"])
    aim = {"reward": "R"} if is_logged else {"target": {"T": "SP"}}
    with pytest.raises(InterruptedError):
        fit_log(read_log(columns, observations=["T", "SP"], actions="Q", action_bounds=(0, 100), **aim))
    assert any("a wild reward" in str(each.message) for each in recwarn) == is_logged


def test_a_number_is_tracked_without_offset_from_the_reading_alone(tmp_path):
    with warnings.catch_warnings(action="ignore"):
        fitted = fit_log(log_of(oven(pi(), steps(10, 60)), target=52), limits={"T": (None, 70)})
    fitted.agent.save(tmp_path / "model.zip")
    agent = RKHSPI.load(tmp_path / "model.zip")
    run = oven(acting(agent, lambda *seen: seen[:1]), np.zeros(200), weather=np.full(200, -6.0))
    assert run["T"][-50:].mean() == pytest.approx(52, abs=0.1)
    assert fitted.report.returns.logged < fitted.report.returns.regressed < 0


def test_a_loop_that_was_never_moved_is_not_trusted_and_a_test_is_advised():
    weather = lfilter([0.2], [1, -0.98], np.random.default_rng(0).standard_normal(300))
    with pytest.warns(UserWarning) as caught:
        fitted = fit_log(log_of(oven(pi(), np.full(300, 50.0), weather=weather)))
    assert any("at one set point" in str(each.message) and "stepped up" in str(each.message) for each in caught)
    assert fitted.report.verdict().startswith("Do not trust this controller: the logged actions only answer")


def test_changes_of_set_point_and_settled_steps_are_excitation():
    def defect(columns, entries, set_points=()):
        states, actions = np.transpose([columns[name] for name in entries]), columns["Q"][:-1, None] / 50 - 1
        return find_defect(states[:-1], actions, states[1:], np.arange(1), set_points)

    def proportional(reading, wanted, outside):
        return 50 + 2 * (wanted - reading)

    moved, still = (oven(proportional, each) for each in (steps(10, 60), np.full(600, 50.0)))
    assert defect(moved, ["T", "SP"]).total and defect(moved, ["T", "SP"], [1]) is None
    assert defect(still, ["T", "SP"], [1]).total
    square_wave = oven(lambda _, level, __: level, np.tile(np.repeat([20, 80], 300), 3), delay=0, noise=0)
    assert defect(square_wave, ["T"]) is None


@pytest.mark.parametrize("is_logged", [True, False])
def test_the_logged_pi_is_recovered_whether_or_not_its_set_point_was_logged(is_logged):
    columns = oven(pi(1.5, 10), steps(10, 60))
    loop = regress_logged_loop(signals_of(columns if is_logged else columns | {"SP": np.full(600, 50.0)}), TRACKED)
    other, rows = signals_of(oven(pi(1.5, 10), np.full(100, 53.0))), np.arange(10, 90)
    assert loop.is_excited
    assert loop.law.act(other.history(rows, loop.law.steps)) == pytest.approx(other.sample.actions[rows], abs=1e-4)


def test_feedback_does_not_bias_the_linear_model():
    signals = signals_of(oven(pi(), steps(15, 60), delay=7, noise=0.1))
    model = Armax.fit(Lags.of(signals, Kind(1, is_plain=False), 0), np.arange(len(signals.sample)))
    state, response = model.start(np.array([100, 100])), []
    for _ in range(60):
        state, readings = model.step(state, np.array([[0.0], [0.02]]), None)[:2]
        response.append(readings[1, 0] - readings[0, 0])
    assert response == pytest.approx(0.6 * (1 - (11 / 12) ** (np.arange(1, 61) - 7).clip(0)), abs=0.04)


@pytest.mark.parametrize("delay", [1, 9])
def test_a_trackers_predictor_has_the_plants_dead_time_and_response_despite_a_drifting_load(delay):
    rng = np.random.default_rng(3)
    weather, drift = np.repeat(rng.normal(0, 2, 20), 45), lfilter([0.06], [1, -0.998], rng.standard_normal(900))
    columns = oven(pi(0.5), steps(15, 60), delay=delay, noise=0.1, weather=weather + drift) | {"W": weather}
    log = log_of(columns, disturbances=["W"])
    agent = log.new_agent(track=log.track, **tracking_settings(log)).observe(*log.transitions.arrays())
    predictor = agent._learner.snapshot().identified.predictor
    responses, rise = predictor.responses(40), 1 - (11 / 12) ** np.arange(41)
    assert predictor.dead_times.tolist() == [delay] and not predictor.readout.levels.any()
    assert responses.steps[delay:, 0, 0] / 50 == pytest.approx(0.6 * rise[: 41 - delay], abs=0.05)
    assert responses.lagged[:, 0, 2, 0] == pytest.approx(rise, abs=0.1)  # to the weather's last change


def test_replaying_the_logged_actions_on_a_linear_model_gives_the_logged_readings():
    signals = signals_of(oven(pi(), steps(6, 50), noise=0.2))
    model = Armax.fit(Lags.of(signals, Kind(2, is_plain=False), 0), np.arange(200))
    for start in (0, 1, 150):
        state = model.start(np.array([start]))
        for rows in np.arange(start, start + 100)[:, None]:
            state, readings = model.step(state, signals.plant.actions[rows], rows)[:2]
        assert readings == pytest.approx(signals.plant.next_states[rows])


def test_a_hidden_tank_and_an_overflow_are_simulated_from_a_smooth_input_alone():
    rng, upper, lower, levels = np.random.default_rng(0), 4.0, 4.0, []
    pump = (50 + lfilter([0.45], np.poly([0.92, 0.9]), rng.standard_normal(1_500))).clip(5, 95)
    for flow in pump / 25:
        levels.append(min(lower + 0.01 * rng.standard_normal(), 5))
        upper, lower = upper + 0.2 * (flow - upper**0.5), min(lower + 0.2 * (upper**0.5 - lower**0.5), 5.1)
    signals = signals_of({"T": np.array(levels), "SP": 0 * pump, "Q": pump})
    known, tested = np.arange(1_000), [range(1_000, 1_499)]
    models = Smoothed.fit(signals, rng, known), Armax.fit(Lags.of(signals, Kind(3, is_plain=True), 0), known)
    smoothed, linear = (predict(each, signals, tested, known, rng) for each in models)
    assert errors_of(smoothed) < errors_of(linear) / 2 and smoothed[0].paths.max() == 5


def test_margins_are_those_of_the_characteristic_polynomial():
    signals = signals_of(oven(pi(), steps(10, 60), noise=1e-4))
    model = Armax.fit(Lags.of(signals, Kind(1, is_plain=True), 0), np.arange(len(signals.sample)))
    law = Law(lambda history: 5 * (history.readings[:, 0, 1:] - history.readings[:, 0, :1]) / 50, 0)
    response = LoopTest(signals, [model], TRACKED)(law)

    def radius(gain, delay):
        return np.abs(np.roots([1, -11 / 12, *[0] * (1 + delay), gain * 5 * 0.6 / 12])).max()

    # A loop that is stable but rings on does not count as settled.
    gains, delays = np.array([radius(gain, 0) for gain in GAINS]), np.array([radius(1, delay) for delay in DELAYS])
    assert GAINS[gains < 0.96].max() <= response.gain_margin <= GAINS[gains < 1].max()
    assert DELAYS[delays < 0.96].max() <= response.delay_margin <= DELAYS[delays < 1].max()


def test_only_a_plant_that_is_slow_beside_its_log_gets_a_stride():
    fast, slow = (find_stride(log_of(oven(pi(1, lag), steps(8, 5 * lag), lag=lag))) for lag in (30, 500))
    assert fast == 1 and 500 / 50 <= slow <= 500 / 10


@settings(max_examples=20, derandomize=True, deadline=None)
@given(strategies.lists(strategies.integers(2, 30), min_size=1, max_size=4), strategies.integers(2, 7))
def test_a_stride_crosses_no_episodes_end(lengths, stride):
    rows = np.arange(sum(lengths), dtype=float)
    runs = np.repeat(np.arange(len(lengths)), lengths)
    log = log_of({"T": rows, "SP": 0 * rows, "Q": rows / 2, "run": runs}, episode="run", time=False)
    coarse = strided(replace(log, period=1.0), stride)
    begin, end = (
        each[:, 0].astype(int) for each in (coarse.transitions.observations, coarse.transitions.next_observations)
    )
    assert len(begin) == sum((length - 1) // stride for length in lengths) and coarse.period == stride
    assert (end - begin == stride).all() and (runs[begin] == runs[end]).all()
    assert coarse.transitions.actions[:, 0] == pytest.approx((begin + end - 1) / 4)
    assert len(coarse.transitions.episodes()) == len(set(runs[begin]))
