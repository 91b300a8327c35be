"""Every task that is measured, with its budget and its scale. docs/benchmark.md credits each reference score."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import nan
from typing import Any

import gymnasium as gym

from rkhs_pi_agent.experiments.environments import make, make_meta_world, native_output_discarded
from rkhs_pi_agent.experiments.hardware import Hardware, OnHardware
from rkhs_pi_agent.experiments.rendering import disable_rendering
from rkhs_pi_agent.extras import require

NEAR_OPTIMAL = 1.25  # times the best known cost
UNKNOWN_BUDGET = 10_000


@dataclass(frozen=True)
class Task:
    name: str
    env_id: str
    steps: int  # the agent's budget
    random: float = nan  # the score of uniformly random actions
    reference: float = nan  # a strong published score, from more steps
    episodes: int = 8
    modules: tuple[str, ...] = ("mujoco",)  # what the environment imports
    hardware: Hardware | None = None
    threshold: float | None = None  # the score that counts as solving it
    meta_world: bool = False  # scored by the share of episodes that succeed at any step

    def make_env(self) -> gym.Env[Any, Any]:
        disable_rendering()
        with native_output_discarded():
            for module in self.modules:
                require(module, "suite")
            env = make_meta_world(self.env_id) if self.meta_world else make(self.env_id)
        return OnHardware(env, self.hardware) if self.hardware else env

    def normalise(self, score: float) -> float:
        """(score - random) / (reference - random), clipped to [0, 1]."""
        return min(max((score - self.random) / (self.reference - self.random), 0.0), 1.0)


def _dm_control(name: str, steps: int, random: float, reference: float, **others: Any) -> Task:
    env_id = f"shimmy:dm_control/{name}-v0"
    return Task(name, env_id, steps, random, reference, modules=("dm_control", "shimmy"), **others)


def _by_id(env_id: str, steps: int, threshold: float | None) -> Task:
    return Task(env_id, env_id, steps, episodes=20, modules=(), threshold=threshold)


SUITE = (
    _dm_control("cartpole-balance", 5_000, 330, 995),
    _dm_control("cartpole-swingup", 10_000, 17, 867),
    _dm_control("cartpole-swingup_sparse", 25_000, 0, 617),
    _dm_control("pendulum-swingup", 15_000, 0, 832),
    _dm_control("acrobot-swingup", 25_000, 3, 179),
    _dm_control("reacher-easy", 20_000, 27, 867),
    _dm_control("ball_in_cup-catch", 25_000, 118, 967),
    _dm_control("finger-spin", 25_000, 0.6, 937),
    _dm_control("cheetah-run", 25_000, 3.4, 429),
    Task("InvertedDoublePendulum", "InvertedDoublePendulum-v5", 3_000, 49, 9_314),
    Task("LunarLander", "LunarLanderContinuous-v3", 20_000, -200, 200, episodes=20, modules=("Box2D",)),
    Task("Swimmer", "Swimmer-v5", 20_000, -1, 300),
    Task("HalfCheetah", "HalfCheetah-v5", 10_000, -192, 5_107),
    Task("PandaReach", "panda_gym:PandaReachDense-v3", 1_500, -10.3, -0.3, episodes=40, modules=("panda_gym",)),
)
PENDULUM = Task("Pendulum", "Pendulum-v1", 1_000, -1_257.13, -150, 30, ())
# Further tasks, which the design has been tried on.
EXTRA = (
    _dm_control("point_mass-easy", 20_000, 1.4, 654),
    _dm_control("walker-stand", 25_000, 128, 942),
    _dm_control("finger-turn_easy", 25_000, 147, 493),
    Task("Pusher", "Pusher-v5", 15_000, -151, -29.2),
)
# A test of generality: no choice in the agent's design may rest on these.
HELD_OUT = (
    _dm_control("reacher-hard", 25_000, 4.8, 713),
    _dm_control("walker-walk", 25_000, 33, 934),
    _dm_control("fish-swim", 25_000, 59, 123),
    Task("Hopper", "Hopper-v5", 25_000, 26, 721),
)
# Gaits and grasps. Each reference is the best published mean at twice these steps.
HARD = (
    _dm_control("finger-spin", 50_000, 0, 979, episodes=4),
    _dm_control("cheetah-run", 50_000, 3.1, 722, episodes=4),
    _dm_control("hopper-stand", 50_000, 2.7, 862, episodes=6),
    _dm_control("quadruped-walk", 50_000, 134, 906, episodes=4),
    Task("Hopper", "Hopper-v5", 50_000, 34, 3_386),
    Task("Ant", "Ant-v5", 50_000, -21, 3_942, episodes=4),
    Task("push", "push-v3", 50_000, 0, 0.63, episodes=20, meta_world=True),
    Task("peg-insert-side", "peg-insert-side-v3", 50_000, 0, 0.9, episodes=20, meta_world=True),
)
DISCRETE = (
    Task("CartPole", "CartPole-v1", 2_000, 22, 500, 20, ()),
    Task("Acrobot", "Acrobot-v1", 5_000, -500, -80, 20, ()),
    Task("MountainCar", "MountainCar-v0", 25_000, -200, -105, 20, ()),
    Task("LunarLander", "LunarLander-v3", 40_000, -204, 242, 20, ("Box2D",)),
)
# Each reference is that of the same task with perfect sensors.
SENSORS = (
    Task("pendulum-encoder", "Pendulum-v1", 4_000, -1_257.13, -150, 30, (), Hardware((0, 1), 0.03)),
    Task("pendulum-late", "Pendulum-v1", 4_000, -1_266.23, -150, 30, (), Hardware(noise=0.01, delay=4)),
    _dm_control("cartpole-balance", 10_000, 329.85, 995, episodes=4, hardware=Hardware(("position",), 0.003, 3, 0.1)),
    _dm_control("cartpole-swingup", 20_000, 17.93, 867, episodes=4, hardware=Hardware(("position",), 0.003, 2)),
    _dm_control("reacher-easy", 25_000, 14.00, 867, hardware=Hardware(("position", "to_target"), 0.002, 2, 0.1)),
    Task(
        "double-pendulum", "InvertedDoublePendulum-v5", 6_000, 49.01, 9_314, hardware=Hardware(tuple(range(5)), 0.0005)
    ),
    Task(
        "lunar-lander",
        "LunarLanderContinuous-v3",
        25_000,
        -181.26,
        200,
        20,
        ("Box2D",),
        Hardware((0, 1, 4, 6, 7), 0.001, 2),
    ),
    Task("half-cheetah", "HalfCheetah-v5", 20_000, -292.54, 5_107, 4, hardware=Hardware(tuple(range(8)), 0.005, 1)),
)
# Where the agent is compared with baselines.
BENCHMARK = {
    task.env_id: task
    for task in (
        _by_id("DoubleSlit-v0", 10_000, NEAR_OPTIMAL),
        _by_id("ArmReach-v0", 6_000, NEAR_OPTIMAL),
        _by_id("ArmReachTorque-v0", 20_000, NEAR_OPTIMAL),
        _by_id("ArmReachGoal-v0", 6_000, NEAR_OPTIMAL),
        _by_id("Pendulum-v1", 1_000, -200.0),
        _by_id("MountainCarContinuous-v0", 5_000, 90.0),
        _by_id("InvertedPendulum-v5", 2_000, 950.0),
        _by_id("Reacher-v5", 5_000, -5.0),
    )
}
PLANT_STEPS, LOG_STEPS = 3_000, 4_800
PLANTS = tuple(
    Task(name, f"{name}-v0", PLANT_STEPS, modules=())
    for name in ("TwoHeaters", "Reactor", "FourTanks", "Motor", "Exchanger")
)
# Held out, as HELD_OUT is.
UNSEEN_PLANTS = tuple(
    Task(name, f"rkhs_pi_agent.experiments.plants.unseen:{name}-v0", PLANT_STEPS, modules=())
    for name in ("Furnace", "SurgeTank", "Flexure", "Kiln")
)
LOGS, UNSEEN_LOGS = (tuple(replace(task, steps=LOG_STEPS) for task in tasks) for tasks in (PLANTS, UNSEEN_PLANTS))


def benchmark_task(env_id: str) -> Task:
    """Any other environment has the threshold that it is registered with, if any."""
    if known := BENCHMARK.get(env_id.removeprefix("rkhs_pi_envs:")):
        return known
    with make(env_id) as env:
        threshold = env.spec.reward_threshold if env.spec else None
    return _by_id(env_id, UNKNOWN_BUDGET, threshold)


def select(names: Sequence[str], among: Sequence[Task]) -> list[Task]:
    """The tasks with these names or ids, in any case and with `-` or `_`; all of them if none is named."""
    chosen = []
    for name in names:
        found = [
            task for task in among if _key(name) in map(_key, (task.name, task.env_id, task.env_id.split(":")[-1]))
        ]
        if not found:
            raise ValueError(f"{name!r} is not among these tasks: choose from {', '.join(task.name for task in among)}")
        chosen += found
    return list(dict.fromkeys(chosen) or among)


def _key(name: str) -> str:
    return name.strip().lower().replace("_", "-")
