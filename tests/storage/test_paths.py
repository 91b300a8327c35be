"""Where a file goes, what it keeps, and who else may be writing there."""

import errno
import os
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import gymnasium as gym
import pytest
from toys import Reach

from rkhs_pi_agent import RKHSPI
from rkhs_pi_agent.cli import main
from rkhs_pi_agent.storage import atomic, locks

TRAIN = ["train", "--env", "toys:Reach-v0", "--steps", "20", "--checkpoints", "1", "--quiet"]


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def agent():
    return RKHSPI(env=Reach(), seed=7).observe([0, 0], [1], 0, [1, 0.1])


def names():
    return sorted(map(str, Path().rglob("*")))


@pytest.mark.parametrize("name", ["model", "models/", "a/b.v2", "~old", "é [1]*", "x" * 251])
def test_a_file_is_found_under_the_name_that_saved_it(agent, name):
    agent.save(name)
    assert RKHSPI.load(name).seed == 7


def test_a_buffer_is_found_likewise(agent):
    agent.save_replay_buffer("buffers/")
    (other := RKHSPI(env=Reach())).load_replay_buffer("buffers/")
    assert other.replay_buffer.size() == 1 and names() == ["buffers.pkl"]


def test_a_tilde_is_the_home_folder(agent, tmp_path, monkeypatch):
    agent.save(tmp_path / "~" / "earlier")
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    agent.save("~/model")
    assert RKHSPI.load("~/model").seed == RKHSPI.load("~/earlier").seed == 7
    assert [main([*TRAIN, "--out=~/run"]) for _ in range(2)] == [0, 2]
    assert {"home/model.zip", "home/run/model.zip", "home/run/run.json"} <= set(names())
    assert [name for name in names() if "~" in name] == ["~", "~/earlier.zip"]


def test_saving_keeps_permissions_and_links(agent):
    Path("private.zip").touch(0o600)
    Path("link.zip").symlink_to("private.zip")
    agent.save("link.zip")
    assert Path("link.zip").is_symlink() and Path("private.zip").stat().st_mode & 0o777 == 0o600
    assert RKHSPI.load("private.zip").seed == 7


def test_a_pipe_is_written_to_and_not_replaced():
    os.mkfifo("pipe")
    with os.fdopen(os.open("pipe", os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        with atomic.replacing(Path("pipe")) as file:
            file.write(b"figures")
        assert reader.read() == b"figures"


@pytest.mark.parametrize(("name", "advice"), [(".", "add a name"), ("file/model", "check the path")])
def test_a_path_that_can_name_no_file(agent, name, advice):
    Path("file").touch()
    with pytest.raises((OSError, ValueError), match=advice):
        agent.save(name)


@pytest.mark.parametrize("root", ["all/parts", "all"])
def test_a_file_that_was_unpacked_and_zipped_again_loads(agent, root):
    agent.save("model")
    shutil.unpack_archive("model.zip", "all/parts")
    Path("all/__MACOSX/parts").mkdir(parents=True)
    for extra in ("all/parts/.DS_Store", "all/__MACOSX/parts/._manifest.json"):
        Path(extra).touch()
    assert RKHSPI.load(shutil.make_archive("again", "zip", root)).replay_buffer.size() == 1


def test_the_next_save_removes_a_killed_ones_draft_and_spares_a_live_one(agent):
    script = f"""
import os, pathlib, sys, types
for name, folder in (("rkhs_pi_agent", {str(Path(atomic.__file__).parents[1])!r}),
                     ("rkhs_pi_agent.storage", {str(Path(atomic.__file__).parent)!r})):
    sys.modules[name] = types.ModuleType(name)  # to spare the import of the whole agent
    sys.modules[name].__path__ = [folder]
from rkhs_pi_agent.storage.atomic import replacing
with replacing(pathlib.Path("model.zip")):
    os._exit(9)
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == 9 and len(names()) == 1
    with atomic.replacing(Path("model.zip")) as slower:
        agent.save("model.zip")
        slower.write(b"last")
    assert names() == ["model.zip"] and Path("model.zip").read_bytes() == b"last"


class Rival(Reach):
    """Starts a second training on the same folder before the first has saved anything."""

    statuses = ()

    def step(self, action):
        Rival.statuses = Rival.statuses or [main([*TRAIN, "--out", "run", *extra]) for extra in ([], ["--resume"])]
        return super().step(action)


gym.register("Rival-v0", Rival)


def test_two_trainings_cannot_share_a_folder(capsys):
    assert main([*TRAIN, "--env", "Rival-v0", "--out", "run"]) == 0
    assert Rival.statuses == [2, 2] and "another command is writing" in capsys.readouterr().err
    assert names() == ["run", "run/curve.csv", "run/model.zip", "run/run.json"]


def test_a_refused_training_leaves_no_folder():
    assert main([*TRAIN, "--env", "Nope-v0", "--out", "runs/new"]) == 2 and names() == []


def test_a_file_system_without_locks_still_takes_a_run(monkeypatch):
    def flock(*_):
        raise OSError(errno.ENOLCK, "no locks")

    monkeypatch.setattr("fcntl.flock", flock)
    assert main([*TRAIN, "--out", "run"]) == 0 and len(names()) == 4


@pytest.mark.parametrize("refusals", [2, 99])
def test_on_windows_a_save_waits_for_a_reader_and_then_names_it(agent, monkeypatch, refusals):
    left, replace = iter(range(refusals)), Path.replace

    def replace_unless_open(draft, target):
        if next(left, None) is not None:
            raise PermissionError(errno.EACCES, "Access is denied")
        return replace(draft, target)

    for module in (atomic, locks):
        monkeypatch.setattr(module, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setitem(sys.modules, "msvcrt", SimpleNamespace(locking=lambda *_: None, LK_NBLCK=2))
    monkeypatch.setattr(atomic, "WAITS", (0, 0, 0))
    monkeypatch.setattr(Path, "replace", replace_unless_open)
    if refusals == 2:
        agent.save("model")
        assert names() == ["model.zip"]
    else:
        with pytest.raises(PermissionError, match="close any program"):
            agent.save("model")
        assert names() == []
