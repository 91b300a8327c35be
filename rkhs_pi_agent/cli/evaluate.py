"""`rkhs-pi evaluate`."""

import argparse
import json
from pathlib import Path

from rkhs_pi_agent.cli.arguments import add_wrapper_option, named_wrappers, whole
from rkhs_pi_agent.cli.control_options import BASELINE_HELP
from rkhs_pi_agent.experiments.baselines.algorithms import AGENT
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
    add("--baseline", metavar="MODULE:NAME", help=f"to compare with (default: the run's own): {BASELINE_HELP}")
    add("--on-model", action="store_true", help="compare on models of the run's transitions, and step no environment")
    add_wrapper_option(parser, "around each run's own, unless it has the same")


def execute(options: argparse.Namespace) -> None:
    from rkhs_pi_agent.cli.evaluation import compare, comparison_table, evaluate, record_video
    from rkhs_pi_agent.cli.plots import draw_comparisons, draw_evaluations

    runs = list(map(Run.read, options.runs))
    for run in runs:
        run.wrappers += [each for each in named_wrappers(options.wrapper) if each not in run.wrappers]
    pairs = list(zip(options.runs, runs, strict=True))
    if options.json and options.json.name in RUN_FILES and holds_run(options.json.parent):
        raise ValueError(f"--json {str(options.json)!r} would overwrite part of a run: choose another name")
    if options.on_model and options.video:
        raise ValueError("--on-model steps no environment, so there is nothing to film: leave out --video")
    if options.baseline and all(run.algo != AGENT for run in runs):
        raise ValueError(f"--baseline is compared with runs of {AGENT}, and none is given: leave it out")
    if options.video or any("render_mode" in run.env_kwargs for run in runs):
        enable_rendering()
    else:
        disable_rendering()
    comparisons = [compare(*pair, options.baseline, options.on_model, options.episodes) for pair in pairs]
    evaluations = [] if options.on_model else [evaluate(*pair, options.episodes) for pair in pairs]
    summaries = [evaluation.summary() for evaluation in evaluations] or [{"run": str(each)} for each in options.runs]
    if evaluations:
        print(comparison_table(evaluations))
    for summary, comparison in zip(summaries, comparisons, strict=True):
        if comparison:
            print(f"\n{printable(summary['run'])}, against the baseline:\n{comparison}")
            summary["comparison"] = comparison.summary()
    if options.json:
        write_text(options.json, json.dumps(summaries, indent=2) + "\n")
    folder = options.plots or options.runs[0]
    for path in [
        *(draw_evaluations(evaluations, folder) if evaluations else ()),
        *draw_comparisons(comparisons, folder),
    ]:
        print(f"Wrote {printable(str(path))}")
    for evaluation in evaluations if options.video else ():
        print(f"Wrote {printable(str(record_video(evaluation)))}")
