"""`n_threads` changes no result, and leaves no thread behind."""

import copy
import io
import pickle
import threading
from functools import partial

import gymnasium as gym
import numpy as np
import pytest

from rkhs_pi_agent import RKHSPI
from rkhs_pi_agent.cli import main
from rkhs_pi_agent.numerics.expansion import fitting
from rkhs_pi_agent.numerics.threads import threads, together
from rkhs_pi_agent.solvers.discounted import path_integral

pytestmark = pytest.mark.filterwarnings("ignore::rkhs_pi_agent.diagnosis.findings.DiagnosisWarning")
PROBES = np.random.default_rng(0).uniform(-1, 1, (20, 3))


def pendulum(**keywords):
    return RKHSPI(env=gym.make("Pendulum-v1"), seed=100, **keywords)


def living_helpers():
    return [each for each in threading.enumerate() if each.name.startswith("rkhs-pi fit")]


def test_results_are_the_same_to_the_bit(monkeypatch):
    names, run_share = set(), path_integral._run_share

    def watched(*arguments):
        names.add(threading.current_thread().name)
        return run_share(*arguments)

    monkeypatch.setattr(path_integral, "_run_share", watched)
    monkeypatch.setattr(path_integral, "SHARE_SIZE", 1)
    monkeypatch.setattr(fitting, "POINTS_AT_ONCE", 16)
    alone = pendulum().learn(120)
    assert len(names) == 1
    shared = pendulum(n_threads=3).learn(120)
    assert len(names) > 1 and not living_helpers()
    assert np.array_equal(shared.predict(PROBES)[0], alone.predict(PROBES)[0])
    assert np.array_equal(shared.log_psi(PROBES), alone.log_psi(PROBES))


def test_jobs_run_at_once_and_may_have_jobs_of_their_own():
    meeting = threading.Barrier(2, timeout=20)

    def job(number):
        meeting.wait()
        return together(partial(pow, number, power) for power in range(3))

    with threads(2):
        assert together([partial(job, 2), partial(job, 3)]) == [[1, 2, 4], [1, 3, 9]]


@pytest.mark.parametrize("divisors", [(0, 1), (1, 0)])
def test_a_failed_job_raises_in_the_caller(divisors):
    with pytest.raises(ZeroDivisionError), threads(2):
        together(partial(divmod, 1, each) for each in divisors)
    assert not living_helpers()


def test_the_users_cost_is_called_from_one_thread(monkeypatch):
    callers = set()

    def cost(states, step):
        callers.add(threading.get_ident())
        return -states[:, 0]

    monkeypatch.setattr(path_integral, "SHARE_SIZE", 1)
    pendulum(n_threads=2, cost=cost, control_cost=0.01).learn(60)
    assert callers == {threading.get_ident()}


def test_copies_keep_it_and_files_do_not():
    agent, file = pendulum(n_threads=2), io.BytesIO()
    agent.save(file)
    loaded = [RKHSPI.load(io.BytesIO(file.getvalue()), **keywords) for keywords in ({}, {"n_threads": 3})]
    agents = pickle.loads(pickle.dumps(agent)), copy.deepcopy(agent), *loaded
    assert [each._learner.n_threads for each in agents] == [2, 2, 1, 3]


@pytest.mark.parametrize("value", [0, -1, 1.5, True, None, "2", 10**6, np.nan])
def test_a_bad_number_is_refused(value):
    with pytest.raises(ValueError, match="n_threads must be a whole number from 1"):
        pendulum(n_threads=value)


def test_a_run_resumes_on_any_number(tmp_path, capsys):
    options = ["train", "--env", "Pendulum-v1", "--out", str(tmp_path), "--quiet", "--checkpoints", "1"]
    assert main([*options, "--steps", "20", "--n-threads", "2"]) == 0
    assert main([*options, "--steps", "30", "--n-threads", "3", "--resume"]) == 0
    assert main([*options, "--steps", "40", "--n-threads", "999", "--resume"]) == 2
    assert "n_threads must be" in capsys.readouterr().err
