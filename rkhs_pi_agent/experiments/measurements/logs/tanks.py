"""The plant's model on a real log: the cascaded tanks benchmark. docs/logs.md credits the data."""

from pathlib import Path

import numpy as np
from scipy.signal import lfilter

from rkhs_pi_agent.data.sample import Sample
from rkhs_pi_agent.numerics.arrays import Array
from rkhs_pi_agent.offline import read_log
from rkhs_pi_agent.offline.folds import fit_model
from rkhs_pi_agent.offline.prediction import predict, root_mean_square
from rkhs_pi_agent.offline.tables.columns import Columns
from rkhs_pi_agent.offline.tables.table import Dialect, read_table

DATA = Path("runs/logs/dataBenchmark.csv")
LAGS = (5, 20)  # the filters' time constants, in steps


def simulation_error(seed: int) -> dict[str, float]:
    """Fit on the estimation record, then simulate the whole test record from its first level and its inputs."""
    if not DATA.is_file():
        raise ValueError(f"{str(DATA)!r} is missing: copy it there from the Cascaded Tanks of nonlinearbenchmark.org")
    values = read_table(DATA, Columns(("yEst", "yVal"), ("uEst", "uVal")), Dialect()).values
    first_voltage, rng = values["uEst"][0], np.random.default_rng(seed)
    known, tested = (_sample(values[f"y{part}"], values[f"u{part}"], first_voltage) for part in ("Est", "Val"))
    model = fit_model(known, len(known), rng)
    errors = (root_mean_square([predict(model, each, rng).errors])[0] for each in (known, tested))
    return dict(zip(("estimation RMSE, V", "test RMSE, V"), errors, strict=True))


def _sample(levels: Array, voltages: Array, first_voltage: float) -> Sample:
    """The upper tank's level is not logged, so low-pass filters of the pump's past voltages stand in for it.

    Both records begin in the same state, so the filters begin at the same value.
    """
    filtered = {
        f"voltage, lag {lag}": first_voltage + lfilter([0, 1 / lag], [1, 1 / lag - 1], voltages - first_voltage)
        for lag in LAGS
    }
    log = read_log(
        {"level": levels, "voltage": voltages} | filtered,
        observations=["level", *filtered],
        actions=["voltage"],
        action_bounds=(0, 10),
        target={"level": 5},
    )
    return log.new_agent(seed=0).observe(*log.transitions.arrays())._learner.sample()
