"""Rows that sum up a table, known by their label or by their values."""

import re
from collections.abc import Callable

import numpy as np

from rkhs_pi_agent.numerics.arrays import Array

SUMMARY_LABEL = re.compile(
    r"\W*(grand |sub ?|daily |hourly )?(totals?|sum(me|mary)?|mean|average|avg|median|min(imum)?|max(imum)?|count|range"
    r"|st(andar)?d\.? ?(dev\w*)?|variance|mittelwert|gesamt|moyenne|somme|promedio)([\W_].*)?",
    re.IGNORECASE,
)
_FEWEST_ROWS = 20  # in fewer, a row can match by chance
_MOST_SUMMARIES = 6


def first_summary(columns: list[Array]) -> int:
    """The index of a closing row that holds one statistic of every column; otherwise the number of rows."""
    count = len(columns[0])
    for index in range(max(count - _MOST_SUMMARIES, _FEWEST_ROWS), count):
        # A plant that rests at its limit repeats its extremes, so the row must differ from the one before.
        moved = [column for column in columns if column[index] != column[index - 1]]
        still = [column for column in columns if column[index] == column[index - 1]]
        if len(moved) > 1 and not any(np.ptp(column[:index]) for column in still):
            for statistic in np.sum, np.mean, np.min, np.max:
                if all(_is_rounded(column[index], statistic, column[:index]) for column in moved):
                    return index
    return count


def _is_rounded(value: float, statistic: Callable[[Array], float], column: Array) -> bool:
    known = column[np.isfinite(column)]
    if not len(known):
        return False
    exact = statistic(known)
    is_close = bool(np.isclose(value, [round(exact, digits) for digits in range(16)], rtol=1e-12, atol=0).any())
    return is_close and abs(value - exact) <= 0.02 * known.std()
