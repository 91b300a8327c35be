"""The window behind `render_mode="human"`."""

import numpy as np
from numpy.typing import NDArray

Frame = NDArray[np.uint8]


class Viewer:
    """Shows frames in a Matplotlib window."""

    def __init__(self, title: str, first: Frame) -> None:
        from matplotlib import pyplot

        height, width, _ = first.shape
        self._figure = pyplot.figure(f"{title} ({id(self):x})", figsize=(width / 100, height / 100))
        axes = self._figure.add_axes((0, 0, 1, 1))
        axes.set_axis_off()
        self._image = axes.imshow(first)
        if self._figure.canvas.required_interactive_framework:
            self._figure.show()

    def show(self, frame: Frame, seconds: float) -> None:
        self._image.set_data(frame)
        self._figure.canvas.draw_idle()
        self._figure.canvas.start_event_loop(seconds)

    def close(self) -> None:
        from matplotlib import pyplot

        pyplot.close(self._figure)
