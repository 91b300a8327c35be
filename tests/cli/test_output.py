"""The commands' output, on streams that behave as Windows' do."""

import errno
import io
import json
import sys

from rkhs_pi_agent.cli import main


def test_a_code_page_without_greek_gets_escapes(tmp_path, monkeypatch):
    (tmp_path / "linear-rl").mkdir()
    (tmp_path / "linear-rl" / "0.json").write_text(json.dumps({"é Φ": 1.0}))
    monkeypatch.setattr(sys, "stdout", stream := io.TextIOWrapper(io.BytesIO(), "cp1252"))
    assert main(["score", "linear-rl", "--seeds", "1", "--jobs", "1", "--out", str(tmp_path)]) == 0
    assert "é \\u03a6" in stream.buffer.getvalue().decode("cp1252")


def test_a_closed_pipe_that_raises_einval_ends_quietly(tmp_path, monkeypatch, capsys):
    class Closed(io.TextIOWrapper):
        def write(self, text):
            raise OSError(errno.EINVAL, "Invalid argument")

    with Closed((tmp_path / "pipe").open("wb")) as stream:
        monkeypatch.setattr(sys, "stdout", stream)
        assert main(["score"]) == 0
    assert capsys.readouterr().err == ""
