"""A replay buffer's file: a model file without a policy, under the suffix that Stable-Baselines3's scripts expect."""

from collections import Counter
from dataclasses import replace

import numpy as np

from rkhs_pi_agent.data.buffer import Buffer, Transitions
from rkhs_pi_agent.storage import files
from rkhs_pi_agent.storage.files import Location
from rkhs_pi_agent.storage.snapshot import Snapshot
from rkhs_pi_agent.training.learner import Learner


def save(snapshot: Snapshot, target: Location) -> None:
    old = snapshot.learner
    learner = Learner(old.problem, old.settings, old.seed, old.buffer, seen=old.seen)
    files.save(replace(snapshot, learner=learner, skill=None), target, ".pkl")


def new_transitions(source: Location, learner: Learner) -> list[Transitions]:
    """Those in the file that `learner` lacks. A loaded agent already holds its own, and must not count them twice."""
    try:
        saved = files.load(source, (".pkl", ".zip")).learner
    except ValueError as error:
        raise ValueError(
            f"{error}. If Stable-Baselines3 wrote it, it is a pickle, which RKHSPI never opens: if you trust it, call "
            "agent.observe_dataset(stable_baselines3.common.save_util.load_from_pkl(path))"
        ) from error
    learner.problem.spaces.check_same(saved.problem.spaces)
    held, new = Counter(_keys(learner.buffer)), []
    for row, key in enumerate(_keys(saved.buffer)):
        held[key] -= 1
        if held[key] < 0:
            new.append(row)
    return [saved.buffer.transitions[new]] if new else []


def _keys(buffer: Buffer) -> list[bytes]:
    if not len(buffer):
        return []
    data = buffer.transitions
    return [row.tobytes() for row in np.hstack([data.observations, data.actions, data.next_observations])]
