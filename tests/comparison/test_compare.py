import json

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.spaces import Box
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from toys import Centre, Reach

from rkhs_pi_agent import RKHSPI
from rkhs_pi_agent.cli import main
from rkhs_pi_agent.comparison.intervals import Interval


class Lag(gym.Env):
    """y′ = 0.8 y + 0.2 u + noise, with a set point of about one."""

    observation_space, action_space = Box(-np.inf, np.inf, (2,), np.float64), Box(-2, 2, (1,), np.float64)

    def __init__(self, noise=0.01, steps=40):
        self.noise, self.steps = noise, steps

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.y, self.aim, self.t = 0.0, 1 + 10 * self.noise * self.np_random.normal(), 0
        return np.array([self.y, self.aim]), {}

    def step(self, action):
        self.y, self.t = 0.8 * self.y + 0.2 * action[0] + self.noise * self.np_random.normal(), self.t + 1
        return np.array([self.y, self.aim]), -abs(self.y - self.aim), False, self.t == self.steps, {}


gym.register("Lag-v0", Lag)


def proportional(observation):
    return observation[1:] - observation[:1]


class Integral:
    calls = 0

    def reset(self):
        self.sum = 0.0

    def __call__(self, observation):
        Integral.calls += 1
        self.sum += 0.1 * proportional(observation)
        return self.sum


@pytest.fixture(scope="module")
def agent():
    return RKHSPI(env=Lag(), seed=100, track={0: 1}).learn(400)


def test_the_figures_of_a_proportional_controller_are_those_of_its_closed_form(agent):
    figures = agent.compare(proportional, Lag(noise=0), episodes=2).figures
    outputs = 0.5 * (1 - 0.6 ** np.arange(41))
    errors, moves = 1 - outputs[1:], np.diff(outputs[:-1]) / 4
    expected = {"return": -errors.sum(), "error": errors.mean(), "offset": 0.5, "moves": moves.mean()}
    assert {name: figure.other.mean for name, figure in figures.items()} == pytest.approx(expected)


@pytest.mark.parametrize("env", [Lag(), gym.vector.SyncVectorEnv([Lag] * 2)])
def test_both_meet_the_same_seeds_and_nothing_is_buffered(agent, env):
    comparison = agent.compare(agent, env, episodes=3)
    assert (comparison.source, comparison.episodes, comparison.steps) == ("environment", 3, 40)
    assert comparison.figures["return"].difference == pytest.approx((0, 0, 0), abs=1e-5)
    assert comparison.figures["return"].agent.high > comparison.figures["return"].agent.low
    assert agent.replay_buffer.size() == 400


def test_a_run_with_no_end_is_cut(agent):
    assert agent.compare(proportional, Lag(steps=None), episodes=2, steps=7).steps == 7


def test_the_model_agrees_with_the_plant_and_leaves_the_other_controller_alone(agent, tmp_path):
    other = Integral()
    simulated, true = agent.compare(other, on_model=True), agent.compare(other, episodes=40)
    assert simulated.source == "model" and "Simulated" in str(simulated) and not vars(other)
    for name in ("return", "error", "moves"):
        assert simulated.figures[name].difference.mean == pytest.approx(true.figures[name].difference.mean, rel=0.25)
    assert simulated.better("error") == simulated.better("return") == "agent"
    assert len(simulated.plot(tmp_path / "plot.png").get_axes()) == 6 and (tmp_path / "plot.png").exists()


def test_with_a_horizon_the_model_gives_the_plants_return(trained):
    simulated = trained.compare(lambda observation: np.zeros(1), on_model=True, episodes=60).figures["return"]
    passive = -Reach().weight * (1 / 3 + 0.5**2 + Reach().noise)
    assert simulated.other.low < passive < simulated.other.high and simulated.difference.low > 0


def test_bad_requests_are_refused(agent):
    for request, error, message in [
        (lambda: agent.compare(), ValueError, "no baseline"),
        (lambda: agent.compare(3), TypeError, "function from observation to action"),
        (lambda: agent.compare(proportional, episodes=1), ValueError, "episodes"),
        (lambda: agent.compare(proportional, Centre()), ValueError, "like the one it learned on"),
        (lambda: agent.compare(proportional, on_model=True, steps=300), ValueError, "lacks two stretches"),
        (lambda: agent.compare(lambda _: [np.nan]), ValueError, "never NaN"),
        (lambda: RKHSPI(env=Lag(), baseline=proportional).compare(), ValueError, "no controller"),
    ]:
        with pytest.raises(error, match=message):
            request()


@given(st.integers(2, 30), st.integers(0, 99))
def test_intervals_are_students_and_disagreeing_models_widen_them(count, seed):
    values = np.random.default_rng(seed).normal(size=(1, count))
    one, several = Interval.of(values), Interval.of(values + np.linspace(-20, 20, 5)[:, None])
    assert one[1:] == pytest.approx(stats.ttest_1samp(values[0], 0).confidence_interval())
    assert several.low < one.low and one.high < several.high


def test_train_keeps_its_flags_for_resume_and_evaluate_compares(tmp_path, capsys):
    Integral.calls = 0
    flags = "--track 0=1 --limits 0=:0.4 --max-rate 0.5 --move-cost 0.1 --history 2 --authority 0.2"
    common = ["train", "--out", str(tmp_path), "--env", f"{__name__}:Lag-v0", "--quiet", "--checkpoints", "1"]
    assert main([*common, *flags.split(), "--baseline", f"{__name__}:Integral", "--steps", "80"]) == 0
    assert main([*common, "--resume", "--max-rate", "0.6"]) == 2
    assert main([*common, "--resume", "--max-rate", "0.5", "--steps", "160"]) == 0
    assert json.loads((tmp_path / "run.json").read_text())["settings"]["limits"] == {"0": [None, 0.4]}
    assert Integral.calls == 160  # before and after resuming

    for extra, source in (([], "environment"), (["--on-model", "--baseline", f"{__name__}:proportional"], "model")):
        assert main(["evaluate", str(tmp_path), "--episodes", "2", "--json", str(tmp_path / "out.json"), *extra]) == 0
        comparison = json.loads((tmp_path / "out.json").read_text())[0]["comparison"]
        assert comparison["source"] == source and comparison["figures"]["excess"]["other"]["mean"] > 0.05
    assert (tmp_path / "comparison.png").exists() and "difference" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--track 0", "ENTRY=ENTRY"),
        ("--limits 0=5", "LOW:HIGH"),
        ("--limits 0=5:1", "leave no room"),
        ("--limits 0=:1 0=:2", "twice"),
        ("--baseline nowhere:pid", "cannot find the baseline"),
        ("--algo sac --max-rate 1", "--max-rate is a setting of"),
    ],
)
def test_bad_flags_are_named(tmp_path, capsys, flags, message):
    assert main(["train", "--env", "Pendulum-v1", "--out", str(tmp_path / "run"), *flags.split()]) == 2
    assert message in capsys.readouterr().err and not (tmp_path / "run").exists()
