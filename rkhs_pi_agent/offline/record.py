"""`fit.json`: the columns and the figures of a fit, beside its model file."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path

from rkhs_pi_agent.offline.report import FitReport
from rkhs_pi_agent.offline.tables.columns import Columns
from rkhs_pi_agent.storage.atomic import replacing

FIT_RECORD = "fit.json"


def write_record(directory: Path, columns: Columns, report: FitReport) -> None:
    record = {
        "columns": asdict(columns),
        "return": asdict(report.returns),
        "prediction_errors": dict(zip(report.names, report.errors.tolist(), strict=True)),
        "findings": report.diagnosis.findings(),
        "warnings": report.warnings(),
    }
    with replacing(directory / FIT_RECORD) as file:
        file.write(f"{json.dumps(record, indent=2, ensure_ascii=False)}\n".encode(errors="backslashreplace"))


@dataclass(frozen=True)
class Recorded:
    """What an export repeats of a fit."""

    observations: list[str] | None = None
    actions: list[str] | None = None
    findings: tuple[str, ...] = ()  # the diagnosis's, and then the warnings


def read_record(directory: Path) -> Recorded:
    """It is empty unless the directory holds a fit."""
    path = directory / FIT_RECORD
    if not path.is_file():
        return Recorded()
    try:
        record = json.loads(path.read_bytes())
        columns, findings = record["columns"], record.get("findings", []) + record.get("warnings", [])
        return Recorded(columns["observations"], columns["actions"], tuple(findings))
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError(f"cannot read {str(path)!r} ({error!r}): undo any edit, or fit again") from error
