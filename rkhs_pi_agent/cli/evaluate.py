"""`rkhs-pi evaluate`."""

import argparse
import json
from pathlib import Path

from rkhs_pi_agent.cli.arguments import whole
from rkhs_pi_agent.experiments.rendering import disable_rendering, enable_rendering
from rkhs_pi_agent.experiments.tables import printable
from rkhs_pi_agent.storage.runs import RUN_FILES, Run, holds_run, write_text

SUMMARY = "Score runs on the same seeded episodes: a table and pictures."


def add_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("runs", nargs="+", type=Path, metavar="DIR", help="run directories")
    add("--episodes", type=whole(1), default=100, metavar="N", help="(default: 100)")
    add("--json", type=Path, metavar="FILE", help="also write the figures there")
    add("--plots", type=Path, metavar="DIR", help="where the pictures go (default: the first run's directory)")
    add("--video", action="store_true", help="film each run's first episode, into its directory")


def execute(options: argparse.Namespace) -> None:
    from rkhs_pi_agent.cli.evaluation import comparison_table, evaluate, record_video
    from rkhs_pi_agent.cli.plots import draw_evaluations

    runs = list(map(Run.read, options.runs))
    if options.json and options.json.name in RUN_FILES and holds_run(options.json.parent):
        raise ValueError(f"--json {str(options.json)!r} would overwrite part of a run: choose another name")
    if options.video or any("render_mode" in run.env_kwargs for run in runs):
        enable_rendering()
    else:
        disable_rendering()
    evaluations = [evaluate(directory, options.episodes) for directory in options.runs]
    print(comparison_table(evaluations))
    if options.json:
        write_text(options.json, json.dumps([evaluation.summary() for evaluation in evaluations], indent=2) + "\n")
    for path in draw_evaluations(evaluations, options.plots or options.runs[0]):
        print(f"Wrote {printable(str(path))}")
    for evaluation in evaluations if options.video else ():
        print(f"Wrote {printable(str(record_video(evaluation)))}")
