"""The examples of docs/guides/networks.md, run as they are written."""

import json
import math
import re
from pathlib import Path

import pytest
from typer.testing import CliRunner

from vparse.cli import app

PAGE = Path(__file__).parents[2] / "docs/guides/networks.md"


def test_the_examples_run_and_solve_gives_the_same_answers(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "models").symlink_to(PAGE.parents[2] / "models")
    exec("\n".join(re.findall(r"```python\n(.*?)```", PAGE.read_text("utf-8"), re.S)), {})
    first, rest = capsys.readouterr().out.split("\n", 1)
    assert [*map(float, first.split()[:2])] == pytest.approx([0.4581 / 0.6471, math.log(0.6471)])
    printed = rest.split()
    fever = 1 - 0.99 * (1 - 0.05 * 0.9) * (1 - 0.2 * 0.15)
    expected = [0.05 * (1 - 0.99 * 0.1 * (1 - 0.2 * 0.15)) / fever, math.log(fever)]
    assert [float(printed[n]) for n in (0, 1, -1)] == pytest.approx([*expected, 0.8], abs=1e-5)

    arguments = ["solve", "patient.bif", "--posterior", "--best", "2"]
    found = json.loads(CliRunner().invoke(app, [*arguments, "--json"]).stdout)
    assert [found["posterior"]["flu"], found["log_evidence"]] == pytest.approx(expected)
    assert [each["on"] for each in found["best"]] == [["flu"], ["cold"]]
    assert re.search(
        r"log evidence -2.4\d+ nats, exact.*1 .* flu\n", CliRunner().invoke(app, arguments).stdout, re.S
    )
