"""Every published score: its name, its measurement, and the table that sums up its seeds."""

from functools import partial
from itertools import groupby
from pathlib import Path
from textwrap import fill

import numpy as np

from rkhs_pi_agent.experiments.environments import random_layout, random_target
from rkhs_pi_agent.experiments.measurements import (
    ablation,
    control,
    coverage,
    cstr,
    devices,
    durability,
    efficiency,
    faulty_plants,
    real_time,
    reliability,
    speed,
    wrong_model,
)
from rkhs_pi_agent.experiments.measurements.logs import exported, linear_plant, suite_logs, tanks, verdicts
from rkhs_pi_agent.experiments.measuring import Measurement, measure
from rkhs_pi_agent.experiments.paper import on_arm, on_slit, skill
from rkhs_pi_agent.experiments.suite.scoring import random_score
from rkhs_pi_agent.experiments.tables import format_counts, format_table
from rkhs_pi_agent.experiments.tasks import BENCHMARK, EXTRA, HELD_OUT, SENSORS, SUITE, select
from rkhs_pi_agent.tuning import Tuning

STEPS = {env_id: task.steps for env_id, task in BENCHMARK.items() if env_id != "ArmReachGoal-v0"}
STEPS |= {"IdentityEnvBox": 400, "linear-quadratic": 3_000}
THIRD_PARTY = ("Pendulum-v1", "MountainCarContinuous-v0", "InvertedPendulum-v5", "Reacher-v5", "IdentityEnvBox")
TIMED_IDS = {"slit": "DoubleSlit-v0", "arm": "ArmReach-v0", "pendulum": "Pendulum-v1"}
TIMED_TASKS = {name: (env_id, STEPS[env_id]) for name, env_id in TIMED_IDS.items()}
SLIT, ARM, TORQUE = (
    partial(control.cost_ratio, env_id, STEPS[env_id])
    for env_id in ("DoubleSlit-v0", "ArmReach-v0", "ArmReachTorque-v0")
)
PANDA = {
    "urdf": "franka_panda/panda.urdf",
    "joints": [f"panda_joint{number}" for number in (1, 2, 3, 4, 6)],
    "tip_link": "panda_hand",
    "home": (0, 0.2, 0, -1.6, 1.8),
    "target": (0.6, 0.2, 0.6),
}
(CHEETAH,) = select(["HalfCheetah"], SUITE)
USUAL_SEEDS = 10
SEEDS = {"unstable": 12, "unstable-sampled": 12, "pendulum": 20, "cstr-agent": 3, "cstr-linear": 3, "cstr-nmpc": 1}
SEEDS |= {"real-time": 1, "compare-coverage": 40, "motor-drive": 3, "drone": 3}
SEEDS |= {"fit-verdict": 1, "fit-tanks": 3, "paper-references": 1}
SEEDS |= {"matmul-share": 3, "two-threads": 3, "long-horizon": 3}

