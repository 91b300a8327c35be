"""Converting a controller, checking the result along the buffer's episodes, and only then writing it."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from rkhs_pi_agent.export.c_header import header
from rkhs_pi_agent.export.c_memory import state_bytes
from rkhs_pi_agent.export.c_source import BANNER, CSource
from rkhs_pi_agent.export.checking import errors
from rkhs_pi_agent.export.conversion import flatten
from rkhs_pi_agent.export.distillation import PredictedReturns, predicted_returns
from rkhs_pi_agent.export.flat_controller import FlatController
from rkhs_pi_agent.export.interface import Interface
from rkhs_pi_agent.export.onnx_model import onnx_model
from rkhs_pi_agent.export.policy_conversion import RegressedPolicy, exportable
from rkhs_pi_agent.export.runtimes import CRuntime, GraphRuntime, Runtime
from rkhs_pi_agent.numerics.arrays import Array
from rkhs_pi_agent.storage.atomic import replacing
from rkhs_pi_agent.storage.files import user_path
from rkhs_pi_agent.training.learner import Learner

TOLERANCE = 1e-3  # of the action's range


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
    warnings: tuple[str, ...] = ()  # the findings that were passed in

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
        return "\n".join([*lines, *self.warnings])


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
    findings: Sequence[str] = (),
    period: float | None = None,
) -> ExportReport:
    """`normalised` says that `predict` takes VecNormalize's observations. The export never does."""
    path, solution, spaces = user_path(path), learner.solution, learner.problem.spaces
    draft_of = {".onnx": _onnx_draft, ".c": _c_draft}.get(path.suffix.lower())
    if draft_of is None:
        raise ValueError(f"{str(path)!r} names no format: end it in .onnx or .c")
    if solution is None:
        raise ValueError("the agent has no policy to export yet: call learn(), or observe() and refit()")
    policy, flat = exportable(solution.policy), flatten(solution.controller)
    distilled = policy if isinstance(policy, RegressedPolicy) and policy.is_distilled else None
    notes = _notes(flat, draft_of is _c_draft, bool(distilled), normalised, period)
    interface = replace(Interface.of(spaces, observation_names, action_names, findings), notes=notes)
    draft, transitions = draft_of(flat, interface, path), learner.buffer.transitions

    found = errors(draft.runtime, replace(solution.controller, policy=policy), transitions)
    if not (error := float(found.max())) <= TOLERANCE:
        raise ValueError(_why_inexact(error, transitions.observations, interface))
    returns = predicted_returns(learner, distilled) if distilled else None

    for each, content in draft.files.items():
        with replacing(each) as file:
            file.write(content)
    paths, name = tuple(draft.files), draft.runtime_name
    return ExportReport(paths, name, len(found), error, bool(distilled), returns, notes, interface.warnings)


def _onnx_draft(flat: FlatController, interface: Interface, path: Path) -> _Draft:
    model = onnx_model(flat, interface)
    return _Draft({path: model}, GraphRuntime.of_onnx(model, flat), "onnxruntime")


def _c_draft(flat: FlatController, interface: Interface, path: Path) -> _Draft:
    code = CSource(flat, path.stem)
    files = {path: str(code).encode(), path.with_suffix(".h"): header(code, interface).encode()}
    for each in files:
        if each.is_file() and each.stat().st_size and not each.read_bytes().startswith(BANNER.encode()):
            raise ValueError(f"{str(each)!r} exists and is not an earlier export: choose another name, or delete it")
    with TemporaryDirectory() as directory:
        source = Path(directory) / f"{path.stem}.c"
        for each, content in zip((source, source.with_suffix(".h")), files.values(), strict=True):
            each.write_bytes(content)
        try:
            return _Draft(files, CRuntime(source, code.prefix, flat.units.size, state_bytes(flat)), "the compiled C")
        except OSError as error:
            return _Draft(files, GraphRuntime.in_numpy(flat), f"the same arithmetic in NumPy ({error})")


def _notes(
    flat: FlatController, in_c: bool, distilled: bool, normalised: bool, period: float | None
) -> tuple[str, ...]:
    notes = [f"The sampling period is {period:.4g}, in seconds or in the log's own unit of time."] if period else []
    if flat.has_memory:
        use = "from a state that was initialised" if in_c else "with zeros as its memory, and then with next_memory"
        notes.append(f"The controller has memory: step it once in each sampling period, starting each run {use}.")
    if schedule := flat.policy.schedule:
        notes.append(
            f"Entry {schedule.time_index} of the observation is the time: {schedule.clock.origin:g} at the first of "
            f"{len(schedule.bases):,} steps, and {schedule.clock.tick:g} more at each."
        )
    if flat.units.choices:
        notes.append("Each entry of the action is a whole number: the option that predict takes when deterministic.")
    if normalised:
        notes.append("It takes the environment's observations as they are, without VecNormalize's scaling.")
    if distilled:
        notes.append("The policy is distilled: predict looks one step ahead, and this is a regression on its actions.")
    return tuple(notes)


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
