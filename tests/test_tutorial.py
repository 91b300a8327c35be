"""The tutorial's motor and the boat of "Your plant" run as written, and do what the text says."""

from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from manual import examples, run

from rkhs_pi_agent import RKHSPI


def test_the_tutorial(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runs = run(examples("docs/tutorial.md"))["runs"]
    errors = {name: np.abs(rows[:, 0] - rows[:, 2]).mean() for name, rows in runs.items()}
    assert errors["agent"] < 0.5 * errors["PID"]
    assert 10 < np.abs(runs["agent"][:, 1]).max() < 15
    assert "It remembers" in capsys.readouterr().out
    assert "motor_step(" in Path("motor.h").read_text(encoding="utf-8") and Path("tutorial.png").stat().st_size


@pytest.fixture(scope="module")
def boat():
    """The page's variables, once the boat has been learned and has run an episode."""
    return run(each for each in examples("docs/your-environment.md") if {"Boat", "step"} & set(each.co_names))


def test_the_boat_rests_in_its_place(boat):
    assert abs(boat["observation"][0]) < 0.1
    assert "assumptions hold" in str(boat["agent"].diagnose())


def test_the_boat_gains_memory_without_its_speed_sensor(boat):
    position_only = gym.spaces.Box(-np.inf, np.inf, (1,), np.float64)
    blind = gym.wrappers.TransformObservation(boat["boat"], lambda observation: observation[:1], position_only)
    assert "It remembers" in str(RKHSPI(env=blind, seed=0).learn(500).diagnose())
