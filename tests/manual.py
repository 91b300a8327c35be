"""The Python examples of the manual's pages."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
EXAMPLE = re.compile(r"(<!-- not run: [^\n]+ -->\n+)?```python\n(.*?)```", re.DOTALL)


def examples(page):
    """Compiled, with the page's line numbers. One under `<!-- not run: REASON -->` is compiled and then left out."""
    text = (ROOT / page).read_text(encoding="utf-8")
    for match in EXAMPLE.finditer(text):
        code = compile("\n" * text.count("\n", 0, match.start(2)) + match[2], ROOT / page, "exec")
        if not match[1]:
            yield code


def run(codes):
    """In order, as one program. Returns its variables."""
    names = {}
    for code in codes:
        exec(code, names)
    return names
