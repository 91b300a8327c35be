"""The plant's model on a real log: the cascaded tanks benchmark. docs/logs.md credits the data."""

import warnings
from pathlib import Path

import numpy as np

from rkhs_pi_agent.offline import fit_log, read_log
from rkhs_pi_agent.offline.prediction import errors_of, predict
from rkhs_pi_agent.offline.signals import Signals
from rkhs_pi_agent.offline.simulators import Kernel
from rkhs_pi_agent.offline.smoothed import Smoothed
from rkhs_pi_agent.offline.tables.columns import Columns
from rkhs_pi_agent.offline.tables.table import Dialect, read_table

DATA = Path("runs/logs/dataBenchmark.csv")


def simulation_error(seed: int) -> dict[str, float]:
    """Fit on the estimation record, then simulate the whole test record from its first level and its inputs.

    The model is that of smoothed inputs, whose predictions `fit` reports if it is the best on held-out stretches.
    """
    if not DATA.is_file():
        raise ValueError(f"{str(DATA)!r} is missing: copy it there from the Cascaded Tanks of nonlinearbenchmark.org")
    values = read_table(DATA, Columns(("yEst", "yVal"), ("uEst", "uVal")), Dialect()).values
    records = [{"level": values[f"y{part}"], "voltage": values[f"u{part}"]} for part in ("Est", "Val")]
    estimation, log = (
        read_log(each, observations="level", actions="voltage", action_bounds=(0, 10), target={"level": 5})
        for each in (records[0], records)
    )
    with warnings.catch_warnings(action="ignore"):
        held_out = {name: errors[0] for name, errors in fit_log(estimation, seed=seed).report.model_errors.items()}
    state, rng = (
        log.new_agent(seed=0).observe(*log.transitions.arrays())._learner.snapshot(),
        np.random.default_rng(seed),
    )
    signals, episodes = Signals.of(state.problem.sample(state.transitions, state.clock)), log.transitions.episodes()
    known = np.array(episodes[0])
    fitted, tested = predict(Smoothed.fit(signals, rng, known), signals, episodes, known, rng)
    own = predict(Kernel.fit(signals, known, "auto", rng), signals, episodes[1:], known, rng)
    return {
        "held-out error over the next best kind's": held_out.pop(Smoothed.name) / min(held_out.values()),
        "estimation RMSE, V": errors_of([fitted])[0],
        "test RMSE, V": errors_of([tested])[0],
        "test RMSE of the agent's kind of model, V": errors_of(own)[0],
    }
