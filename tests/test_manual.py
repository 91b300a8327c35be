"""Every example of the manual runs. Learning is cut short: other tests check what it achieves."""

import subprocess
from importlib import import_module
from itertools import pairwise
from pathlib import Path

import pytest
from manual import ROOT, blocks, commands, examples, run

from rkhs_pi_agent import RKHSPI
from rkhs_pi_agent.cli import main
from rkhs_pi_agent.cli.commands import RESEARCH_COMMANDS

MOST_STEPS = 100  # the fewest that diagnose() takes
RUN_IN_FULL = {"docs/tutorial.md", "docs/logs.md"}  # by test_tutorial.py and offline/test_fitting.py
PAGES = {path.relative_to(ROOT).as_posix() for path in [ROOT / "README.md", *ROOT.glob("docs/*.md")]}
DIVISORS = {"--steps": 20, "--episodes": 50}


def shortened(words):
    pairs = pairwise(["", *words])
    return [str(int(word) // DIVISORS[flag]) if flag in DIVISORS else word for flag, word in pairs]


@pytest.fixture(autouse=True)
def briefly(tmp_path, monkeypatch):
    learn, refit = RKHSPI.learn, RKHSPI.refit

    def learn_briefly(agent, total_timesteps, *arguments, **keywords):
        return learn(agent, min(total_timesteps, MOST_STEPS), *arguments, **keywords)

    monkeypatch.setattr(RKHSPI, "learn", learn_briefly)
    monkeypatch.setattr(RKHSPI, "refit", lambda agent, background=False: refit(agent))  # starts no process
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("page", [page for page in sorted(PAGES - RUN_IN_FULL) if [*examples(page), *commands(page)]])
def test_a_pages_examples_run_in_order(page, monkeypatch):
    run(examples(page))
    for words in commands(page):
        if words[0] in RESEARCH_COMMANDS:  # these take hours, so only their flags are read
            module = import_module(f"rkhs_pi_agent.cli.{words[0].replace('-', '_')}")
            monkeypatch.setattr(module, "execute", lambda _: None)
        assert main(shortened(words)) == 0
    for block in blocks(page, "c"):
        Path("example.c").write_text(block)
        subprocess.run(["cc", "-std=c99", "-Wall", "-Werror", "-c", "example.c"], check=True)
