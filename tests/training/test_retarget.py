import numpy as np
import pytest
from gymnasium.spaces import Box
from toys import PROBES, Centre, Reach, transitions

from rkhs_pi_agent import RKHSPI
from rkhs_pi_agent.model.finite_horizon.skill import learn_skill
from rkhs_pi_agent.solvers.finite_horizon import planner

NEW = Reach(target=-0.3)


def assert_solves(agent, env, tolerance=0.08):
    assert agent.predict(PROBES)[0][:, 0] == pytest.approx(env.best_action(PROBES[:, 0], 0), abs=tolerance)


def test_retarget_solves_a_new_task_and_leaves_the_original(trained):
    before, costs = trained.predict(PROBES)[0], transitions(trained).costs.copy()
    other = trained.retarget(NEW.state_cost)
    assert_solves(other, NEW)
    assert other.num_timesteps == 0 and len(transitions(other)) == len(costs)
    other.observe([0, 0], [0], 0, [0, 0.1])
    assert np.array_equal(trained.predict(PROBES)[0], before) and np.array_equal(transitions(trained).costs, costs)


def test_retarget_with_the_linear_estimator():
    new = Reach(target=-0.3, weight=0.5, noise=0.5)
    agent = RKHSPI(env=Reach(weight=0.5, noise=0.5), seed=0, estimator="linear").learn(1000)
    assert_solves(agent.retarget(new.state_cost), new, tolerance=0.15)


def test_a_new_cost_is_learned_from_a_few_episodes(trained):
    assert_solves(trained.retarget(env=NEW).learn(80), NEW, tolerance=0.15)


@pytest.mark.parametrize(
    ("cost", "message"),
    [
        (lambda states, step: 1 / 0, "raised ZeroDivisionError"),
        (lambda states, step: states[:, 0] * np.nan, "NaN"),
        (lambda states, step: states, r"shape \(\d+, 1\)"),
    ],
)
def test_a_bad_cost_leaves_the_agent_usable(trained, cost, message):
    with pytest.raises(ValueError, match=message):
        trained.retarget(cost)
    assert_solves(trained, Reach())


def test_a_saved_agent_needs_its_cost_again_only_to_learn(trained, tmp_path):
    trained.retarget(NEW.state_cost).save(tmp_path / "new")
    loaded = RKHSPI.load(tmp_path / "new", NEW)
    assert_solves(loaded, NEW)
    with pytest.raises(ValueError, match="pass cost= to load"):
        loaded.learn(10)
    assert_solves(RKHSPI.load(tmp_path / "new", NEW, cost=NEW.state_cost).learn(10), NEW)


def test_skill_weight_inverts_optimal_control():
    rng, weight, noise, temperature = np.random.default_rng(0), 0.5, 0.1, 2.0
    action_weight = temperature / (2 * noise**2)
    gain = np.sqrt(weight / action_weight)
    paths = np.zeros((30, 400, 2))
    for step in range(1, 400):
        paths[:, step] = paths[:, step - 1] * [1, 1 - gain] + [0.03, 0] + noise * rng.standard_normal((30, 2))
    skill = learn_skill(list(paths), noise * np.eye(2), temperature)
    assert skill(np.array([[5.0, 1.0], [5.0, 0.0]]), 0) == pytest.approx([weight, 0], abs=0.15)


def test_demonstrations_add_their_skill(trained):
    rng = np.random.default_rng(0)
    shown = [np.column_stack([0.1 * rng.standard_normal(10), np.arange(10) / 10]) for _ in range(10)]
    taught = trained.retarget(lambda states, step: np.zeros(len(states)), demonstrations=shown)
    assert taught.predict([0.8, 0])[0] < -1 and taught.predict([-0.8, 0])[0] > 1


def test_another_horizon_is_refused(trained):
    with pytest.raises(ValueError, match="retarget needs the agent's, 10"):
        trained.retarget(env=Reach(horizon=5))


def test_retarget_adopts_the_new_control_cost(trained):
    dearer = Reach()
    dearer.control_problem["control_cost"] = 10.0
    other = trained.retarget(dearer.state_cost, env=dearer)
    assert other.predict([0.0, 0.0])[0] == pytest.approx(0.5 / (1 + 10 / (2 * 5)), abs=0.03)


class Drift(Reach):
    """`Reach` with three more entries, which only the noise moves."""

    def __init__(self):
        super().__init__()
        self.observation_space = Box(-np.inf, np.inf, (5,))

    def observe(self):
        self.idle = self.np_random.standard_normal(3) * 0.3 + (self.idle if self.t else 0)
        return np.append(super().observe(), self.idle).astype(np.float32)


def test_a_cost_that_overflows_is_refused():
    agent = RKHSPI(env=Drift(), seed=0).learn(200)
    with np.errstate(all="ignore"), pytest.raises(ValueError, match="overflowed"):
        agent.retarget(lambda states, step: np.where(states[:, 0] > 0.5, np.finfo(float).max, states[:, 0] ** 2))


def test_a_constant_in_the_cost_does_not_cut_the_passes_short(monkeypatch):
    agent, passes = RKHSPI(env=Drift(), seed=0).learn(200), []
    evaluate_plan = planner.evaluate_plan
    monkeypatch.setattr(planner, "evaluate_plan", lambda *arguments: passes.append(1) or evaluate_plan(*arguments))
    agent.retarget(lambda states, step: 1e4 + NEW.state_cost(states, step))
    assert len(passes) >= planner.SOLVING.min_passes


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_a_discounted_retarget_gives_the_new_costs_psi(seed):
    agent = RKHSPI(env=Centre(), seed=seed, gamma=0.9).learn(200)
    other = agent.retarget(lambda states, step: states[:, 0] ** 2 + 10)
    assert -other.temperature * other.log_psi([0.0]) == pytest.approx(10 / (1 - 0.9), rel=0.05)


def test_a_new_environment_without_dt_warns():
    old, new = Reach(), Reach(target=-0.3)
    del old.control_problem["dt"], new.control_problem["dt"]
    with pytest.warns(UserWarning, match="declares no dt"):
        RKHSPI(env=old, dt=0.1, seed=0).learn(50).retarget(env=new)
