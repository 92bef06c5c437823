import json
import shutil

import numpy as np
import pytest

QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-first-run",
    "--disable-quic",
]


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


@pytest.fixture
def page(browser):
    """A page that fails its test on a console error, or on a request that would leave the disk.

    `page.errors` lists both so far. Such requests are stopped before they are sent.
    """
    context = browser.new_context(viewport={"width": 1280, "height": 900})
    page = context.new_page()
    page.set_default_timeout(60_000)
    page.errors = errors = []

    def remote(url):
        return not url.startswith(("file:", "data:", "blob:"))

    context.route(remote, lambda route: route.abort())
    page.on("request", lambda request: remote(request.url) and errors.append(f"requested {request.url}"))
    page.on("console", lambda message: message.type == "error" and errors.append(message.text))
    page.on("pageerror", lambda error: errors.append(str(error)))
    yield page
    context.close()
    assert errors == []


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
