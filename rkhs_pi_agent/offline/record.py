"""`fit.json`: the columns and the figures of a fit, beside its model file."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path

from rkhs_pi_agent.numerics.arrays import Array
from rkhs_pi_agent.offline.report import FitReport
from rkhs_pi_agent.offline.responses import Response
from rkhs_pi_agent.offline.tables.columns import Columns
from rkhs_pi_agent.storage.atomic import replacing

FIT_RECORD = "fit.json"


def write_record(directory: Path, columns: Columns, report: FitReport) -> None:
    def by_name(errors: Array) -> dict[str, float]:
        return dict(zip(report.names, errors.tolist(), strict=True))

    diagnosis, loops = report.diagnosis, report.loops
    record = {
        "columns": asdict(columns),
        "stride": report.stride,
        "period": report.period,
        "candidate": diagnosis.candidate,
        "earned": None,
        "trial_steps": diagnosis.trial_steps,
        "correction_trust": diagnosis.correction_trust if diagnosis.correction_trust >= 0 else None,
        "history": diagnosis.history,
        "dead_time": diagnosis.delay,
        "return": asdict(report.returns),
        "prediction_model": report.model,
        "prediction_errors": by_name(report.errors),
        "prediction_errors_by_model": {model: by_name(errors) for model, errors in report.model_errors.items()},
        "closed_loop": loops and {"fitted": _figures(loops.fitted), "logged": loops.logged and _figures(loops.logged)},
        "findings": report.findings,
        "trusted": not report.doubts(),
        "verdict": report.verdict(),
        "warnings": report.warnings(),
    }
    with replacing(directory / FIT_RECORD) as file:
        file.write(f"{json.dumps(record, indent=2, ensure_ascii=False)}\n".encode(errors="backslashreplace"))


def _figures(response: Response) -> dict[str, float | None]:
    return {name: value for name, value in vars(response).items() if name not in ("outputs", "actions")}


@dataclass(frozen=True)
class Recorded:
    """What an export repeats of a fit."""

    observations: list[str] | None = None
    actions: list[str] | None = None
    findings: tuple[str, ...] = ()  # the diagnosis's, and then the warnings
    period: float | None = None


def read_record(directory: Path) -> Recorded:
    """It is empty unless the directory holds a fit."""
    path = directory / FIT_RECORD
    if not path.is_file():
        return Recorded()
    try:
        record = json.loads(path.read_bytes())
        columns, findings = record["columns"], record.get("findings", []) + record.get("warnings", [])
        return Recorded(
            columns["observations"], columns["actions"], tuple(findings), float(record.get("period") or 0) or None
        )
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError(f"cannot read {str(path)!r} ({error!r}): undo any edit, or fit again") from error
