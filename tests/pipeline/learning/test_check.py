"""What `fit` finds out about the objects' size, and about itself."""

import sys
from dataclasses import dataclass
from types import SimpleNamespace

import cv2
import numpy as np
import pytest
from PIL import Image

import vparse
from vparse.synthetic import Walkway
from vparse.vision.background.base import Background, Subtraction
from vparse.vision.settings import BACKGROUNDS

WALKWAY = Walkway(seed=1)


@pytest.fixture(scope="module")
def footage():
    return WALKWAY.render(70, take=3)


def fitted(frames, quick, **options):
    settings = quick | {"learning.rounds": 1, "learning.folds": 2} | options.pop("settings", {})
    return vparse.fit(frames, settings=settings, verify="none", **options)


def test_a_scene_knows_its_objects_size_and_what_it_explains(scene, footage, tmp_path):
    assert scene.object_size == pytest.approx(np.median([box.height for box in footage.boxes[0]]), rel=0.25)
    assert scene.explained > 0.85
    scene.save_preview(tmp_path / "preview.png")
    assert Image.open(tmp_path / "preview.png").format == "PNG"
    with pytest.raises(
        vparse.InputError, match=r"cannot write .*preview.png; name a file in a folder that exists"
    ):
        scene.save_preview(tmp_path / "missing" / "preview.png")


@pytest.mark.slow
def test_flickering_specks_do_not_outvote_the_walkers(scene, footage, quick, caplog):
    frames, rng = footage.frames.copy(), np.random.default_rng(0)
    places = rng.integers((2, 2), (45, 310), (150, 2))
    for frame in frames:
        for y, x in places[rng.random(150) < 0.15]:
            frame[y : y + 7, x : x + 5] = 255
    assert fitted(frames, quick).object_size == pytest.approx(scene.object_size, rel=0.25)
    assert "70 training frames are too few" in caplog.text


@pytest.mark.slow
def test_a_stated_size_is_taken_and_a_setting_without_use_is_named(footage, quick, caplog):
    assert fitted(
        footage.frames, quick, size=36, settings={"foreground.rank": 2}
    ).object_size == pytest.approx(36)
    assert "foreground.rank has no effect" in caplog.text


@pytest.mark.parametrize("size", [0, 3, 5000, float("nan")])
def test_an_impossible_size_is_refused(footage, size):
    with pytest.raises(vparse.InputError, match="pixels tall"):
        vparse.fit(footage.frames, size=size)


@pytest.mark.slow
def test_a_scene_that_explains_little_is_warned_of_and_so_is_what_it_passes_over(footage, quick, caplog):
    few = fitted(footage.frames, quick, settings={"shortlist.size": 2})
    assert few.explained < 0.6
    assert "--preview" in caplog.text
    results = vparse.stream(few, WALKWAY.render(50, take=50).frames, verify="none")
    assert np.mean(["unexplained" in each.camera for each in results]) > 0.8


@pytest.mark.slow
def test_the_papers_evidence_is_a_named_choice(footage, quick, tmp_path):
    papers = {"foreground.method": "subspace", "shortlist.frames": 0, "shortlist.descriptor": "derivatives"}
    fitted(footage.frames, quick, settings=papers).save(tmp_path / "scene")
    scene = vparse.Scene.load(tmp_path / "scene")
    assert papers.items() <= scene.settings.items()
    assert (scene.parse(scene.window(footage.frames, 20)).choice >= 0).sum() == pytest.approx(
        len(footage.boxes[19]), abs=2
    )
    with pytest.raises(vparse.InputError, match="did you mean subspace"):
        vparse.fit(footage.frames, settings={"foreground.method": "subspce"})


@dataclass(frozen=True, eq=False, kw_only=True)
class Median(Background):
    """The least that a model of the background can be."""

    view: np.ndarray
    luma = property(lambda self: self.view)

    @classmethod
    def learn(cls, pairs, **shared):
        return cls(view=np.median([first.luma for first, _ in pairs], axis=0).astype(np.uint8), **shared)

    @classmethod
    def restore(cls, arrays, **shared):
        return cls(view=arrays["view"], **shared)

    def arrays(self):
        return {"view": self.view}

    def compare(self, picture, registration, like):
        levels = np.uint8(255) * (cv2.absdiff(picture.luma, self.view) > 2 * self.settings.contrast)
        return Subtraction(registration, picture.luma, picture, self.view, levels, 0)


@pytest.mark.slow
def test_a_new_background_is_one_class_and_one_line(footage, quick, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "median", SimpleNamespace(Median=Median))
    monkeypatch.setitem(BACKGROUNDS, "ranges", "median:Median")
    fitted(footage.frames[:40], quick, size=30).save(tmp_path / "scene")
    scene = vparse.Scene.load(tmp_path / "scene")
    assert isinstance(scene.state.camera.background, Median)
    assert scene.explained > 0.8
    assert all(result.objects for result in vparse.stream(scene, footage.frames[:10], verify="none"))
