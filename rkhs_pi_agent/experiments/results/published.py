"""Reading the list of published measurements."""

import tomllib
from pathlib import Path
from typing import Any

from rkhs_pi_agent.experiments.results.ablations import Ablation, SensorCost
from rkhs_pi_agent.experiments.results.cells import Target
from rkhs_pi_agent.experiments.results.cpu_time import CpuToScore
from rkhs_pi_agent.experiments.results.groups import Plants, Returns
from rkhs_pi_agent.experiments.results.scores import Line, Scores
from rkhs_pi_agent.experiments.results.section import Section, Setup
from rkhs_pi_agent.experiments.results.steps import StepsToSolve

LIST = Path(__file__).with_suffix(".toml")
KINDS: dict[str, type[Section]] = {
    "returns": Returns,
    "ablation": Ablation,
    "sensor-cost": SensorCost,
    "plants": Plants,
    "scores": Scores,
    "steps-to-solve": StepsToSolve,
    "cpu-to-score": CpuToScore,
}


def sections(setup: Setup) -> dict[str, Section]:
    entries = tomllib.loads(LIST.read_text(encoding="utf-8"))
    return {
        name: KINDS[entry.pop("kind")](
            setup=setup, name=name, **{key: _typed(key, value) for key, value in entry.items()}
        )
        for name, entry in entries.items()
    }


def _typed(key: str, value: Any) -> Any:
    if key == "rows":
        return [Line(**row) for row in value]
    if key == "targets":
        return {name: Target(**target) for name, target in value.items()}
    return Target(**value) if key in ("mean", "median_ratio", "each") else value
