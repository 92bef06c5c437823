"""Programs and commands that follow the docs of release 0.3.0 keep working."""

import re
import runpy
import shlex
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import typer
from typer.testing import CliRunner

import vparse
from vparse.cli import app
from vparse.io.video.writing import write_video
from vparse.synthetic import Intruder, Walkway
from vparse.testing import bank

STORED = Path(__file__).with_name("stored") / "0.3.0"
SECTIONS = re.split(r"^# Page (\w+)\n", (STORED / "examples.md").read_text("utf-8"), flags=re.M)
PAGES = {
    page: re.findall(r"```(\w+)\n(.*?)```", text, re.S)
    for page, text in zip(SECTIONS[1::2], SECTIONS[2::2], strict=True)
}
# These take minutes, the research sets or a pretrained model, so only their arguments are checked.
COSTLY = re.compile(r"DATA|--detector|bench|demo")
TINY = {"learning.rounds": 1, "learning.windows": 8, "learning.prototypes": 3, "shortlist.size": 40}
TINY |= {"learning.folds": 2, "foreground.frames": 20}
QUICK = {"detect": ["--verify=none"], "fit": ["--verify=none", *(f"--set={k}={v}" for k, v in TINY.items())]}


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    """A folder with the files that the pages take for given."""
    folder, walkway = tmp_path_factory.mktemp("inputs"), Walkway(seed=1, scale=0.65)
    for name in ("Train", "Test", "models", "UCSDped2"):
        (folder / name).mkdir()
    clips = {"normal.mp4": (60, []), "Train/Train001.mp4": (60, [])}
    clips |= {
        "today.mp4": (60, [Intruder("cyclist", 20)]),
        "Test/Test001.mp4": (70, [Intruder("cyclist", 30)]),
    }
    for take, (name, (length, intruders)) in enumerate(clips.items()):
        write_video(folder / name, walkway.render(length, intruders, take).frames, walkway.rate, quality=18)
    (folder / "Test/labels.csv").write_text("clip,first,last\nTest001,31,70\n")
    shutil.copytree(folder / "Test", folder / "UCSDped2/Test")
    shutil.copy(STORED / "clinic.toml", folder / "models")
    vparse.fit(folder / "normal.mp4", settings=TINY, verify="none").save(folder / "camera.vparse")
    for name in ("scene", "ped2"):
        shutil.copy(folder / "camera.vparse", folder / f"{name}.vparse")
    (folder / "Promedus_14.uai").write_text("BAYES 2 2 2 2 1 0 2 0 1 2 0.9 0.1 4 0.99 0.01 0.198 0.802")
    (folder / "Promedus_14.uai.evid").write_text("1 1 1")
    write_true_boxes(folder)
    return folder


@pytest.fixture
def folder(inputs, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(inputs, tmp_path / "here"))
    monkeypatch.syspath_prepend(Path.cwd())
    # Clarabel takes seconds for each case of a window's size. tests/testing has those.
    monkeypatch.setattr("vparse.testing.backends.bank", lambda: bank()[:-3])
    yield Path.cwd()
    sys.modules.pop("mine", None)


def check_arguments(words):
    command = typer.main.get_command(app)
    while hasattr(command, "commands"):
        command, words = command.commands[words[0]], words[1:]
    command.make_context("vparse", words)


def run_commands(script, page):
    """The camera's guide has the default settings and CVXPY's checks. The other pages do with less."""
    for line in re.findall(r"\bvparse [a-z].*", script):
        words = shlex.split(line.replace("410:530", "10:60").replace("900:", "9:"), comments=True)[1:]
        is_repeated = page == "README" and any(line in code for _, code in PAGES["camera"])
        if COSTLY.search(line) or is_repeated:
            check_arguments(words)
        else:
            more = QUICK.get(words[0], []) if page != "camera" else []
            done = CliRunner().invoke(app, words + more, catch_exceptions=False)
            assert done.exit_code == 0, f"{line}\n{done.output}"


def fit_model(name):
    vparse.fit("Train", name, settings=TINY, frames=(1, 30), size=15, verify="none").save("mine.vparse")


def write_true_boxes(folder):
    """Those of the scene's own parses, as `gt.txt`."""
    scene, rows = vparse.Scene.load(folder / "camera.vparse"), []
    for window in (scene.window(folder / "Test/Test001.mp4", frame) for frame in (13, 33, 53)):
        boxes = window.boxes[scene.parse(window).choice >= 0, 2] * scene.size[0] / window.size[0]
        rows += [(window.middle, -1, x - w / 2, y - h / 2, w, h) for x, y, w, h in boxes]
    np.savetxt(folder / "gt.txt", rows, delimiter=",")


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES)
def test_the_examples_of_a_page_run_in_order(page, folder):
    names = {}
    for number, (language, code) in enumerate(PAGES[page]):
        file = re.match(r"# (\w+\.py)\n", code)
        if language == "toml":
            Path("alarm.toml").write_text(code)
        elif language == "sh":
            run_commands(code, page)
        elif COSTLY.search(code) or "transformers" in code:
            compile(code, page, "exec")
        elif file:
            Path(file[1]).write_text(code)
            if "model" in runpy.run_path(file[1]):
                fit_model(file[1])
                run = vparse.detect("mine.vparse", "Test", "tried", model=file[1], frames=(56, 65))
                assert run.complete
        else:
            for model in re.findall(r'Scene.load\("mine.vparse", "(\w+\.py)"', code):
                fit_model(model)
            script = Path(f"block{number}.py")  # Hypothesis reads its tests' source
            script.write_text(code, "utf-8")
            exec(compile(code, script, "exec"), names)
    for name, test in names.items():
        if name.startswith("test_"):
            test()
