"""Files that earlier releases wrote, with the answers that those gave. Never regenerate them."""

import io
import json
import re
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest
from toys import PROBES, Centre, Reach, transitions

from rkhs_pi_agent import RKHSPI
from rkhs_pi_agent.cli import main
from rkhs_pi_agent.export.runtimes import c_runtime, onnx_runtime

FIXTURES = Path(__file__).parents[1] / "fixtures"
EXPECTED = json.loads((FIXTURES / "expected.json").read_text())
NAMES = sorted(path.stem for path in FIXTURES.glob("*.zip"))


def saved_again(agent):
    file = io.BytesIO()
    agent.save(file)
    return RKHSPI.load(file)


@pytest.mark.parametrize("name", NAMES)
def test_released_files_open_whole_and_can_be_saved_again(name):
    expected, loaded = EXPECTED[name], RKHSPI.load(FIXTURES / name)
    slack = 2e-3 if name in ("v1-log", "v1-linear") else 1e-5  # their actions were recorded with another line search
    rounding = 1e-7
    if name.startswith("v2"):  # float32 sums differ between processors
        slack, rounding = 1e-3, 1e-4
    for agent in (loaded, saved_again(loaded)):
        assert len(agent._learner.buffer) == expected["transitions"]
        assert agent.predict(expected["observations"])[0] == pytest.approx(np.array(expected["actions"]), abs=slack)
        if expected["log_psi"]:
            assert agent.log_psi(expected["observations"]) == pytest.approx(
                expected["log_psi"], abs=rounding * np.abs(expected["log_psi"]).max()
            )
        if "temperature" in expected:
            assert agent.temperature == expected["temperature"]


def test_the_transitions_keep_their_meaning():
    data, task = transitions(RKHSPI.load(FIXTURES / "v1-given-cost")), Reach()
    state_costs = data.terminated * task.state_cost(data.next_observations, task.horizon - 1)
    assert data.costs == pytest.approx(0.5 * (5 * data.actions[:, 0]) ** 2 * task.dt + state_costs, abs=1e-5)
    assert np.array_equal(data.first, data.observations[:, 1] == 0) and not data.truncated.any()
    assert data.terminated.sum() == 20 and (data.action_stds > 0).all()


def test_the_discount_is_recovered():
    assert [RKHSPI.load(FIXTURES / name).gamma for name in ("v1-log", "v1-discounted")] == [1, 0.95]
    assert RKHSPI.load(FIXTURES / "v1-pendulum").gamma == 0.99


@pytest.mark.parametrize("name", [name for name in NAMES if EXPECTED[name]["log_psi"]])
def test_every_fitted_file_can_be_retargeted_without_its_cost(name):
    agent, observations = RKHSPI.load(FIXTURES / name), EXPECTED[name]["observations"]
    other = agent.retarget(lambda states, step: (states[:, 0] + 0.4) ** 2)
    assert np.isfinite(other.log_psi(observations)).all()
    assert not np.allclose(other.log_psi(observations), agent.log_psi(observations))


def test_a_retargeted_file_solves_the_new_task():
    task = Reach(target=0.8)
    agent = RKHSPI.load(FIXTURES / "v1-given-cost").retarget(task.state_cost)
    assert agent.predict(PROBES)[0][:, 0] == pytest.approx(task.best_action(PROBES[:, 0], 0), abs=0.25)


@pytest.mark.parametrize(
    ("name", "target", "given"),
    [("given-cost", -0.3, True), ("retargeted-to-env", -0.5, False), ("unfitted", 0.5, False)],
)
def test_learning_goes_on_with_a_horizon(name, target, given):
    task = Reach(target=target)
    agent = RKHSPI.load(FIXTURES / f"v1-{name}", task, cost=task.state_cost if given else None).learn(400)
    assert len(transitions(agent)) == EXPECTED[f"v1-{name}"]["transitions"] + 400
    assert agent.predict(PROBES)[0][:, 0] == pytest.approx(task.best_action(PROBES[:, 0], 0), abs=0.25)


def test_learning_goes_on_without_a_horizon():
    agent, expected = RKHSPI.load(FIXTURES / "v1-discounted", Centre()).learn(100), EXPECTED["v1-discounted"]
    assert agent.predict([[-0.3], [0.3]])[0][:, 0] == pytest.approx([0.67, -0.67], abs=0.15)
    assert len(transitions(agent)) == expected["transitions"] + 100


def test_a_file_that_had_a_cost_function_asks_for_it():
    with pytest.raises(ValueError, match="pass cost="):
        saved_again(RKHSPI.load(FIXTURES / "v1-given-cost")).refit()


@pytest.mark.parametrize(("old", "new"), [(b'"Plan"', b'"Popen"'), (b'"looks_ahead":true', b'"looks_ahead":"x"')])
def test_a_foreign_part_of_a_version_1_policy_is_refused(old, new):
    file = io.BytesIO()
    with zipfile.ZipFile(FIXTURES / "v1-log.zip") as source, zipfile.ZipFile(file, "w") as target:
        target.writestr("manifest.json", source.read("manifest.json").replace(old, new))
        target.writestr("numbers.npy", source.read("numbers.npy"))
    with pytest.raises(ValueError, match="do not fit"):
        RKHSPI.load(file)


def test_a_released_replay_buffer_opens_whole():
    agent = RKHSPI(env=Centre())
    agent.load_replay_buffer(FIXTURES / "v2-buffer")
    assert np.array_equal(transitions(agent).actions, transitions(RKHSPI.load(FIXTURES / "v2-riccati")).actions)


def test_a_released_model_is_exported_with_the_names_and_actions_that_it_had(tmp_path):
    agent, observations = RKHSPI.load(FIXTURES / "v2-stacked-angle"), EXPECTED["v2-stacked-angle"]["observations"]
    agent.export(tmp_path / "policy.c")
    agent.export(tmp_path / "policy.onnx")
    actions, names = [], []
    for folder in (FIXTURES / "v2-export", tmp_path):
        runtimes = c_runtime(folder / "policy.c", "policy_act", 1), onnx_runtime((folder / "policy.onnx").read_bytes())
        actions.append(np.array([runtime(np.array(observations)) for runtime in runtimes]))
        names.append(set(re.findall(r"#define POLICY\w+ \d+|int policy_act.*", (folder / "policy.h").read_text())))
    assert actions[1] == pytest.approx(actions[0], abs=1e-3)
    assert len(names[0]) == 3 and names[0] <= names[1]


def test_a_released_fit_directory_is_exported_with_its_columns(tmp_path):
    assert main(["export", str(FIXTURES / "v2-fit"), "--out", str(tmp_path / "plant.c")]) == 0
    assert '"Force 2"' in (tmp_path / "plant.h").read_text()


def test_a_released_run_directory_resumes(tmp_path):
    run = shutil.copytree(FIXTURES / "v2-run", tmp_path / "run")
    assert main(["train", "--env", "Pendulum-v1", "--steps", "220", "--quiet", "--resume", "--out", str(run)]) == 0
    assert len(transitions(RKHSPI.load(run / "model.zip"))) == 220
