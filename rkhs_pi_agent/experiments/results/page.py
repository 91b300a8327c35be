"""The text of the page, and the summary that the README repeats."""

import re
from collections.abc import Sequence
from pathlib import Path

from rkhs_pi_agent.experiments.results.cells import MISSED, table
from rkhs_pi_agent.experiments.results.section import Section
from rkhs_pi_agent.experiments.results.series import Series, origins
from rkhs_pi_agent.storage.runs import write_text

README_SUMMARY = re.compile(r"(?<=<!-- rkhs-pi results -->\n).*?(?=<!-- end -->)", re.DOTALL)
READING = f"""\
- One set of defaults serves every problem. They were tuned on seeds from 100 up, but faults seen on lower seeds also
  led to fixes. Every problem here shaped the design, except those that are called held out.
- A figure is the median over seeds. The worst seed is in brackets, or in its own column.{MISSED} marks a missed target.
- A *candidate* is [the controller that won a run](algorithm.md#trials-and-selection): the sampled path integral, its
  closed form LQR, or the first with LQR near the operating point. A task with a horizon has only the path integral.
- A *finding* is a fault that [the diagnosis](trusting.md#findings) reports.
- Unless a section says otherwise, a run has one thread, and its CPU time counts the simulator. Rounding differs between
  processors, and so does the course of a seeded run.
- [How the results are measured](benchmark.md) defines the tasks and the figures, and credits the references."""


def write_page(sections: Sequence[Section], page: Path) -> None:
    parts = ["# Results", "<!-- Written by `rkhs-pi results`, from experiments/results/published.toml. -->"]
    parts += [_origin(sections), summary(sections), READING]
    varying = [key for key in ("commit", "machine") if len(origins(_series(sections), key)) > 1]
    for section in sections:
        if is_measured(section) or section.always_shown:
            parts += _section(section, page.parent / "images", varying)
    if absent := [section for section in sections if not is_measured(section)]:
        parts += ["## Not measured", table({"Section": each.title, "Command": _command(each)} for each in absent)]
    write_text(page, "\n\n".join(filter(None, parts)) + "\n")


def update_readme(sections: Sequence[Section], readme: Path) -> None:
    text = readme.read_text(encoding="utf-8")
    write_text(readme, README_SUMMARY.sub(lambda _: f"\n{summary(sections)}\n\n", text))


def summary(sections: Sequence[Section]) -> str:
    rows = [row for section in sections if is_measured(section) for row in section.headlines()]
    return table(rows) if rows else ""


def is_measured(section: Section) -> bool:
    return bool(origins(section.series().values(), "commit"))


def _series(sections: Sequence[Section]) -> list[Series]:
    return [series for section in sections for series in section.series().values()]


def _origin(sections: Sequence[Section]) -> str:
    commits, machines = (origins(_series(sections), key) for key in ("commit", "machine"))
    if len(commits) == 1:
        lines = [f"All the agent's figures come from commit {commits[0]}."]
    else:
        lines = [
            f"**The agent's figures come from different commits:** {', '.join(commits)}. Each section names its own."
        ]
    lines.append(f"They were measured on {'; and on '.join(machines)}.")
    if (setup := sections[0].setup).first_seed or setup.budget_scale != 1:
        lines.append(f"**A trial:** seeds from {setup.first_seed}, and {setup.budget_scale:g} of the suites' steps.")
    if absent := sum(not is_measured(section) for section in sections):
        lines.append(f"[Not measured](#not-measured): {absent} of the {len(sections)} sections.")
    return "\n".join(lines)


def _section(section: Section, images: Path, varying: Sequence[str]) -> list[str]:
    """It names its own commits or machines, if those are `varying` over the page."""
    series = [each for each in section.series().values() if not each.is_baseline]
    saved, planned = sum(len(each.saved()) for each in series), sum(len(each.seeds) for each in series)
    notes = [f"Command: {_command(section)}."]
    notes += [f"{key.title()}: {'; '.join(origins(series, key))}." for key in varying if saved]
    notes += [f"**{planned - saved} of the agent's {planned} runs are missing.**"] * (saved < planned)
    return [f"## {section.title}", section.method, section.figures(), section.draw(images), " ".join(notes)]


def _command(section: Section) -> str:
    return f"`rkhs-pi results {section.name}`"
