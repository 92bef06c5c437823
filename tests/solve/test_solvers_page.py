"""The examples of docs/solvers.md, run as they are written."""

import re
from pathlib import Path

import pytest

PAGE = Path(__file__).parents[2] / "docs/solvers.md"


def test_the_examples_run_in_order(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    script, names = tmp_path / "examples.py", {}
    script.write_text("\n".join(re.findall(r"```python\n(.*?)```", PAGE.read_text("utf-8"), re.S)))
    exec(compile(script.read_text(), script, "exec"), names)
    names["test_no_parse_beats_the_bound"]()
    printed = capsys.readouterr().out
    assert "fast agrees with CVXPY" in printed and "explained away by" in printed
    assert names["z"].value.sum() == pytest.approx(2, abs=1e-4)
