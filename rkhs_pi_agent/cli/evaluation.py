"""Scoring saved runs on the same episodes."""

import shutil
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import gymnasium as gym
import numpy as np

from rkhs_pi_agent import RKHSPI
from rkhs_pi_agent.cli.control_options import find_baseline
from rkhs_pi_agent.comparison.report import Comparison
from rkhs_pi_agent.data.spaces import Spaces
from rkhs_pi_agent.experiments.baselines import algorithms
from rkhs_pi_agent.experiments.episodes import Episode, run_episodes
from rkhs_pi_agent.experiments.references import reference_for
from rkhs_pi_agent.experiments.rendering import check_can_render, is_dm_control
from rkhs_pi_agent.experiments.tables import format_table, printable
from rkhs_pi_agent.extras import require
from rkhs_pi_agent.interop.environments import spaces_of
from rkhs_pi_agent.storage.runs import MODEL, Run


@dataclass(frozen=True)
class Evaluation:
    directory: Path
    run: Run
    model: Any
    episodes: list[Episode]
    best_cost: float | None

    @property
    def name(self) -> str:
        return printable(self.directory.resolve().name)

    def summary(self) -> dict[str, Any]:
        run, returns = self.run, np.array([episode.total_reward for episode in self.episodes])
        error = returns.std(ddof=1) / np.sqrt(len(returns)) if len(returns) > 1 else None
        return {
            "run": str(self.directory),
            "env": run.env,
            "algo": run.algo,
            "seed": run.seed,
            "steps": run.steps_done,
            "episodes": len(returns),
            "mean_return": returns.mean(),
            "standard_error": error,
            "best_known_cost": self.best_cost,
            "cost_ratio": -returns.mean() / self.best_cost if self.best_cost else None,
            "cost_ratio_standard_error": error / abs(self.best_cost) if self.best_cost and error is not None else None,
            "cpu_seconds": run.cpu_seconds,
        }


def evaluate(directory: Path, run: Run, episodes: int) -> Evaluation:
    with run.make_env() as env:
        model = algorithms.load(algorithms.canonical(run.algo), directory / MODEL, env, run.settings)
        if isinstance(model, RKHSPI):
            Spaces.of(model.observation_space, model.action_space).check_same(spaces_of(env))
        reference = None if run.wrappers else reference_for(env)
        best_cost = reference.best_cost() if reference else None
    return Evaluation(directory, run, model, run_episodes(model, run.make_env, episodes), best_cost)


def compare(directory: Path, run: Run, baseline: str | None, on_model: bool, episodes: int) -> Comparison | None:
    """With the `baseline`, or else the run's own. None unless the run is the agent's, and there is one."""
    if run.algo != algorithms.AGENT or not (name := baseline or run.settings.get("baseline")):
        if on_model:
            raise ValueError(f"--on-model compares a run of {algorithms.AGENT} with a baseline: give both")
        return None
    with closing(run.make_env()) as env:
        agent = RKHSPI.load(directory / MODEL, env)
        return agent.compare(find_baseline(name, env), on_model=on_model, episodes=max(episodes, 2))


def comparison_table(evaluations: list[Evaluation]) -> str:
    rows = []
    for evaluation in evaluations:
        row = evaluation.summary()
        mean = _with_error(row["mean_return"], row["standard_error"])
        ratio = _with_error(row["cost_ratio"], row["cost_ratio_standard_error"])
        figures = f"{row['steps']:,}", mean, ratio, f"{row['cpu_seconds']:.1f}"
        rows.append([evaluation.name, row["env"], row["algo"], *figures])
    return format_table(["run", "env", "algo", "steps", "return ± s.e.", "cost / best known ± s.e.", "CPU s"], rows)


def _with_error(value: float | None, error: float | None) -> str:
    return " ± ".join(f"{figure:,.2f}" for figure in (value, error) if figure is not None)


def record_video(evaluation: Evaluation) -> Path:
    """Film the first of the evaluation's episodes, into the run's directory."""
    require("moviepy", "video")
    run, fps = evaluation.run, None
    keywords: dict[str, Any] = {"render_mode": "rgb_array"}
    with run.make_env() as env:
        check_can_render(env)
        if is_dm_control(env):
            # Shimmy's defaults are a distant free camera, and a frame rate that plays in slow motion.
            fps = round(1 / env.get_wrapper_attr("dt"))
            keywords["render_kwargs"] = {"camera_id": 0} | run.env_kwargs.get("render_kwargs", {})
    with TemporaryDirectory() as folder:

        def make_env() -> gym.Env[Any, Any]:
            return gym.wrappers.RecordVideo(run.make_env(**keywords), f"{folder}/new", lambda _: True, fps=fps)

        run_episodes(evaluation.model, make_env, 1)
        return Path(shutil.move(next(Path(folder).glob("new/*.mp4")), evaluation.directory / "episode.mp4"))
