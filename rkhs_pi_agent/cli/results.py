"""`rkhs-pi results`."""

import argparse
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from time import monotonic

from rkhs_pi_agent.cli import suite
from rkhs_pi_agent.cli.arguments import positive
from rkhs_pi_agent.cli.parallel import add_first_seed_option, add_seed_options
from rkhs_pi_agent.experiments.measuring import Call
from rkhs_pi_agent.experiments.results import page, provenance, published
from rkhs_pi_agent.experiments.results.section import Groups, Section, Setup
from rkhs_pi_agent.experiments.results.series import missing, run_and_save
from rkhs_pi_agent.experiments.suite.run import run_agent
from rkhs_pi_agent.experiments.tables import format_table, printable

PAGE, README, BASELINES = Path("docs/results.md"), Path("README.md"), Path("docs/benchmark")
PUBLISHED, TRIALS = BASELINES / "agent", Path("runs/results")


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "example: rkhs-pi results suite plants --seeds 1"
    add, instead = parser.add_argument, parser.add_mutually_exclusive_group().add_argument
    add("sections", nargs="*", metavar="SECTION", help="those to run, in this order (default: all)")
    instead("--list", action="store_true", help="run nothing: list the sections, and the runs that they lack")
    instead("--render", action="store_true", help="run nothing: write the page from what is saved")
    add("--refresh", action="store_true", help="also run again what another commit measured, except the baselines")
    add_seed_options(parser, seeds=None, out=f"{PUBLISHED}; {TRIALS} under --first-seed or --budget-scale")
    parser.set_defaults(out=None)
    add_first_seed_option(parser)
    add("--budget-scale", type=positive, default=1.0, metavar="F", help="a factor on the suites' steps (default: 1)")
    add(
        "--page",
        type=Path,
        metavar="FILE",
        help=f"(default: {PAGE}, with the README's summary; in --out under --first-seed or --budget-scale)",
    )


def execute(options: argparse.Namespace) -> None:
    if not BASELINES.is_dir():
        raise ValueError(f"the baselines' results are in {str(BASELINES)!r}: run this at the top of a checkout")
    options.out = options.out or (TRIALS if _is_trial(options) else PUBLISHED)
    sections = published.sections(Setup(options.out, BASELINES, _groups(), options.first_seed, options.budget_scale))
    if unknown := [name for name in options.sections if name not in sections]:
        raise ValueError(f"there is no section {unknown[0]!r}: choose from {', '.join(sections)}")
    commit = provenance.commit()
    due = {
        name: missing(sections[name].series().values(), options.seeds, commit if options.refresh else None)
        for name in options.sections or sections
    }
    if options.list:
        rows = [[name, str(len(calls)), sections[name].title] for name, calls in due.items()]
        print(format_table(["section", "runs to make", "title"], rows))
        return
    failures = 0
    if not options.render:
        for alone in (False, True):
            calls = {path: call for name in due if sections[name].alone == alone for path, call in due[name].items()}
            failures += _run(calls, 1 if alone else options.jobs, commit)
    _write(list(sections.values()), options)
    if failures:
        raise ValueError(f"{failures} of the runs failed, as listed above. The same command tries them again")


def _is_trial(options: argparse.Namespace) -> bool:
    return bool(options.first_seed or options.budget_scale != 1)


def _groups() -> Groups:
    scored = {"suite": suite.SUITE, "held-out": suite.HELD_OUT, **suite.SCORED_GROUPS}
    run = partial(run_agent, beside_sac=False)
    return {**{name: (run, tasks) for name, tasks in scored.items()}, **suite.PLANT_GROUPS}


def _run(calls: Mapping[Path, Call], jobs: int, commit: str) -> int:
    """Prints a line as each run ends, and counts the failures."""
    failures, began = 0, monotonic()
    for count, (path, error) in enumerate(run_and_save(calls, jobs, commit), 1):
        outcome = f"FAILED {path}: {error!r}" if error else f"saved {path}"
        print(f"{count} of {len(calls)}, after {(monotonic() - began) / 60:.1f} min: {printable(outcome)}", flush=True)
        failures += bool(error)
    return failures


def _write(sections: Sequence[Section], options: argparse.Namespace) -> None:
    if not any(map(page.is_measured, sections)):
        raise ValueError(f"{str(options.out)!r} holds no results, so no page was written: run a section first")
    path = options.page or (options.out / PAGE.name if _is_trial(options) else PAGE)
    page.write_page(sections, path)
    if path == PAGE:
        page.update_readme(sections, README)
    print(f"Wrote {printable(str(path))}")
