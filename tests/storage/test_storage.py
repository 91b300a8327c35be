import io
import json
import subprocess
import sys
import zipfile
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from toys import PROBES, Centre, Reach, transitions

from rkhs_pi_agent import RKHSPI
from rkhs_pi_agent.settings import Settings
from rkhs_pi_agent.storage.archive import SizeLimits
from rkhs_pi_agent.storage.snapshot import SETTINGS

FIXTURES = Path(__file__).parents[1] / "fixtures"


def saved(agent):
    file = io.BytesIO()
    agent.save(file)
    return file.getvalue()


@pytest.fixture(scope="module", params=[1, 2])
def valid(request):
    """A small file of each version."""
    if request.param == 1:
        return (FIXTURES / "v1-log.zip").read_bytes()
    return saved(RKHSPI(env=Reach(horizon=3), seed=0, rank=5).learn(60))


def members(content):
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def edited(content, part, /, **changes):
    """With `changes` made to one part of the manifest, or to its top level."""
    manifest = json.loads(members(content)["manifest.json"])
    (manifest[part] if part else manifest).update(changes)
    return zipped(members(content) | {"manifest.json": json.dumps(manifest)})


def with_array(content, array, method=zipfile.ZIP_STORED):
    name = next(name for name in members(content) if name.endswith(".npy"))
    return zipped(members(content) | {name: array}, method)


def zipped(contents, method=zipfile.ZIP_STORED):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", method, compresslevel=1) as archive:
        for name, content in contents.items():
            archive.writestr(name, content)
    return io.BytesIO(file.getvalue())


AGENTS = {
    "finite": lambda: RKHSPI(env=Reach(), seed=0).learn(200),
    "discounted": lambda: RKHSPI(env="Pendulum-v1", seed=0, rank=20).learn(200),
    "termination": lambda: RKHSPI(env="InvertedPendulum-v5", seed=0, rank=20).learn(200),
    "wall": lambda: RKHSPI(env="DoubleSlit-v0", seed=0, rank=10).learn(1100),
    "retargeted": lambda: AGENTS["finite"]().retarget(env=Reach(target=0.4)).learn(100),
    "linear": lambda: RKHSPI(env=Reach(noise=1.0), seed=0, estimator="linear").learn(200),
    "gradient": lambda: RKHSPI(env=Reach(), seed=0, estimator="linear", act_by="gradient", fallback=False).learn(200),
}


@pytest.mark.parametrize("name", AGENTS)
def test_a_loaded_agent_is_the_saved_one_to_the_last_bit(name):
    agent = AGENTS[name]()
    loaded, probes = RKHSPI.load(io.BytesIO(saved(agent))), transitions(agent).observations[::7]
    assert saved(loaded) == saved(agent)
    assert np.array_equal(loaded.predict(probes)[0], agent.predict(probes)[0])
    assert np.array_equal(loaded.log_psi(probes), agent.log_psi(probes))
    assert (loaded.temperature, loaded.gamma) == (agent.temperature, agent.gamma)
    assert np.array_equal(loaded.refit().log_psi(probes), agent.refit().log_psi(probes))


def test_numpy_alone_reads_the_transitions():
    agent = RKHSPI(env=Reach())
    agent.observe([[0, 0], [1, 0.1]], [[2.5], [-5]], [3, 4], [[1, 0.1], [2, 0.2]], [False, True])
    with np.load(io.BytesIO(saved(agent))) as file:
        arrays = {name.removeprefix("transitions/"): file[name].tolist() for name in file if "transitions/" in name}
        assert json.loads(file["manifest.json"])["version"] == 3 and file["spaces/action/high"] == 5
    assert np.isnan([arrays.pop("action_means"), arrays.pop("action_stds")]).all()
    assert arrays == {
        "observations": [[0, 0], [1, 0.1]],
        "actions": [[0.5], [-1]],
        "rewards": [3, 4],
        "next_observations": [[1, 0.1], [2, 0.2]],
        "episode_starts": [True, False],
        "terminated": [False, True],
        "truncated": [False, False],
        "actors": [0, 0],
    }


def test_every_setting_is_saved():
    assert set(SETTINGS) == {field.name for field in fields(Settings)}


def test_an_unknown_warm_start_is_dropped_and_the_agent_refits(trained):
    agent = RKHSPI.load(edited(saved(trained), "warm_start", kind="later"), Reach())
    assert "warm_start" not in json.loads(members(saved(agent))["manifest.json"])
    assert np.array_equal(agent.predict(PROBES)[0], trained.predict(PROBES)[0])
    assert np.mean([agent.explore(PROBES[0]) for _ in range(400)]) == pytest.approx(agent.predict(PROBES[0])[0][0], 0.2)
    assert agent.learn(20).predict(PROBES)[0][:, 0] == pytest.approx(Reach().best_action(PROBES[:, 0], 0), abs=0.15)


def test_a_retargeted_agent_keeps_its_learned_control_cost_without_a_warm_start():
    def cost(states, step):
        return (states[:, 0] - 0.3) ** 2

    agent = RKHSPI(env=Centre(), seed=0).learn(200).retarget(cost)
    again = RKHSPI.load(edited(saved(agent), "warm_start", version=99), cost=cost).refit()
    assert again.predict(PROBES[:, :1])[0] == pytest.approx(agent.predict(PROBES[:, :1])[0], abs=0.05)


@pytest.mark.parametrize(("part", "change"), [("policy", "kind"), ("policy", "version"), ("settings", "later")])
def test_an_unknown_policy_or_setting_asks_for_an_upgrade(trained, part, change):
    with pytest.raises(ValueError, match="upgrade"):
        RKHSPI.load(edited(saved(trained), part, **{change: 99}))


