"""Sample re-use on the arm: new targets from old transitions, with the default estimator."""

from functools import cache
from statistics import fmean
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from rkhs_pi_agent import RKHSPI
from rkhs_pi_agent.experiments.environments import random_target
from rkhs_pi_agent.experiments.measuring import timed
from rkhs_pi_agent.experiments.paper.design import DESIGN
from rkhs_pi_agent.interop.environments import make_environment
from rkhs_pi_agent.numerics.arrays import Array, rows_of
from rkhs_pi_envs.task import HORIZON

if TYPE_CHECKING:
    from rkhs_pi_agent.experiments.references.arm import ArmReference

SAMPLING: dict[str, Literal["optimistic", "passive"]] = {"skill": "optimistic", "passive": "passive"}


def retargeting(seed: int, steps: int = 6_000, targets: int = 10, new_trajectories: int = 20) -> dict[str, Any]:
    """Learn one target, then solve others from its transitions: from their cost, from rewards, from demonstrations."""
    agent, training = timed(lambda: RKHSPI(env=task(DESIGN.arm_target).env, seed=seed).learn(steps))
    tasks = [task(tuple(random_target(100 + n, 0.1, 0.25, DESIGN.arm_target))) for n in range(targets)]
    solved = [timed(lambda new=new: agent.retarget(new.state_cost)) for new in tasks]  # type: ignore[misc]
    ratios = [_ratio(new, other) for new, (other, _) in zip(tasks, solved, strict=True)]

    new = tasks[seed % targets]
    relearned = agent.retarget(env=new.env).learn(new_trajectories * HORIZON)

    far = _far_task(seed)
    teachers = [_far_task(50 + n) for n in range(max(targets, 2))]
    shown = [teacher.simulate(teacher, 1, seed=1_000 * seed + n + 1)[0][0] for n, teacher in enumerate(teachers)]
    taught, untaught = agent.retarget(far.task_cost, demonstrations=shown), agent.retarget(far.task_cost)
    return {
        "cost ratio, median target": np.median(ratios),
        "cost ratio, worst target": max(ratios),
        "slowest retarget CPU / training's": max(seconds for _, seconds in solved) / training,
        f"{new_trajectories} new trajectories: cost ratio": _ratio(new, relearned),
        "demonstrations: cost ratio": _ratio(far, taught),
        "demonstrations: cm off the board": _off_board(far, taught),
        "no demonstrations: cost ratio": _ratio(far, untaught),
        "no demonstrations: cm off the board": _off_board(far, untaught),
    }


def skill_sampling(seed: int, trajectories: int = 100, targets: int = 3) -> dict[str, Any]:
    """Gather transitions under the skill's policy or passively, with no task in view; then solve tasks."""
    home, tasks = task(DESIGN.arm_target), [_far_task(10 + (seed + n) % 10) for n in range(targets)]
    result: dict[str, float] = {}
    for name, exploration in SAMPLING.items():
        agent = RKHSPI(env=home.env, seed=seed, cost=home.skill_cost, exploration=exploration)
        agent.learn(trajectories * HORIZON)
        result[f"{name}: cost ratio"] = fmean(_ratio(new, agent.retarget(new.state_cost)) for new in tasks)
        result[f"{name}, cost seen on its samples: cost ratio"] = _ratio(
            tasks[0], _with_rewards_of(agent, tasks[0], seed)
        )
    return result


@cache
def task(target: tuple[float, ...]) -> "ArmReference":
    from rkhs_pi_agent.experiments.references.arm import ArmReference

    env: Any = make_environment("ArmReach-v0", target=target).unwrapped
    reference = ArmReference(env)
    reference.episodes = DESIGN.arm_episodes
    return reference


def _far_task(index: int) -> "ArmReference":
    return task(tuple(random_target(200 + index, 0.15, 0.4)))


def _with_rewards_of(agent: RKHSPI, new: "ArmReference", seed: int) -> RKHSPI:
    """An agent for the `new` task that has `agent`'s transitions, and that task's rewards on them alone."""
    data = agent._learner.buffer.transitions
    actions, after = (column.reshape(-1, HORIZON, column.shape[1]) for column in (data.actions, data.next_observations))
    rewards = new.rewards(actions, after).ravel()
    return (
        RKHSPI(env=new.env, seed=seed).observe(data.observations, data.actions, rewards, data.next_observations).refit()
    )


def _ratio(new: "ArmReference", agent: RKHSPI) -> float:
    return new.cost_of(agent) / new.best_cost()


def tips(arm: "ArmReference", observations: Array) -> Array:
    return arm.kinematics.tip(rows_of(observations)).reshape(*observations.shape[:2], 3).round(4)


def _off_board(new: "ArmReference", agent: RKHSPI) -> float:
    return 100 * float(np.abs(tips(new, new.simulate(agent, 50)[0])[..., 0] - new.env.plane).mean())
