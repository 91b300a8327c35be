"""`rkhs-pi export`."""

import argparse
from pathlib import Path

from rkhs_pi_agent import RKHSPI
from rkhs_pi_agent.experiments.baselines.algorithms import AGENT
from rkhs_pi_agent.offline.record import Recorded, read_record
from rkhs_pi_agent.storage.runs import MODEL, RECORD, Run

SUMMARY = "Write an agent's controller as ONNX or C99, and check it on the buffered episodes."


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "example: rkhs-pi export runs/plant --out policy.c"
    add = parser.add_argument
    add("run", type=Path, metavar="RUN", help="the --out of fit or train, or a file from save()")
    add("--out", type=Path, required=True, metavar="FILE", help="NAME.onnx, or NAME.c, which comes with NAME.h")


def execute(options: argparse.Namespace) -> None:
    source = options.run
    if source.is_dir():
        if (source / RECORD).is_file() and (algorithm := Run.read(source).algo) != AGENT:
            raise ValueError(f"{str(source)!r} is a run of {algorithm}: only those of {AGENT} can be exported")
        if not (source / MODEL).is_file():
            raise ValueError(f"no model in {str(source)!r}: give a directory that was the --out of fit or train")
        source = source / MODEL
    fit, agent = read_record(source.parent) if source.name == MODEL else Recorded(), RKHSPI.load(source)
    report = agent.export(
        options.out,
        observation_names=fit.observations,
        action_names=fit.actions,
        findings=fit.findings,
        period=fit.period,
    )
    print(report)