def test_a_missing_array_is_noticed(trained):
    kept = {name: content for name, content in members(saved(trained)).items() if "control_cost" not in name}
    with pytest.raises(ValueError, match="not those that it lists"):
        RKHSPI.load(zipped(kept))


def test_a_policy_shorter_than_the_horizon_is_refused(trained):
    with pytest.raises(ValueError, match="do not fit"):
        RKHSPI.load(edited(saved(trained), "problem", horizon=11))


def test_an_agent_over_the_size_limit_is_not_written(trained, tmp_path, monkeypatch):
    monkeypatch.setattr("rkhs_pi_agent.storage.archive.LIMITS", SizeLimits(arrays=10_000))
    with pytest.raises(ValueError, match="too large"):
        trained.save(tmp_path / "model")
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize(("make_env", "probes"), [(Reach, PROBES), (Centre, PROBES[:, :1])])
def test_learning_resumes_to_the_same_result(make_env, probes, tmp_path):
    RKHSPI(env=make_env(), seed=0).learn(140).save(tmp_path / "a é" / "half")
    resumed = RKHSPI.load(tmp_path / "a é" / "half.zip", make_env()).learn(120, reset_num_timesteps=False)
    unbroken = RKHSPI(env=make_env(), seed=0).learn(260)
    assert resumed.num_timesteps == 260
    assert np.array_equal(resumed.predict(probes)[0], unbroken.predict(probes)[0])


def test_an_untrained_agent_round_trips():
    file = io.BytesIO()
    RKHSPI(env=Reach()).save(file)
    assert RKHSPI.load(file).predict([1, 0])[0] == 0


def test_a_small_buffer_size_on_load_keeps_the_policy(valid):
    lean, whole = RKHSPI.load(io.BytesIO(valid), buffer_size=1), RKHSPI.load(io.BytesIO(valid))
    assert np.array_equal(lean.predict(PROBES)[0], whole.predict(PROBES)[0])


def test_load_on_an_instance_warns(trained):
    with pytest.warns(UserWarning, match="instance unchanged"):
        trained.load(FIXTURES / "v1-log")


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(FileNotFoundError, match="no model file"):
        RKHSPI.load(tmp_path / "nothing")


def test_a_pickled_array_is_refused_and_not_run(valid, tmp_path):
    class Trap:
        def __reduce__(self):
            return Path.touch, (tmp_path / "ran",)

    array = io.BytesIO()
    np.save(array, np.array([Trap()]), allow_pickle=True)
    with pytest.raises(ValueError, match="pickled"):
        RKHSPI.load(with_array(valid, array.getvalue()))
    assert not (tmp_path / "ran").exists()


def test_foreign_newer_and_oversized_files_are_refused(valid):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": (10**12,)})
    for file, message in (
        (io.BytesIO(b"hello"), "not a zip"),
        (zipped({"policy.pth": b""}), "Stable-Baselines3"),
        (edited(valid, None, version=4), "upgrade"),
        (edited(valid, None, content=[], spaces=[]), "do not fit"),
        (zipped(members(valid) | {"manifest.json": b"[" * 10**6}), "corrupted"),
        (with_array(valid, header.getvalue()), "claims shape"),
        (with_array(valid, bytes(65 * 2**20), zipfile.ZIP_DEFLATED), "over the limit"),
    ):
        with pytest.raises(ValueError, match=message):
            RKHSPI.load(file)


@given(st.floats(0, 1, exclude_max=True))
def test_a_truncated_file_is_refused(valid, share):
    with pytest.raises(ValueError, match="cannot load"):
        RKHSPI.load(io.BytesIO(valid[: int(share * len(valid))]))


@settings(max_examples=150)
@given(st.integers(-200, 200) | st.integers(0, 10**6), st.integers(1, 255))
def test_a_changed_byte_is_refused_or_harmless(valid, place, change):
    damaged = bytearray(valid)
    damaged[place % len(valid)] ^= change
    try:
        agent = RKHSPI.load(io.BytesIO(damaged))
    except ValueError as error:
        assert "cannot load" in str(error)
    else:
        assert np.array_equal(agent.predict(PROBES)[0], RKHSPI.load(io.BytesIO(valid)).predict(PROBES)[0])


@settings(max_examples=100)
@given(st.randoms(use_true_random=False), st.sampled_from([None, -1, 10**12, "x", [], {}, [10**9, 10**9]]))
def test_an_edited_manifest_is_refused_or_acts(valid, random, value):
    manifest = node = json.loads(members(valid)["manifest.json"])
    while True:
        key = random.choice(list(node) if isinstance(node, dict) else range(len(node)))
        if not (isinstance(node[key], dict | list) and node[key]):
            break
        node = node[key]
    node[key] = value
    try:
        agent = RKHSPI.load(zipped(members(valid) | {"manifest.json": json.dumps(manifest)}))
    except ValueError as error:
        assert "cannot load" in str(error)
    else:
        assert agent.predict(agent.observation_space.sample())[0].shape == (1,)


def test_a_write_that_runs_out_of_room_keeps_the_old_file(valid, tmp_path):
    script = """
import resource, sys
from rkhs_pi_agent import RKHSPI
from rkhs_pi_agent.storage.archive import SizeLimits
agent = RKHSPI.load(sys.argv[1])
resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000))
agent.save(sys.argv[1])
"""
    (tmp_path / "model.zip").write_bytes(valid)
    assert (
        b"OSError" in subprocess.run([sys.executable, "-c", script, tmp_path / "model.zip"], capture_output=True).stderr
    )
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [valid]
