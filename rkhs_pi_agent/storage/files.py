"""Saving and loading by path or open file, with errors that name the file and the fix."""

import os
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import IO
from zipfile import is_zipfile

import numpy as np

from rkhs_pi_agent.data.spaces import Spaces
from rkhs_pi_agent.storage import archive, v1_migration
from rkhs_pi_agent.storage.atomic import replacing
from rkhs_pi_agent.storage.kinds import NewerFileError
from rkhs_pi_agent.storage.snapshot import Snapshot, read_snapshot, write_snapshot
from rkhs_pi_agent.storage.tree import flatten, unflatten

Location = str | PathLike[str] | IO[bytes]


def user_path(path: str | PathLike[str]) -> Path:
    """With a leading ~ as the home folder. Unlike `Path.expanduser`, it lets a file be named "~old"."""
    return Path(os.path.expanduser(path))  # noqa: PTH111


def save(snapshot: Snapshot, target: Location, suffix: str = ".zip") -> None:
    """`suffix` is added to a name that has none."""
    manifest, tree = write_snapshot(snapshot)
    if not isinstance(target, str | PathLike):
        archive.write(target, manifest, flatten(tree))
        return
    path = user_path(target)
    if path.name in ("", ".."):
        raise ValueError(f"{str(target)!r} is a folder: add a name for the file, as in {str(path / 'model')!r}")
    with replacing(path if path.suffix else path.with_suffix(suffix)) as file:
        archive.write(file, manifest, flatten(tree))


def load(source: Location, suffixes: Sequence[str] = (".zip",)) -> Snapshot:
    if not isinstance(source, str | PathLike):
        return _read(source, "the model file")
    for name in (user_path(source), Path(source)):  # earlier releases saved into a folder named ~
        for path in _candidates(name, suffixes):
            with path.open("rb") as file:
                return _read(file, repr(str(path)))
    raise FileNotFoundError(f"no model file at {str(source)!r}: give the path that was passed to save()")


def _candidates(name: Path, suffixes: Sequence[str]) -> list[Path]:
    """The files that `name` may mean, the likeliest first."""
    suffixed = [path for suffix in suffixes if (path := Path(f"{name}{suffix}")).is_file()]
    if name.is_file() and (name.suffix or not suffixed or _supersedes(name, suffixed[0])):
        return [name, *suffixed]
    return suffixed


def _supersedes(bare: Path, suffixed: Path) -> bool:
    """`save` adds ".zip" to a bare name, so a file of the bare name counts only if it was saved into later."""
    return is_zipfile(bare) and bare.stat().st_mtime_ns > suffixed.stat().st_mtime_ns


def _read(file: IO[bytes], name: str) -> Snapshot:
    try:
        manifest, arrays = archive.read(file)
    except ValueError as error:
        raise ValueError(f"cannot load {name}: {error}") from error
    try:
        if manifest["version"] == 1:
            manifest, arrays = v1_migration.migrate(manifest, arrays)
        snapshot = read_snapshot(manifest, unflatten(arrays))
        _check_usable(snapshot)
    except NewerFileError as error:
        raise ValueError(f"cannot load {name}: {error}; upgrade rkhs-pi-agent") from error
    except (ImportError, MemoryError, OSError, Warning):
        raise  # the installation's fault, not the file's
    except Exception as error:  # a manifest that was edited can fail in any way
        raise ValueError(
            f"cannot load {name}: its parts do not fit together ({error!r}); restore it from a copy"
        ) from error
    return snapshot


def _check_usable(snapshot: Snapshot) -> None:
    """Use each part once, so that a bad file fails here and not in the middle of an episode."""
    learner, problem = snapshot.learner, snapshot.learner.problem
    spaces = problem.spaces
    np.random.default_rng(0).bit_generator.state = snapshot.random_state
    Spaces.of(spaces.observation_space(), spaces.action.space())
    observations = np.zeros((1, spaces.observation_size))
    if snapshot.normalization:
        observations = snapshot.normalization.undo(observations)
    if snapshot.skill:
        snapshot.skill(problem.states(observations), 0)
    if len(learner.buffer):
        observations = learner.buffer.transitions.observations[:1]
    if learner.solution:
        controller = learner.controller
        states = controller.states(controller.seeing(None, observations, np.ones(1, bool)))
        actions = [learner.solution.policy.act(states, step) for step in range(problem.horizon or 1)]
        if not np.isfinite(spaces.to_env(np.vstack([*actions, controller.act(observations)]))).all():
            raise ValueError("its policy gives no finite action")
        controller.log_psi(states, observations)
