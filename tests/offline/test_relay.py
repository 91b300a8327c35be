"""Logs whose actions are discrete."""

import numpy as np
import pytest
from gymnasium.spaces import Discrete, MultiDiscrete

from rkhs_pi_agent import RKHSPI
from rkhs_pi_agent.cli import main
from rkhs_pi_agent.offline import read_log


def heated(relay, steps):
    """Rows of the temperature and the relay, which is given the temperature and its own last state."""
    rng, temperature, is_on, rows = np.random.default_rng(0), 20.0, False, []
    for _ in range(steps):
        rows.append((temperature, is_on := relay(temperature, is_on)))
        temperature += 0.03 * (12 + 16 * is_on - temperature) + 0.01 * rng.normal()
    return np.array(rows)


def test_a_thermostats_log_gives_a_tighter_relay(tmp_path, capsys):
    log = heated(lambda temperature, is_on: temperature < (21 if is_on else 19), 300)
    (path := tmp_path / "log.csv").write_text("T,relay\n" + "".join(f"{y},{'ON' if u else 'off'}\n" for y, u in log))
    options = ["--observations", "T", "--actions", "relay", "--target", "T=20", "--out", str(tmp_path / "fit")]
    assert main(["fit", str(path), *options]) == 0 and "better than the logged one" in capsys.readouterr().out
    agent = RKHSPI.load(tmp_path / "fit/model.zip")
    run = heated(lambda temperature, _: agent.predict([temperature], deterministic=True)[0], 100)
    assert agent.action_space == Discrete(2) and np.abs(run[:, 0] - 20).mean() < np.abs(log[:, 0] - 20).mean() / 2


def test_the_options_are_the_logged_whole_numbers():
    table = {"T": [1.0, 2, 3, 4], "fan": [1, 3, 2, 1], "pump": [True, False, True, True], "valve": [0, 100, 0, 0]}
    common = {"observations": ["T"], "target": {"T": 2}}
    assert read_log(table, actions=["fan", "pump"], **common).action_space == MultiDiscrete([3, 2], start=[1, 0])
    with pytest.raises(ValueError, match="'valve' holds 2 values from 0 to 100: give the actuator's limits"):
        read_log(table, actions=["valve"], **common)
    with pytest.raises(ValueError, match="'off' is not a number"):
        read_log(table | {"T": ["1", "off", "3", "4"]}, actions=["pump"], **common)
