"""The commands, as a shell runs them."""

import json
import subprocess
import sys
from importlib.metadata import version
from inspect import signature

import pytest
from typer.main import get_command

import vparse as library
from vparse.cli import app


def test_help_imports_neither_cvxpy_nor_numba():
    command = [sys.executable, "-X", "importtime", "-m", "vparse", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"cvxpy", "numba"}


def test_the_version_is_the_installed_one(vparse):
    assert vparse("--version") == (0, f"vparse {version('vparse')}\n", "")


@pytest.mark.slow
def test_fit_detect_and_evaluate_find_the_cyclist(vparse, walkway, quick, tmp_path):
    scene, out = tmp_path / "my scène.vparse", tmp_path / "out"
    settings = [f"--set={key}={value}" for key, value in quick.items()]
    _, fitted, notes = vparse(
        "fit --model stvp --jobs 1 --frames 21: --json", walkway / "Train", "-o", scene, *settings
    )
    assert json.loads(fitted)["frames"] == 3 * 60
    assert "verified against CVXPY" in notes
    assert "Test001" in vparse("detect", scene, walkway / "Test", "-o", out, "--pixels", "--jobs=1")[1]
    found = json.loads(
        vparse("detect", scene, walkway / "Test", "-o", out, "--pixels", "--json", "--jobs=1")[1]
    )
    assert found["threshold"] == json.loads(fitted)["threshold"]
    assert found["clips"]["Test001"]["events"][0]["score"] > found["threshold"]
    figures = json.loads(vparse("evaluate", out, "--truth", walkway / "Test", "--json")[1])
    assert figures["frame_auc"] > 90
    assert figures["pixel_auc"] > 80


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["fit", "missing.mp4", "-o", "{tmp}/scene"], "missing.mp4"),
        (["fit", "{walkway}/Train", "-o", "{tmp}/no/scene"], "no/scene; name a file in a folder that exists"),
        (["fit", "{walkway}/Train", "-o", "{tmp}/scene", "--frames", "9:3"], "no range of frames"),
        (["fit", "{walkway}/Train", "-o", "{tmp}/scene", "--model", "stpv"], "did you mean"),
        (["detect", "{walkway}/Test/labels.csv", "{walkway}/Test", "-o", "{tmp}", "--jobs=1"], "scene file"),
        (["bench", "accuracy", "{tmp}", "--jobs=1"], "no labelled set"),
    ],
)
def test_bad_input_is_one_line_and_status_two(vparse, walkway, tmp_path, arguments, message):
    status, output, errors = vparse(*(each.format(tmp=tmp_path, walkway=walkway) for each in arguments))
    assert (status, output) == (2, "")
    assert message in errors


@pytest.mark.parametrize(
    ("words", "function"),
    [
        *((name, name) for name in ("fit", "detect", "watch", "update")),
        ("demo", "run_demo"),
        ("evaluate", "evaluate_run"),
        ("report", "write_report"),
        *((f"bench {name}", f"bench_{name}") for name in ("accuracy", "disturbances", "solver", "speed")),
        ("bench false-alarms", "bench_false_alarms"),
    ],
)
def test_an_option_has_the_default_of_its_keyword_in_python(words, function):
    """That each is a keyword, of the right type, is for mypy to check."""
    command, keywords = get_command(app), signature(getattr(library, function)).parameters
    for word in words.split():
        command = command.commands[word]
    stated = {o.name: o.default for o in command.params if o.name in keywords and o.default is not None}
    assert stated == {name: keywords[name].default for name in stated}
