"""The example for a real board, on its emulator."""

import random
import runpy
import signal
from pathlib import Path

import pytest

from rkhs_pi_agent import RKHSPI

tclab = pytest.importorskip("tclab")
EXAMPLE = runpy.run_path(str(Path(__file__).parents[1] / "examples/tclab_board.py"))


def run(out, steps):
    random.seed(0)  # the emulator's noise
    EXAMPLE["main"](["--emulate", "--out", str(out), "--steps", str(steps)])


def test_with_no_board_it_learns_on_the_emulator_and_writes_a_verdict_and_c(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(tclab.tclab, "find_arduino", lambda: (None, None))
    random.seed(0)
    EXAMPLE["main"](["--out", str(tmp_path), "--steps", "300"])
    assert "Simulated on models" in capsys.readouterr().out and (tmp_path / "comparison.png").exists()
    assert "controller_step" in (tmp_path / "controller.h").read_text()
    buffer = RKHSPI.load(tmp_path / "agent.zip").replay_buffer
    assert buffer.size() == 300 and buffer.next_observations[..., :2].max() < EXAMPLE["LIMIT"]


@pytest.mark.parametrize(
    ("fault", "error"),
    [
        (lambda: float(""), ValueError),
        (lambda: float("nan"), OSError),
        (lambda: signal.raise_signal(signal.SIGINT), KeyboardInterrupt),
        (lambda: signal.raise_signal(signal.SIGTERM), SystemExit),
    ],
)
def test_a_fault_turns_the_heaters_off_and_keeps_the_transitions(tmp_path, monkeypatch, request, fault, error):
    powers, labs, measure = [], [], tclab.TCLabModel.measurement

    def measurement(lab, temperature):
        labs.append(lab)
        powers.append(lab.Q1())
        return fault() if len(labs) % 43 == 0 else measure(lab, temperature)

    for number in filter(None, [getattr(signal, name, None) for name in ("SIGINT", "SIGTERM", "SIGHUP")]):
        previous = signal.signal(number, signal.default_int_handler if number == signal.SIGINT else signal.SIG_DFL)
        request.addfinalizer(lambda number=number, previous=previous: signal.signal(number, previous))
    EXAMPLE["exit_on_signals"]()
    monkeypatch.setattr(tclab.TCLabModel, "measurement", measurement)
    for kept in (20, 40):
        labs.clear()
        with pytest.raises(error):
            run(tmp_path, 100)
        assert max(powers) > 0 and (labs[-1].Q1(), labs[-1].Q2()) == (0, 0)
        assert RKHSPI.load(tmp_path / "agent.zip").replay_buffer.size() == kept
