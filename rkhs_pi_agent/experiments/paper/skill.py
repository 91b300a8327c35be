"""The paper's estimator on the arm: its cost as an agent, and the measurements behind Figure 2.

The state cost is the skill's, which keeps the tip on a whiteboard, plus the task's, the tip's last distance from a
target. The skill's policy is that of Ψ̄ under the skill's cost alone. A cost ratio is over iLQG's cost.
"""

from typing import TYPE_CHECKING, Any

import numpy as np

from rkhs_pi_agent import RKHSPI
from rkhs_pi_agent.experiments.environments import random_target
from rkhs_pi_agent.experiments.measuring import timed
from rkhs_pi_agent.experiments.paper.design import DESIGN
from rkhs_pi_agent.experiments.paper.on_arm import SAMPLING, task, tips
from rkhs_pi_agent.experiments.paper.on_slit import l1_error
from rkhs_pi_agent.linear import Gaussian, LowRankOperator, backward, learn_phi
from rkhs_pi_agent.linear.laplace import Laplace
from rkhs_pi_agent.linear.operators import ridge_for
from rkhs_pi_agent.linear.policy import LinearSolution
from rkhs_pi_agent.model.finite_horizon.events import fit_event
from rkhs_pi_agent.model.finite_horizon.importance import passive_log_weights
from rkhs_pi_agent.numerics.arrays import Array, CostFunction
from rkhs_pi_agent.training.explorer import behaviour
from rkhs_pi_envs.task import HORIZON

if TYPE_CHECKING:
    from rkhs_pi_agent.experiments.references.arm import ArmReference


def reaching(seed: int, steps: int = 10_000) -> dict[str, float]:
    """Learn the arm's own task from rewards."""
    arm = task(DESIGN.arm_target)
    agent, seconds = timed(lambda: RKHSPI(env=arm.env, seed=seed, estimator="linear").learn(steps))
    return {"cost ratio": arm.cost_of(agent) / arm.best_cost(), "CPU s": seconds}


def transfer(seed: int, trajectories: int = DESIGN.trajectories) -> dict[str, Any]:
    """Gather transitions under the skill's policy or passively, with no target in view; then reach for one."""
    new = task(tuple(random_target(300 + seed, 0.1, 0.2)))
    skill_cost = _SharedBetweenSteps(new.skill_cost)
    result: dict[str, Any] = {"target": new.env.target}
    for name, exploration in SAMPLING.items():
        agent = RKHSPI(env=new.env, seed=seed, cost=skill_cost, estimator="linear", exploration=exploration)
        agent.learn(trajectories * HORIZON)
        solved = agent.retarget(lambda states, step: skill_cost(states, step) + new.task_cost(states, step))
        paths, costs = new.simulate(solved, new.episodes)
        sampled = tips(new, agent._learner.buffer.transitions.observations.reshape(-1, HORIZON, paths.shape[-1]))
        result |= {
            f"{name}: cost ratio": costs.mean() / new.best_cost(),
            f"{name}: samples' cm off the board": 100 * np.abs(sampled[..., 0] - new.env.plane).mean(),
            f"{name} samples": sampled[-10:],
            f"{name} reach": tips(new, paths).mean(axis=0),
        }
        if name == "skill":
            result |= _error_curves(agent, _kernel_of(solved), new, seed, trajectories / DESIGN.trajectories)
    return result


def _error_curves(skilled: RKHSPI, kernel: Gaussian, new: "ArmReference", seed: int, share: float) -> dict[str, Any]:
    """The error of Ψ̄₀ over the starts, as the target's cost is seen on more trajectories of the skill's policy.

    One operator, from the skill's transitions, serves throughout; the trajectories are the paper's D′, and give only
    Φ. The reference is that operator with the true Φ, and each curve begins with the skill's cost alone.
    """
    learner = skilled._learner
    model, sample = learner.control_affine_model(), learner.sample()
    log_weights = passive_log_weights(model.dynamics, sample, learner.problem.spaces.passive_action)
    assert log_weights is not None
    operator = LowRankOperator(
        kernel, sample.states, sample.next_states, np.exp(log_weights), ridge=ridge_for(len(sample))
    )
    running, last = -new.skill_cost(sample.next_states, 0) / model.temperature, HORIZON - 1

    def first_psi(terminal: Array) -> Array:
        psis = backward([operator] * HORIZON, lambda _, __, step: running + (step == last) * terminal)
        return psis[0](sample.starts)

    counts = [max(int(share * count), 2) for count in DESIGN.trajectory_counts]
    controller, spread = behaviour(learner)
    ends = new.explore(lambda observations: (controller.act(observations), spread.std), counts[-1], seed)[0][
        :, -1, :-1
    ].astype(float)
    seen = -new.task_cost(ends, last) / model.temperature

    def by_kernel(count: int) -> Array:
        return learn_phi(kernel, ends[:count], seen[:count], np.full(count, last))(
            sample.states, sample.next_states, last
        )

    def by_cost_model(count: int) -> Array:
        return -fit_event(ends[:count], -seen[:count], model.dynamics.noise)(sample.next_states, 0.0)

    truth = first_psi(-new.task_cost(sample.next_states, last) / model.temperature)
    result: dict[str, Any] = {}
    for name, terminal in (("kernel Φ", by_kernel), ("cost model", by_cost_model)):
        curve = [l1_error(first_psi(log_phi), truth) for log_phi in (0 * running, *map(terminal, counts))]
        result |= {f"{name} curve": curve, f"{name}, 100 trajectories: L1 error": curve[-2]}
    return result


def _kernel_of(agent: RKHSPI) -> Gaussian:
    solution = agent._learner.solution
    assert solution and isinstance(solution.policy, LinearSolution) and isinstance(solution.policy.psis[0], Laplace)
    return solution.policy.psis[0].expansion.kernel


class _SharedBetweenSteps:
    """A cost that ignores the step. The recursion asks for it at the same states on every step."""

    def __init__(self, cost: CostFunction) -> None:
        self._cost, self._states, self._costs = cost, np.zeros(0), np.zeros(0)

    def __call__(self, states: Array, step: int) -> Array:
        if not np.array_equal(states, self._states):
            self._states, self._costs = states, self._cost(states, step)
        return self._costs
