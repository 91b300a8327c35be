"""The commit and the machine that make a result."""

import os
import platform
import re
import subprocess
from pathlib import Path

UNKNOWN = "unknown"
CHECKOUT = Path(__file__).parents[3]
MEASURED_CODE = (
    "rkhs_pi_agent",
    "envs",
    ":!rkhs_pi_agent/experiments/results",
    ":!rkhs_pi_agent/offline/tables/workbook.py",  # no measurement reads a spreadsheet
)


def commit(checkout: Path = CHECKOUT) -> str:
    """The last one that changed the measured code, so that a change of wording does not outdate a result."""

    def git(*words: str) -> str:
        return subprocess.check_output(
            ["git", *words, "--", *MEASURED_CODE], cwd=checkout, stderr=subprocess.DEVNULL, text=True
        ).strip()

    try:
        last, changes = git("log", "-1", "--format=%H")[:7], git("status", "--porcelain")
    except (OSError, subprocess.CalledProcessError):
        return UNKNOWN
    return f"{last} with uncommitted changes" if last and changes else last or UNKNOWN


def machine() -> str:
    cpus = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.+)", cpus.read_text(encoding="utf-8") if cpus.exists() else "")
    return f"{os.cpu_count()} cores of {model[1] if model else platform.machine()}, Python {platform.python_version()}"
