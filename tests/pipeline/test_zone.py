"""Watching a part of the view."""

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from PIL import Image

import vparse
from vparse.pipeline.analysis import Zone
from vparse.pipeline.learning.sampling import ignored_pixels
from vparse.pipeline.overlay import ZONE
from vparse.results.reader import as_json
from vparse.viz.report.footage import still

LEFT = 0, 0, 160, 200


@given(arrays(bool, st.tuples(st.integers(1, 12), st.integers(5, 12))).filter(np.any))
def test_a_mask_comes_back_from_a_runs_settings_pixel_for_pixel(mask):
    zone = Zone.of_run({"zone": as_json(vars(Zone.of([mask])))})
    assert np.array_equal(zone.pixels(mask.shape[::-1]), mask)


@pytest.mark.parametrize(("black", "white"), [(3, 255), (0, 255), (16, 235), (40, 255), (3, 100)])
@pytest.mark.parametrize("form", ["png", "png that was a jpeg", "16 bits", "array", "floats"])
def test_dark_is_neither_watched_nor_ignored(tmp_path, form, black, white):
    disc = np.hypot(*np.ogrid[-30:34, -41:39]) < 17
    levels = np.where(disc, white, black).astype(np.uint8)
    if form == "png that was a jpeg":
        Image.fromarray(levels).save(tmp_path / "mask.jpg")
        levels = np.array(Image.open(tmp_path / "mask.jpg"))
    Image.fromarray(levels * np.uint16(257) if form == "16 bits" else levels).save(tmp_path / "mask.png")
    mask = {"array": levels, "floats": levels / 255}.get(form, tmp_path / "mask.png")
    assert np.array_equal(Zone.of([mask]).pixels((80, 64)), disc)
    assert np.array_equal(ignored_pixels([mask], (80, 64)), disc)


@pytest.mark.slow
def test_only_who_stands_in_the_zone_scores_and_all_are_listed(scene_file, walkway, detected, tmp_path):
    run = vparse.detect(scene_file, walkway / "Test", tmp_path, zone=[LEFT], verify="none")
    pairs = list(zip(*(each.clips["Test001"].results() for each in (run, detected)), strict=True))
    for here, whole in pairs:
        for own, other in zip(here.objects, whole.objects, strict=True):
            assert own.score == (other.score if other.x + other.width / 2 < 160 else 0)
    assert 0 < sum(here.alarm for here, _ in pairs) < 0.7 * sum(whole.alarm for _, whole in pairs)

    assert 'id="zone"' in vparse.write_report(tmp_path, effort=0).read_text()
    (video,) = tmp_path.glob("report-files/*.mp4")
    image = still(video, 0).astype(int)
    green = np.abs(image[40:-10] - ZONE).sum(axis=2) < 90
    assert green[:, image.shape[1] // 2 - 2 : image.shape[1] // 2 + 2].any(axis=1).mean() > 0.8


@pytest.mark.slow
def test_watch_takes_a_mask_of_any_size_and_the_foot_decides(scene_file, walkway, detected, tmp_path):
    found = [
        each for _, each in detected.clips["Test001"].objects() if each.score > detected.scene["threshold"]
    ]
    feet = min(each.y + each.height for each in found)

    def alarms(rows):
        mask = np.zeros((100, 160), np.uint8)
        mask[rows] = 255
        cv2.imwrite(str(tmp_path / "zone.png"), mask)
        notices = vparse.watch(scene_file, walkway / "Test" / "Test001.mp4", zone=tmp_path / "zone.png")
        return sum(notice["type"] == "alarm" for notice in notices)

    assert alarms(np.s_[: int(feet) // 2 - 2]) == 0
    assert alarms(np.s_[int(feet) // 2 - 2 :]) > 0


@pytest.mark.parametrize(
    ("zone", "words"),
    [
        ("1,2,3", "four numbers"),
        ("400,0,5,5", "inside the 320x200"),
        (np.zeros((200, 320)), "all black"),
        (np.full((200, 320), 3), "all black"),
        (np.ones((100, 100)), "draw it at the clip's 320x200"),
    ],
)
def test_a_zone_that_cannot_be_meant_is_refused(scene, walkway, tmp_path, zone, words):
    with pytest.raises(vparse.InputError, match=words):
        vparse.detect(scene, walkway / "Test", tmp_path, zone=[zone])
