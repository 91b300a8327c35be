"""Tables as text: CSV, or Markdown that reads well in a terminal."""

import csv
import io
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any


def printable(text: str) -> str:
    """`text` with control characters spelled out, so that it cannot move a cursor or break a line."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def format_table(header: Sequence[str], rows: Sequence[Sequence[str]], aligned: bool = True) -> str:
    cells = [[printable(str(cell)).replace("|", r"\|") for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) if aligned else 1 for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    return "\n".join(f"| {' | '.join(map(str.ljust, row, widths))} |" for row in cells)


def format_counts(names: Iterable[str]) -> str:
    """Such as "lqr (2), baseline (1)": the commonest first."""
    return ", ".join(f"{name} ({count})" for name, count in Counter(names).most_common())


def format_csv(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    text = io.StringIO()
    cells = ([f"{cell:.5g}" if isinstance(cell, float) else cell for cell in row] for row in rows)
    csv.writer(text, lineterminator="\n").writerows([header, *cells])
    return text.getvalue()