SUITES: dict[str, dict[str, Measurement]] = {
    "tasks": {"slit": partial(SLIT, {}), "arm": partial(ARM, {})},
    "layouts": {f"layout-{n}": partial(SLIT, random_layout(n)) for n in range(5)},
    "targets": {f"target-{n}": partial(ARM, {"target": random_target(n, 0.15, 0.4)}) for n in range(5)},
    "beside-sac": {f"sac-{name}": partial(control.against_sac, *task) for name, task in TIMED_TASKS.items()},
    "paper": {
        "linear-oc": on_slit.optimal_control,
        "linear-rl": on_slit.reinforcement_learning,
        "printed": on_slit.as_printed,
        "linear-arm": skill.reaching,
        "linear-skill": skill.transfer,
        "low-rank": on_slit.low_rank,
    },
    "paper-references": {"paper-references": lambda _seed: on_slit.reference_ratios()},
    "reuse": {"retarget": on_arm.retargeting, "skill": on_arm.skill_sampling},
    "others": {
        **{env_id: partial(control.return_on, env_id, STEPS[env_id]) for env_id in THIRD_PARTY},
        "linear-quadratic": partial(control.riccati_ratio, STEPS["linear-quadratic"]),
    },
    "untuned": {
        env_id: partial(control.return_on, env_id, 20_000)
        for env_id in ("LunarLanderContinuous-v3", "Swimmer-v5", "InvertedDoublePendulum-v5")
    },
    "torque": {"arm-torque": partial(TORQUE, {})},
    "panda": {"arm-panda": partial(ARM, PANDA)},
    "cpu": {f"cpu-{env_id}": partial(speed.against_sacs_rate, env_id, steps) for env_id, steps in STEPS.items()},
    "rescaled": {"rescaled-pendulum": partial(control.rescaled_return, *TIMED_TASKS["pendulum"])},
    "latency": {f"latency-{name}": partial(speed.latency, *task) for name, task in TIMED_TASKS.items()},
    "real-time": {"real-time": real_time.ticks},
    "compare-coverage": {"compare-coverage": coverage.held},
    "memory": {f"memory-{name}": partial(speed.memory, *TIMED_TASKS[name]) for name in ("slit", "arm")},
    "mppi": {f"mppi-{name}": partial(speed.against_mppi, *TIMED_TASKS[name]) for name in ("slit", "arm")},
    "scaling": {"refit": speed.refit_scaling, "side-by-side": speed.side_by_side},
    "efficiency": {
        "matmul-share": partial(efficiency.share_of_matmul, CHEETAH, 3_000),
        "two-threads": partial(efficiency.two_threads, CHEETAH, CHEETAH.steps),
        "long-horizon": partial(efficiency.horizons, 200, 2_000),
    },
    "ablation": ablation.by_name(ablation.PARTS),
    "weights": {"weights-horizon": wrong_model.with_a_horizon, "weights-discounted": wrong_model.discounted},
    "random": {f"random-{task.name}": partial(random_score, task) for task in (*SUITE, *EXTRA, *HELD_OUT)},
    "floors": {f"floor-{task.name}": partial(random_score, task) for task in SENSORS},
    "durability": {"kills": durability.kills, "bad-files": durability.bad_files},
    "fit": {
        "fit-linear": partial(linear_plant.riccati_ratio, 1_500),
        "fit-million": partial(linear_plant.scaling, 1_000_000),
        "fit-tanks": tanks.simulation_error,
        "fit-verdict": partial(verdicts.counts, 40),
    },
    "logs": {f"log-{task.name}": partial(suite_logs.agent_on_log, task) for task in suite_logs.TASKS},
    "td3-bc": {f"td3-bc-{task.name}": partial(suite_logs.td3_bc_on_log, task, 50) for task in suite_logs.TASKS},
    "export": {f"export-{name}": partial(exported.c_policy, *task) for name, task in TIMED_TASKS.items()},
    "sensors": {name: partial(faulty_plants.learn_on, name, None) for name in faulty_plants.PLANTS},
    "reliability": {
        "unstable": partial(reliability.unstable, {}),
        "unstable-sampled": partial(reliability.unstable, {"tuning": Tuning(closed_form=False)}),
        "bad-readings": reliability.bad_readings,
        "goal-bonus": partial(reliability.goal, 100),
        "goal-no-bonus": partial(reliability.goal, 0),
        "reward-offset": partial(reliability.regulator, -10_000),
        "reward-no-offset": partial(reliability.regulator, 0),
    },
    "devices": {"motor-drive": devices.motor_drive, "drone": devices.drone},
    "cstr": {"cstr-agent": cstr.agent, "cstr-linear": cstr.linear_design, "cstr-nmpc": cstr.oracle},
    "dirty": {
        f"{name}-{glitch}": partial(faulty_plants.learn_on, name, glitch)
        for name in ("cart", "pendulum")
        for glitch in faulty_plants.GLITCHES
    },
}


def listing() -> str:
    lines = (f"{suite:<12}{' '.join(members)}" for suite, members in SUITES.items())
    return "\n".join(fill(line, 100, subsequent_indent=12 * " ", break_on_hyphens=False) for line in lines)


def named(names: list[str]) -> dict[str, Measurement]:
    """The single measurements that these names stand for."""
    suites = (*SUITES.values(), ablation.by_name(ablation.EARLIER_PARTS))
    singles = {name: {name: measurement} for suite in suites for name, measurement in suite.items()}
    known = singles | SUITES
    chosen: dict[str, Measurement] = {}
    for name in names:
        if name not in known:
            raise ValueError(f"unknown suite or measurement {name!r}: `rkhs-pi score` alone lists them")
        chosen |= known[name]
    return chosen


def score(names: list[str], first_seed: int, seeds: int | None, jobs: int, directory: Path) -> str:
    chosen = named(names)
    results: dict[str, list[dict]] = {}
    for count, members in groupby(chosen, lambda name: seeds or SEEDS.get(name, USUAL_SEEDS)):
        together = {name: chosen[name] for name in members}
        results |= measure(together, range(first_seed, first_seed + count), jobs, directory)
    return summary(results)


def summary(results: dict[str, list[dict]]) -> str:
    rows, notes = [], [note for name, note in ablation.substitution_notes().items() if name in results]
    for name, by_seed in results.items():
        for figure in (figure for figure, value in by_seed[0].items() if isinstance(value, int | float)):
            if name == "compare-coverage":
                notes.append(f"The interval of {figure} held {sum(each[figure] for each in by_seed)} of {len(by_seed)}")
                continue
            spread = np.quantile([result[figure] for result in by_seed], [0.5, 0, 1])
            rows.append([name, figure, *(f"{value:.4g}" for value in spread), str(len(by_seed))])
        if winners := format_counts(result["candidate"] for result in by_seed if result.get("candidate")):
            notes.append(f"Candidates that won on {name}: {winners}")
    return "\n".join([format_table(["measurement", "figure", "median", "lowest", "highest", "seeds"], rows), *notes])
