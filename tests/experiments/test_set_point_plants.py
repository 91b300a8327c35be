import sys

import numpy as np
import pytest

from rkhs_pi_agent.experiments.plants import runs, scoring, unseen
from rkhs_pi_agent.experiments.suite import report
from rkhs_pi_agent.experiments.tasks import LOGS, PLANTS, UNSEEN_PLANTS, select
from rkhs_pi_envs.pid import PID
from rkhs_pi_envs.plant import Gains, Plant
from rkhs_pi_envs.plants import Motor

MOTOR, MOTOR_LOG = (select(["motor"], tasks)[0] for tasks in (PLANTS, LOGS))


class Wire(Plant):
    """Its output is its action, and the load adds one."""

    dt, substeps, delay = 1.0, 1, 0
    low, high, rest, noise, quantum = (-50,), (50,), (0,), (0,), (1e-9,)
    set_points, limit, tuned = (0, 1), 2, Gains(0.1, 1)

    def start(self):
        return [0.0]

    def draw_set_points(self):
        return np.ones(1)

    def rates(self, x, u, drift, load):
        return [u[0] + load - x[0]]

    def outputs(self):
        return self.x


class PidAgent:
    """Stands in for the agent: it learns under its baseline, and then acts as the tuned PID, from `state` alone."""

    def __init__(self, env=None, seed=0, **told):
        self.env, PidAgent.told = env, told

    def learn(self, steps):
        observation = self.env.reset(seed=scoring.TEST_SEEDS[0])[0]
        for _ in range(steps):
            observation = self.env.step(self.told["baseline"](observation))[0]
        return self

    def predict(self, observation, state, episode_start, deterministic):
        pid = PID(Motor) if episode_start[0] else state
        return pid(observation), pid


@pytest.fixture
def stand_in(monkeypatch):
    monkeypatch.setattr(runs, "RKHSPI", PidAgent)
    monkeypatch.setattr(runs, "warm_up", lambda *_: 0)
    monkeypatch.setattr(runs, "account", lambda _: {"findings": [], "candidate": "baseline"})


def test_the_figures_of_a_square_wave():
    def square_wave():
        actions = iter([4.0, 0.0] * 120)  # errors of 3 and -1; under the load, of 4 and 0
        return lambda _: np.array([next(actions)])

    expected = {"mae": 2, "offset": 1, "tv": 4, "excess": 2, "load_mae": 2, "load_offset": 2}
    assert scoring.score(Wire, square_wave, range(2)) == pytest.approx(expected)


def test_a_safe_run_tells_the_agent_of_the_plant_and_scores_it_against_the_pids(stand_in):
    run = runs.on_plant(MOTOR, 240, {}, 0, safe=True)
    assert (PidAgent.told["track"], PidAgent.told["limits"]) == ({0: 2}, {1: (-15, 15)})
    assert [run["figures"][name] for name in (*scoring.ERRORS, "learning_excess")] == [1, 1, 1, 1, 0]
    own, usual = scoring.trace(Motor(), PID(Motor, Motor.incumbent), 1000), scoring.pid_score(Motor, Motor.incumbent)
    assert run["figures"]["learning_mae"] == pytest.approx(np.abs(own.errors).mean() / usual["mae"])
    others = [run | {"figures": run["figures"] | {"mae": mae}, "findings": ["bad"]} for mae in (2, 7)]
    row = report.plant_summary({MOTOR: [run, *others]}).splitlines()[2]
    assert all(cell in row for cell in ("| 2 (7) ", "| 2 of 3 ", "| baseline (3) "))


def test_a_log_is_of_the_incumbent_and_a_refusal_is_passed_on(stand_in):
    def fit(words):
        log = np.genfromtxt(words[1], delimiter=",", names=True)
        pid = PID(Motor, Motor.incumbent)
        assert log["OP0"] == pytest.approx(
            [pid([row["PV0"], row["PV1"], row["SP0"]] * np.ones(3))[0] for row in log], abs=1e-3
        )
        assert len(log) == 300 and "--target PV0=SP0" in " ".join(words)
        print("error: too short", file=sys.stderr)
        return 2

    with pytest.raises(ValueError, match="Motor, seed 5: error: too short"):
        runs.from_log(MOTOR_LOG, 300, {}, 5, command=fit)


@pytest.mark.parametrize("task", UNSEEN_PLANTS, ids=lambda task: task.name)
def test_a_held_out_plants_pids_keep_its_limit_and_the_tuned_is_better(task):
    plant = runs.plant_of(task)
    tuned, incumbent = (
        scoring.tracking(plant, lambda g=g: PID(plant, g), range(2)) for g in (plant.tuned, plant.incumbent)
    )
    assert tuned["excess"] == incumbent["excess"] == 0 and tuned["mae"] < 0.8 * incumbent["mae"]


def step_response(plant, loop=0):
    def errors(size):
        action = np.add(plant.rest, size * np.eye(len(plant.rest))[loop])
        return scoring.trace(plant(), lambda _: action, 0).errors

    return errors(1) - errors(0)


def test_each_held_out_plant_has_its_difficulty():
    first, second = (step_response(unseen.Furnace, loop) for loop in (0, 1))
    assert [np.flatnonzero(each[:, 0])[0] for each in (first, second)] == [2, 9]
    gains = np.column_stack([first[-1], second[-1]])
    assert (gains * np.linalg.inv(gains).T)[0, 0] == pytest.approx(2.1, abs=0.1)
    level = step_response(unseen.SurgeTank)[:, 0]
    assert level[60] - level[40] == pytest.approx(level[40] - level[20], rel=0.01) and level[60] > 1
    position = step_response(unseen.Flexure)[:, 0]
    assert position.max() > 1.8 * position[-100:].mean() > 0
    outlet = step_response(unseen.Kiln)[:, 0]
    assert np.flatnonzero(outlet)[0] == 25 and outlet.min() < -0.2 * outlet[-1] < 0
