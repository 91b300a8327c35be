"""The parts of a picture of the double slit: log Ψ̄, the wall and the target."""

from typing import Any

import numpy as np

from rkhs_pi_agent import RKHSPI
from rkhs_pi_envs.double_slit import DoubleSlit
from rkhs_pi_envs.task import HORIZON

DEPTH = 30.0  # how far below its peak at each step log Ψ̄ is shaded
LOG_PSI_LABEL = "log Ψ̄, less its peak at that step"


def shade_log_psi(axes: Any, log_psi: Any, reach: float) -> Any:
    """Shade `log_psi(positions, step)` over the slit's steps and positions."""
    positions = np.linspace(-reach, reach, 200)
    values = np.column_stack([log_psi(positions, step) for step in range(HORIZON)])
    return axes.pcolormesh(
        range(HORIZON),
        positions,
        values - values.max(axis=0),
        vmin=-DEPTH,
        vmax=0,
        cmap="YlGnBu_r",
        rasterized=True,
    )


def on_slit(agent: RKHSPI) -> Any:
    """The agent's log Ψ̄ as a function of positions and a step."""
    return lambda positions, step: agent.log_psi(np.column_stack([positions, np.full(len(positions), step / HORIZON)]))


def draw_wall(axes: Any, task: DoubleSlit, reach: float) -> None:
    positions = np.linspace(-reach, reach, 1000)
    wall = np.where(task.blocked(positions), positions, np.nan)
    axes.plot(np.full(len(wall), task.wall_step), wall, color="black", linewidth=4, solid_capstyle="butt")
    axes.plot(HORIZON, task.target, "o", color="black", clip_on=False)
    axes.set(xlabel="step", ylabel="position", xlim=(0, HORIZON), ylim=(-reach, reach))
