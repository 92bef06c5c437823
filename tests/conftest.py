import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")

# OpenBLAS's idle threads would spin on the core that the other worker needs. The workers inherit this.
os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")

QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-first-run",
    "--disable-quic",
    "--disable-gpu",
]


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if {"data", "browser", "watcher", "rtsp"} & set(item.fixturenames):
            item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session")
def data():
    """The folder that holds UCSDped1, UCSDped2 and UMN."""
    if "VPARSE_DATA" not in os.environ:
        pytest.skip("set VPARSE_DATA to the data folder to run tests on real footage")
    return Path(os.environ["VPARSE_DATA"])


@pytest.fixture(scope="session")
def walkway(tmp_path_factory):
    """A folder with small Train and Test clips; Test is its own truth, and has a cyclist."""
    from vparse.synthetic import Walkway, write_walkway

    folder = tmp_path_factory.mktemp("walkway")
    write_walkway(folder, Walkway(seed=1), ["cyclist"], train_clips=3, train_frames=80, test_frames=120)
    return folder


@pytest.fixture(scope="session")
def quick():
    """Settings that make a fit take a few seconds. All that scores is at its default."""
    return {"learning.rounds": 2, "learning.windows": 30, "learning.folds": 3, "foreground.frames": 40}


@pytest.fixture(scope="session")
def scene_file(walkway, quick):
    """The default model, fitted to the walkway."""
    import vparse

    path = walkway / "scene.vparse"
    vparse.fit(walkway / "Train", settings=quick, verify="none").save(path)
    return path


@pytest.fixture(scope="session")
def scene(scene_file):
    import vparse

    return vparse.Scene.load(scene_file)


@pytest.fixture(scope="session")
def strict_scene(scene):
    """For tests that count events: at the default rate of false alarms, a walker may be one too."""
    return scene.revised(settings={"score.false_alarms": 0.005})


@pytest.fixture(scope="module")
def browser():
    """Headless Chromium. It lives no longer than one file's tests, as Playwright holds an event loop."""
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if path is None:
        pytest.skip("there is no chromium on PATH; install it to test the pages")
    api = pytest.importorskip("playwright.sync_api", reason="install playwright to test the pages")
    with api.sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=path, args=QUIET)
        yield chromium
        chromium.close()


@pytest.fixture(scope="session")
def detected(tmp_path_factory, walkway, scene_file):
    """The walkway's results, with pixel maps and without a video. Tests that change them take a copy."""
    import vparse

    return vparse.detect(scene_file, walkway / "Test", tmp_path_factory.mktemp("run"), pixels=True)


@pytest.fixture
def made_up(tmp_path):
    """A function that writes a result folder from each clip's scores, with an alarm above 1 and no scene.

    Each alarm frame has one object with the frame's score, which the terms share as `shares` says.
    """

    def write(clips, shares=None, first=1):
        folder, shares, records = tmp_path / "run", shares or {"speed": 1.0}, {}
        for name, scores in clips.items():
            (folder / name).mkdir(parents=True)
            rows = list(enumerate(np.asarray(scores, float).tolist(), first))
            frames = [f"{n},{(n - 1) / 25},{score},{int(score > 1)},0" for n, score in rows]
            objects = [
                ",".join(map(str, [n, 1, 20, 10, 8, 16, score, 0, *(score * s for s in shares.values())]))
                for n, score in rows
                if score > 1
            ]
            header = "frame,id,x,y,width,height,score,prototype," + ",".join(f"term_{t}" for t in shares)
            (folder / name / "frames.csv").write_text("\n".join(["frame,time,score,alarm,damaged", *frames]))
            (folder / name / "objects.csv").write_text("\n".join([header, *objects]))
            records[name] = {"state": "finished", "size": [64, 48], "rate": 25, "pixels": False}
            records[name] |= {"first": first, "last": rows[-1][0], "length": rows[-1][0], "terms": [*shares]}
        index = {"format": "vparse-run", "version": 1, "settings": {}, "verified": [], "clips": records}
        (folder / "run.json").write_text(json.dumps(index | {"scene": {"model": "made up", "threshold": 1}}))
        return folder

    return write
