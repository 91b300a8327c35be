"""A figure with a panel for each task, and one legend."""

from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure

PANEL_INCHES, LEAST_WIDTH, LEGEND_HEIGHT = (4.0, 3.0), 6.5, 0.6


def panels(count: int, across: int) -> tuple[Figure, list[Axes]]:
    columns = min(count, across)
    rows, (width, height) = -(-count // columns), PANEL_INCHES
    figure = Figure(figsize=(max(width * columns, LEAST_WIDTH), height * rows + LEGEND_HEIGHT), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def add_legend(figure: Figure, order: Sequence[str] = ()) -> None:
    """Each of the panels' labels once; in `order`, if it is given."""
    lines = {line.get_label(): line for axes in figure.axes for line in axes.get_legend_handles_labels()[0]}
    handles = [lines[label] for label in order or lines if label in lines]
    figure.legend(handles=handles, loc="outside lower center", ncols=int(figure.get_figwidth() / 1.3))
