"""The plant's model on a real log: the cascaded tanks benchmark. docs/logs.md credits the data."""

from pathlib import Path

import numpy as np

from rkhs_pi_agent.offline import read_log
from rkhs_pi_agent.offline.prediction import errors_of, predict
from rkhs_pi_agent.offline.signals import Signals
from rkhs_pi_agent.offline.simulators import Kernel
from rkhs_pi_agent.offline.tables.columns import Columns
from rkhs_pi_agent.offline.tables.table import Dialect, read_table

DATA = Path("runs/logs/dataBenchmark.csv")


def simulation_error(seed: int) -> dict[str, float]:
    """Fit on the estimation record, then simulate the whole test record from its first level and its inputs."""
    if not DATA.is_file():
        raise ValueError(f"{str(DATA)!r} is missing: copy it there from the Cascaded Tanks of nonlinearbenchmark.org")
    values = read_table(DATA, Columns(("yEst", "yVal"), ("uEst", "uVal")), Dialect()).values
    records = [{"level": values[f"y{part}"], "voltage": values[f"u{part}"]} for part in ("Est", "Val")]
    log = read_log(records, observations="level", actions="voltage", action_bounds=(0, 10), target={"level": 5})
    learner = log.new_agent(seed=0).observe(*log.transitions.arrays())._learner
    state, rng = learner.snapshot(), np.random.default_rng(seed)
    signals, episodes = Signals.of(state.problem.sample(state.transitions, state.clock)), log.transitions.episodes()
    known = np.array(episodes[0])
    model = Kernel.fit(signals, known, "auto", rng)
    errors = (errors_of([each])[0] for each in predict(model, signals, episodes, known, rng))
    return dict(zip(("estimation RMSE, V", "test RMSE, V"), errors, strict=True))
