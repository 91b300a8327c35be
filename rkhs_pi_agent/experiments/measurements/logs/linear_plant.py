"""Fits to the logs of a sloppy, noisy controller on a random linear plant."""

import warnings
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from scipy.linalg import solve_discrete_are

from rkhs_pi_agent.experiments.episodes import mean_return
from rkhs_pi_agent.experiments.measurements.logs.recording import read_own_log, with_noise, write_log
from rkhs_pi_agent.experiments.measurements.resources import peak_mebibytes, reset_peak_memory
from rkhs_pi_agent.experiments.measuring import timed
from rkhs_pi_agent.experiments.references.linear_quadratic import LinearQuadratic
from rkhs_pi_agent.offline import fit_log

EPISODES = 200


def riccati_ratio(rows: int, seed: int) -> dict[str, float]:
    """Each seed draws a system of its own. Costs are over Riccati's, on the same episodes."""
    make_env = partial(LinearQuadratic, seed)
    with TemporaryDirectory() as directory, warnings.catch_warnings(action="ignore"):
        path = _sloppy_log(Path(directory), rows, seed)
        fitted, seconds = timed(lambda: fit_log(read_own_log(path, make_env()), seed=seed))
    best, own = (mean_return(policy, make_env, EPISODES) for policy in (make_env(), fitted.agent))
    return {
        "cost ratio": own / best,
        "the log's cost ratio": fitted.report.returns.logged / best,
        "warnings": len(fitted.report.warnings()),
        "CPU s": seconds,
    }


def scaling(rows: int, seed: int) -> dict[str, float]:
    """Reading a CSV file, fitting and saving: at a hundredth of `rows`, a tenth, and all. Memory is the process's."""
    env, figures = LinearQuadratic(seed), {}
    for count in (rows // 100, rows // 10, rows):
        with TemporaryDirectory() as name:
            path = _sloppy_log(Path(name), count, seed)
            reset_peak_memory()
            log, reading = timed(partial(read_own_log, path, env))
            fitted, fitting = timed(partial(fit_log, log, seed=seed))
            saving = timed(partial(fitted.save, name))[1]
        figures[f"CPU s, {count:,} rows"] = reading + fitting + saving
        figures[f"peak MiB, {count:,} rows"] = peak_mebibytes()
    return figures | {"columns": len(log.columns.names)}


def _sloppy_log(directory: Path, rows: int, seed: int) -> Path:
    """The controller is tuned as if actions cost a hundred times more, so it is stable and slow."""
    env, path = LinearQuadratic(seed), directory / "log.csv"
    action_weights = np.diag(100 * env.action_weights)
    value = solve_discrete_are(env.drift, env.gain, np.diag(env.state_weights), action_weights)
    feedback = -np.linalg.solve(action_weights + env.gain.T @ value @ env.gain, env.gain.T @ value @ env.drift)
    noisy = with_noise(lambda state: feedback @ (state / env.units), env.action_space, 0.1, np.random.default_rng(seed))
    write_log(path, env, noisy, rows, seed)
    return path
