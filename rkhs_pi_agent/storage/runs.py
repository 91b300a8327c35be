"""A run directory: the model, its settings and versions, and its learning curve."""

import csv
import io
import json
import platform
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import gymnasium as gym

from rkhs_pi_agent.extras import require
from rkhs_pi_agent.interop.environments import make_environment
from rkhs_pi_agent.interop.named_wrappers import Named, wrapped
from rkhs_pi_agent.storage.atomic import remove_abandoned_drafts, replacing
from rkhs_pi_agent.storage.locks import lock_file

RUN_FILES = RECORD, MODEL, CURVE = "run.json", "model.zip", "curve.csv"
LOCK = ".lock"
PACKAGES = (
    "rkhs-pi-agent",
    "gymnasium",
    "numpy",
    "scipy",
    "stable-baselines3",
    "sb3-contrib",
    "torch",
    "pybullet",
    "mujoco",
    "dm-control",
    "panda-gym",
)
SUITE_MODULES = (("shimmy:dm_control/", "dm_control"), ("shimmy:", "shimmy"), ("panda_gym:", "panda_gym"))
CURVE_COLUMNS = ("steps", "cpu_seconds", "mean_return")


@dataclass
class Run:
    env: str
    algo: str
    seed: int
    steps: int
    env_kwargs: dict[str, Any] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)
    steps_done: int = 0
    cpu_seconds: float = 0.0
    curve: list[dict[str, float]] = field(default_factory=list)
    versions: dict[str, str] = field(default_factory=dict)
    wrappers: list[Named] = field(default_factory=list)

    def make_env(self, **extra: Any) -> gym.Env[Any, Any]:
        for prefix, module in SUITE_MODULES:
            if self.env.startswith(prefix):
                require(module, "suite")
        try:
            env = make_environment(self.env, **self.env_kwargs | extra)
        except TypeError as error:
            cause = str(error).partition(" was raised from")[0]
            raise ValueError(f"cannot make {self.env}: {cause}; correct --env-kwargs") from error
        return wrapped(env, self.wrappers)

    def write(self, directory: Path) -> None:
        table = io.StringIO()
        writer = csv.DictWriter(table, CURVE_COLUMNS)
        writer.writeheader()
        writer.writerows(self.curve)
        write_text(directory / RECORD, json.dumps(asdict(self), indent=2) + "\n")
        write_text(directory / CURVE, table.getvalue())

    @classmethod
    def read(cls, directory: Path) -> "Run":
        path = directory / RECORD
        if not path.is_file():
            raise ValueError(f"no run in {str(directory)!r}: give a directory that was the --out of train")
        try:
            run = cls(**json.loads(path.read_bytes()))
            run.seed, run.steps, run.steps_done = int(run.seed), int(run.steps), int(run.steps_done)
            run.cpu_seconds = float(run.cpu_seconds)
            run.wrappers = [{"name": str(each["name"]), "keywords": dict(each["keywords"])} for each in run.wrappers]
        except (KeyError, TypeError, ValueError) as error:
            raise ValueError(f"cannot read {str(path)!r} ({error}): undo any edit, or train again") from error
        return run


def holds_run(directory: Path) -> bool:
    return any((directory / name).exists() for name in RUN_FILES)


@contextmanager
def sole_writer(directory: Path) -> Iterator[None]:
    """Keeps other commands out of `directory`. It is made if need be, and removed again if nothing was written."""
    if directory.exists() and not directory.is_dir():
        raise ValueError(f"{str(directory)!r} is a file: give --out a directory")
    made = [each for each in (directory, *directory.parents) if not each.exists()]
    directory.mkdir(parents=True, exist_ok=True)
    try:
        with lock_file(directory / LOCK) as held:
            if not held:
                raise ValueError(f"another command is writing to {str(directory)!r}: choose another --out, or wait")
            remove_abandoned_drafts(directory)
            yield
    finally:
        with suppress(OSError):
            for each in made:
                each.rmdir()


def write_text(path: Path, text: str) -> None:
    with replacing(path) as file:
        file.write(text.encode())


def installed_versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for package in PACKAGES:
        try:
            versions[package] = version(package)
        except PackageNotFoundError:
            continue
    return versions
