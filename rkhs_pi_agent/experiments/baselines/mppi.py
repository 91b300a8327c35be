"""MPPI, given the true dynamics and cost: the path-integral method that replans at every step."""

from typing import Any

import numpy as np

from rkhs_pi_agent.extras import require
from rkhs_pi_agent.numerics.arrays import Array, CostFunction
from rkhs_pi_envs.task import DT, HORIZON


class Mppi:
    """pytorch_mppi on the slit or the velocity arm, planning to the end of the episode, for one episode at a time.

    It samples with the task's own noise. `temperature` is a multiple of the task's λ: at 1 this is the
    textbook update, and above 1 it averages more roll-outs into a shorter step.
    """

    def __init__(self, task: Any, state_cost: CostFunction, samples: int, temperature: float) -> None:
        self._torch = torch = require("torch", "benchmark")
        torch.set_num_threads(1)
        self._state_cost, self._step = state_cost, 0
        ones = torch.ones(task.action_size, dtype=torch.double)
        variance = task.noise / DT / task.max_control**2
        weight = temperature * task.control_weight * task.noise
        # The library charges a control cost of weight / variance, which is the task's only at its own λ.
        self._overcharge = weight / variance - task.control_weight * task.max_control**2 * DT
        self._planner = require("pytorch_mppi", "benchmark").MPPI(
            lambda states, actions, _: states + task.max_control * DT * actions,
            self._cost,
            nx=task.action_size,
            noise_sigma=torch.diag(variance * ones),
            num_samples=samples,
            horizon=HORIZON,
            lambda_=weight,
            u_min=-ones,
            u_max=ones,
            step_dependent_dynamics=True,
        )

    def predict(self, observation: Array, **_: Any) -> tuple[Array, None]:
        row, planner = observation.reshape(-1), self._planner
        self._step = round(float(row[-1]) * HORIZON)
        if self._step == 0:
            planner.U = self._torch.zeros((HORIZON, len(row) - 1), dtype=self._torch.double)
        planner.U = planner.U[self._step > 0 :]
        planner.T = len(planner.U)
        action = planner.command(row[:-1].astype(float), shift_nominal_trajectory=False).numpy()
        return action.astype(np.float32).reshape(*observation.shape[:-1], -1), None

    def _cost(self, next_states: Any, actions: Any, ahead: int) -> Any:
        costs = self._torch.from_numpy(self._state_cost(next_states.numpy(), self._step + ahead))
        planned = self._planner.U[ahead]
        return costs - self._overcharge * (actions - planned) @ planned
