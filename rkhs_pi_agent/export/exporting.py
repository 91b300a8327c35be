"""Converting a policy, checking the result on the buffer's observations, and only then writing it."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from rkhs_pi_agent.export.c_source import BANNER, CSource
from rkhs_pi_agent.export.conversion import RegressedPolicy, exportable, flatten
from rkhs_pi_agent.export.distillation import PredictedReturns, predicted_returns
from rkhs_pi_agent.export.flat_policy import FlatPolicy
from rkhs_pi_agent.export.interface import Interface
from rkhs_pi_agent.export.onnx_graph import onnx_model
from rkhs_pi_agent.export.runtimes import Runtime, c_runtime, onnx_runtime
from rkhs_pi_agent.numerics.arrays import Array, evenly
from rkhs_pi_agent.storage.atomic import replacing
from rkhs_pi_agent.storage.files import user_path
from rkhs_pi_agent.training.learner import Learner

TOLERANCE = 1e-3  # of the action's range
MAX_CHECKED = 20_000


@dataclass(frozen=True)
class ExportReport:
    """`str` gives it in words."""

    paths: tuple[Path, ...]
    checked_by: str
    checked: int  # observations
    error: float  # the largest, as a share of the action's range
    is_distilled: bool  # if so, `error` is against the distilled policy and not against `predict`
    returns: PredictedReturns | None
    notes: tuple[str, ...]

    def __str__(self) -> str:
        reference = "the distilled policy" if self.is_distilled else "predict"
        lines = [
            f"Wrote {' and '.join(repr(str(path)) for path in self.paths)}.",
            f"On {self.checked:,} buffered observations, {self.checked_by} matches {reference} to {self.error:.0e} of "
            "the action range.",
            *self.notes,
        ]
        if self.is_distilled:
            unknown = "To predict what that costs, export from Python after RKHSPI.load(path, cost=...)."
            lines.append(str(self.returns or unknown))
        return "\n".join(lines)


@dataclass(frozen=True)
class _Draft:
    files: dict[Path, bytes]
    runtime: Runtime
    runtime_name: str


def export_policy(
    learner: Learner,
    path: str | os.PathLike[str],
    observation_names: Sequence[str] | None = None,
    action_names: Sequence[str] | None = None,
    normalised: bool = False,
) -> ExportReport:
    """`normalised` says that `predict` takes VecNormalize's observations. The export never does."""
    path, solution, spaces = user_path(path), learner.solution, learner.problem.spaces
    draft_of = {".onnx": _onnx_draft, ".c": _c_draft}.get(path.suffix.lower())
    if draft_of is None:
        raise ValueError(f"{str(path)!r} names no format: end it in .onnx or .c")
    if solution is None:
        raise ValueError("the agent has no policy to export yet: call learn(), or observe() and refit()")
    if solution.controller.has_memory:
        raise ValueError("a controller with memory cannot be exported: use predict, or fit with history=0")
    policy = exportable(solution.policy)
    distilled = policy if isinstance(policy, RegressedPolicy) and policy.is_distilled else None
    flat = flatten(policy, learner.problem, solution.controller.clock)
    interface = Interface.of(spaces, observation_names, action_names, _notes(flat, bool(distilled), normalised))
    draft = draft_of(flat, interface, path)

    observations = learner.buffer.transitions.observations[evenly(len(learner.buffer), MAX_CHECKED)]
    batches = np.array_split(observations, 1 + len(observations) // 1_000)
    actions = spaces.from_env(np.vstack([draft.runtime(batch) for batch in batches]))
    expected = solution.controller.by_step(policy.act, learner.problem.states(observations), observations)
    expected *= spaces.action_radius > 0
    error = float(np.abs(actions - expected).max() / 2)
    if not error <= TOLERANCE:
        raise ValueError(_why_inexact(error, observations, interface))
    returns = predicted_returns(learner, distilled) if distilled else None

    for each, content in draft.files.items():
        with replacing(each) as file:
            file.write(content)
    paths = tuple(draft.files)
    return ExportReport(paths, draft.runtime_name, len(observations), error, bool(distilled), returns, interface.notes)


def _onnx_draft(flat: FlatPolicy, interface: Interface, path: Path) -> _Draft:
    model = onnx_model(flat, interface)
    return _Draft({path: model}, onnx_runtime(model), "onnxruntime")


def _c_draft(flat: FlatPolicy, interface: Interface, path: Path) -> _Draft:
    code = CSource(flat, interface, path.stem)
    files = {path: code.source().encode(), path.with_suffix(".h"): code.header().encode()}
    for each in files:
        if each.is_file() and each.stat().st_size and not each.read_bytes().startswith(BANNER.encode()):
            raise ValueError(f"{str(each)!r} exists and is not an earlier export: choose another name, or delete it")
    with TemporaryDirectory() as directory:
        source = Path(directory) / f"{path.stem}.c"
        for each, content in zip((source, source.with_suffix(".h")), files.values(), strict=True):
            each.write_bytes(content)
        try:
            return _Draft(files, c_runtime(source, code.function, len(interface.actions)), "the compiled C")
        except OSError as error:
            return _Draft(files, flat, f"the same arithmetic in NumPy ({error})")


def _notes(flat: FlatPolicy, distilled: bool, normalised: bool) -> list[str]:
    notes = []
    if schedule := flat.schedule:
        notes.append(
            f"Entry {schedule.time_index} of the observation is the time: {schedule.clock.origin:g} at the first of "
            f"{len(schedule.bases):,} steps, and {schedule.clock.tick:g} more at each."
        )
    if normalised:
        notes.append("It takes the environment's observations as they are, without VecNormalize's scaling.")
    if distilled:
        notes.append("The policy is distilled: predict looks one step ahead, and this is a regression on its actions.")
    return notes


def _why_inexact(error: float, observations: Array, interface: Interface) -> str:
    spreads = observations.std(axis=0)
    rounding = np.abs(observations).max(axis=0) * np.finfo(np.float32).eps / np.where(spreads > 0, spreads, np.inf)
    entry = int(rounding.argmax())
    cause = "the policy is too steep for float32: fit it with a lower rank, or use predict"
    if rounding[entry] > TOLERANCE / 100:
        cause = (
            f"{interface.observations[entry]!r} varies by {spreads[entry]:.2g} around "
            f"{observations[:, entry].mean():.6g}, which float32 cannot resolve: subtract that offset, and fit again"
        )
    return f"nothing was written, as the export would be off by {error:.2g} of the action range; {cause}"
