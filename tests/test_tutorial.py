"""The tutorial's code runs, and does what its text says."""

import re
from pathlib import Path

TUTORIAL = Path(__file__).parents[1] / "docs" / "tutorial.md"


def test_the_tutorial(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", TUTORIAL.read_text(encoding="utf-8"), re.DOTALL)), names)
    assert abs(names["observation"][0]) < 0.1
    printed = capsys.readouterr().out
    assert "assumptions hold" in printed and "It remembers" in printed
    assert "boat_act(" in Path("boat.h").read_text(encoding="utf-8") and Path("boat.onnx").stat().st_size
