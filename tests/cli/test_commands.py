"""The commands, as a shell runs them."""

import json
import subprocess
import sys
from importlib.metadata import version
from inspect import signature

import pytest

import vparse as library
from vparse import cli


def shell(*arguments, status=0, python=()):
    command = [sys.executable, *python, "-m", "vparse", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done


def test_help_imports_neither_cvxpy_nor_numba():
    done = shell("--help", python=["-X", "importtime"])
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"cvxpy", "numba"}


def test_the_version_is_the_installed_one(vparse):
    assert vparse("--version") == (0, f"vparse {version('vparse')}\n", "")


@pytest.mark.slow
def test_fit_detect_and_evaluate_find_the_cyclist(vparse, walkway, quick, tmp_path):
    scene, out = tmp_path / "my scène.vparse", tmp_path / "out"
    settings = [f"--set={key}={value}" for key, value in quick.items()]
    fitted = shell("fit", walkway / "Train", "-o", scene, "--model", "stvp", "--jobs", 1, "--json", *settings)
    assert json.loads(fitted.stdout)["frames"] == 3 * 80
    assert "verified against CVXPY" in fitted.stderr
    assert "Test001" in vparse("detect", scene, walkway / "Test", "-o", out, "--pixels", "--jobs=1")[1]
    found = json.loads(
        vparse("detect", scene, walkway / "Test", "-o", out, "--pixels", "--json", "--jobs=1")[1]
    )
    assert found["threshold"] == json.loads(fitted.stdout)["threshold"]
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
    ("command", "function", "kept"),
    [
        (cli.demo, "run_demo", "output"),
        (cli.fit, "fit", "output preview force as_json"),
        (cli.detect, "detect", "output as_json"),
        (cli.update, "update", "output force as_json"),
        (cli.evaluate, "evaluate_run", "as_json"),
        (cli.report, "write_report", ""),
        (cli.lesson, "write_lesson", "output"),
        (cli.accuracy, "bench_accuracy", "model plot force as_json"),
        (cli.disturbances, "bench_disturbances", "kind as_json"),
        (cli.false_alarms, "bench_false_alarms", "as_json"),
        (cli.solver, "bench_solver", "backend output force as_json"),
        (cli.speed, "bench_speed", "as_json"),
    ],
)
def test_every_option_reaches_the_library_unless_its_command_handles_it(command, function, kept):
    """Options are passed on by name, so one without a parameter of that name would be lost in silence."""
    parameters = signature(getattr(library, function)).parameters
    assert set(signature(command).parameters) - set(parameters) == set(kept.split())
