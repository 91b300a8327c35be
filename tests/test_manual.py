"""Every Python example of the manual runs. Learning is cut short: other tests check what it achieves."""

import pytest
from manual import ROOT, examples, run

from rkhs_pi_agent import RKHSPI

MOST_STEPS = 100  # the fewest that diagnose() takes
RUN_IN_FULL = {"docs/tutorial.md", "docs/logs.md"}  # by test_tutorial.py and offline/test_fitting.py
PAGES = {path.relative_to(ROOT).as_posix() for path in [ROOT / "README.md", *ROOT.glob("docs/*.md")]}


@pytest.mark.parametrize("page", [page for page in sorted(PAGES - RUN_IN_FULL) if list(examples(page))])
def test_a_pages_examples_run_in_order(page, tmp_path, monkeypatch):
    learn = RKHSPI.learn

    def learn_briefly(agent, total_timesteps, *arguments, **keywords):
        return learn(agent, min(total_timesteps, MOST_STEPS), *arguments, **keywords)

    monkeypatch.setattr(RKHSPI, "learn", learn_briefly)
    monkeypatch.chdir(tmp_path)
    assert run(examples(page)).keys() > {"__builtins__"}
