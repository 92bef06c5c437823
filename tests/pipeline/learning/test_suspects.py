"""Training footage that is not perfectly clean."""

import io
import json

import numpy as np
import pytest
from PIL import Image
from typer.testing import CliRunner

import vparse
from vparse.cli import app
from vparse.drawing.pictures import MARKED
from vparse.io.video.writing import write_video
from vparse.synthetic import Intruder, Walkway


@pytest.fixture(scope="module")
def soiled(walkway, quick, tmp_path_factory):
    """The arguments of a fit with a short clip of a cyclist among the walkway's, and what it printed."""
    folder = tmp_path_factory.mktemp("soiled")
    footage = Walkway(seed=1).render(25, [Intruder("cyclist", -20)], take=70)
    write_video(clip := folder / "a&b.mp4", footage.frames, Walkway.rate, quality=18)
    sets = [f"--set={key}={value}" for key, value in quick.items()]
    arguments = ["fit", str(walkway / "Train"), str(clip), "--verify=none", "--jobs=1", "--json", *sets]
    arguments += ["--cache", str(folder / "cache")]  # for the fit that keeps it
    done = CliRunner().invoke(app, [*arguments, "-o", str(folder / "scene")])
    return arguments, json.loads(done.stdout)


@pytest.mark.slow
def test_an_abnormal_track_is_named_and_the_next_one_is_still_found(soiled, walkway, detected, tmp_path):
    (suspect,) = soiled[1]["suspects"]
    assert (suspect["clip"], suspect["first"], suspect["last"]) == ("a&b", 1, 25)
    assert suspect["score"] > soiled[1]["threshold"]
    assert soiled[1]["frames"] == 3 * 80
    vparse.detect(soiled[1]["scene"], walkway / "Test", tmp_path, verify="none")
    found, clean = (vparse.evaluate_run(each, walkway / "Test") for each in (tmp_path, detected.directory))
    assert found.alarm_hit_rate > max(50, clean.alarm_hit_rate - 10)


@pytest.mark.slow
def test_the_preview_and_the_report_show_it(soiled, scene, walkway, tmp_path):
    def marked(fitted):
        sheet = np.array(Image.open(io.BytesIO(fitted.state.check.preview)), int)
        return np.count_nonzero(np.abs(sheet - MARKED).sum(axis=2) < 90)

    assert marked(vparse.Scene.load(soiled[1]["scene"])) > marked(scene) + 100
    vparse.detect(soiled[1]["scene"], walkway / "Test", tmp_path, frames=(1, 5), verify="none")
    assert "a&amp;b, frames 1–25" in vparse.write_report(tmp_path, effort=0).read_text()


@pytest.mark.slow
def test_a_setting_keeps_it(soiled, tmp_path):
    done = CliRunner().invoke(app, [*soiled[0], "--set=learning.suspect=0", "-o", str(tmp_path / "scene")])
    kept = json.loads(done.stdout)
    assert (kept["suspects"], kept["frames"]) == ([], 3 * 80 + 25)
    assert kept["threshold"] > soiled[1]["threshold"]


def test_clean_footage_has_none_and_says_what_it_vouches_for(scene):
    assert scene.suspects == []
    rate, low, high = scene.false_events
    assert (rate, low) == (0, 0)
    assert high == pytest.approx(3.689 * 3600 / (3 * 80 / Walkway.rate), rel=1e-3)
