"""The examples of the manual's pages."""

import re
import shlex
from pathlib import Path

ROOT = Path(__file__).parents[1]


def blocks(page, language):
    """Each after as many empty lines as keep the page's line numbers."""
    text = (ROOT / page).read_text(encoding="utf-8")
    for match in re.finditer(rf"```{language}\n(.*?)```", text, re.DOTALL):
        yield "\n" * text.count("\n", 0, match.start(1)) + match[1]


def examples(page):
    return (compile(block, ROOT / page, "exec") for block in blocks(page, "python"))


def commands(page):
    """The arguments of each `rkhs-pi` in the page's shell blocks."""
    lines = "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("rkhs-pi ")]


def run(codes):
    """In order, as one program. Returns its variables."""
    names = {}
    for code in codes:
        exec(code, names)
    return names
