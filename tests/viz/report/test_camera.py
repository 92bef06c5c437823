"""The report where the camera was not as in training, and the fit's own check."""

import io
import json
import re
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image

import vparse
from vparse.io.video.finding import find_clips
from vparse.io.video.writing import write_video
from vparse.scoring.events import CAMERA_STATES
from vparse.viz.report.events import STATES

pytestmark = pytest.mark.usefixtures("brief")

SHIFT = 9, 6  # pixels to the right and down
PURPLE = 0xCC, 0x79, 0xA7


def with_states(folder, name, rows, unscored=()):
    (folder / name / "camera.csv").write_text("\n".join(["first,last,state", *rows]))
    lines = (folder / name / "frames.csv").read_text().splitlines()
    lines = [line[:-1] + "1" if n in unscored else line for n, line in enumerate(lines)]
    (folder / name / "frames.csv").write_text("\n".join(lines))
    return folder


@pytest.mark.parametrize("width", [1280, 390])
def test_each_state_has_a_band_over_its_own_frames(page, made_up, width):
    folder = made_up({"quiet": [0.5] * 100, "rough": [0.5] * 29 + [2.0] * 5 + [0.5] * 66})
    with_states(folder, "rough", ["21,60,moved", "51,70,relit", "91,100,blank"], range(91, 101))
    page.set_viewport_size({"width": width, "height": 900})
    page.goto(vparse.write_report(folder).as_uri())
    picture = np.asarray(Image.open(io.BytesIO(page.locator("#timeline").screenshot())).convert("RGB"))
    rows = [np.flatnonzero(row) for row in (picture == PURPLE).all(axis=2) if row.any()]
    bands = np.array(list(dict.fromkeys((row[0], row[-1]) for row in rows)))
    left = page.evaluate("timeline.clientWidth") - (bands[-1, 1] - bands[0, 0]) / 0.8
    frames = 100 * (bands - left) / (picture.shape[1] - left)
    np.testing.assert_allclose(frames, [(20, 60), (50, 70), (90, 100)], atol=1.5)

    assert page.inner_text("#events .tag") == "camera moved"
    assert "10 frames could not be scored" in page.inner_text("#camera summary")
    for item, readout in zip(
        page.locator("#camera button").all()[1:],
        ["camera moved · other light", "blank picture · not scored"],
        strict=True,
    ):
        item.click()
        assert page.inner_text("#readout").endswith(readout)
    assert page.evaluate("document.documentElement.scrollWidth") == width


def test_the_longest_name_of_a_state_is_not_clipped(page, made_up):
    folder = with_states(made_up({"clip": [0.5] * 9}), "clip", ["3,5,unexplained"])
    page.goto(vparse.write_report(folder).as_uri())
    page.keyboard.press("ArrowRight")
    page.keyboard.press("ArrowRight")
    assert page.inner_text("#readout").endswith("unscored motion")
    lane = "timeline.getContext('2d').getImageData(0, timeline.height - 32, {}, 14).data.some(Boolean)"
    page.wait_for_function(lane.format(10))
    assert not page.evaluate(lane.format(1))


def test_every_state_has_plain_words():
    assert tuple(STATES) == CAMERA_STATES


def test_the_timeline_as_a_figure_has_the_band_too(made_up):
    folder, axes = with_states(made_up({"clip": [0.5] * 9}), "clip", ["3,5,relit"]), Figure().add_subplot()
    vparse.draw_timeline(axes, vparse.read_run(folder))
    (band,) = axes.patches
    assert (band.get_label(), band.get_bbox().intervalx.tolist()) == ("camera: relit", [2.5, 5.5])


@pytest.fixture(scope="module")
def rough(tmp_path_factory, walkway, scene_file):
    """A moved camera that sends its first frames twice, a frozen one, and a black one."""
    (clip,), folder = find_clips(walkway / "Test" / "Test001.mp4"), tmp_path_factory.mktemp("rough")
    images = [each.image for each in clip.frames(51, 80, colour=True)]
    clips = {
        "rough": [np.roll(images[n - n % 2 * (n < 16)], SHIFT, (1, 0)) for n in range(30)],
        "stuck": images[:6] + images[5:6] * 10,
        "black": [0 * images[0]] * 12,
    }
    for name, frames in clips.items():
        write_video(folder / f"{name}.mp4", frames, clip.rate, quality=8)
    return vparse.detect(scene_file, sorted(folder.glob("*.mp4")), folder / "run", verify="none")


@pytest.mark.slow
def test_a_repeated_frame_of_a_moved_camera_has_its_boxes_where_detect_has_them(rough, caplog):
    text = vparse.write_report(rough.directory, clip="rough", frame=12, effort=0).read_text()
    assert not caplog.text
    shown = json.loads(re.search('<script type="application/json">(.*?)</script>', text)[1])
    boxes = np.array(shown["boxes"])[shown["selected"]] * rough.clips["rough"].size[0] / shown["size"][0]
    found = np.array([(o.x, o.y, o.width, o.height) for n, o in rough.clips["rough"].objects() if n == 12])
    drift = np.median(boxes[:, :2] + boxes[:, 2:] / 2 - found[:, :2] - found[:, 2:] / 2, axis=0)
    assert (np.abs(drift) < np.divide(SHIFT, 2)).all()
    assert shown["posterior"] is None


@pytest.mark.slow
def test_every_stage_of_a_moved_camera_is_drawn_in_the_frames_view(rough, scene):
    stages = vparse.Stages.of(scene, rough.clips["rough"].source, 25)
    shift = np.multiply(SHIFT, stages.window.size[0] / scene.size[0])
    candidates, tubes, foreground = Figure().subplots(3)
    vparse.draw_candidates(candidates, stages)
    vparse.draw_tubes(tubes, stages)
    vparse.draw_foreground(foreground, stages)
    drawn = candidates.collections[0].get_paths()[0].vertices[:4].mean(axis=0)
    assert drawn - stages.candidates[0, :2] == pytest.approx(shift, abs=1)
    assert tubes.lines[0].get_xydata()[0] - stages.window.boxes[0, -1, :2] == pytest.approx(shift, abs=1)
    own = stages.window.probability[stages.index]
    moved = np.roll(own, shift.round().astype(int), (1, 0))
    assert np.abs(foreground.images[0].get_array() - moved).sum() < 0.5 * np.abs(own - moved).sum()


@pytest.mark.slow
@pytest.mark.parametrize(("name", "state"), [("black", "blank"), ("stuck", "frozen")])
def test_a_frame_that_was_not_parsed_is_refused_by_its_state(rough, scene, name, state):
    with pytest.raises(vparse.InputError, match=f"frame 11 of clip {name} is {state}"):
        vparse.write_report(rough.directory, clip=name, frame=11)
    with pytest.raises(vparse.InputError, match=f"frame 11 of clip {name} is {state}"):
        vparse.Stages.of(scene, rough.clips[name].source, 11)


@pytest.mark.slow
def test_a_black_clip_is_not_called_normal(rough, scene_file, tmp_path):
    run = vparse.detect(scene_file, rough.clips["black"].source, tmp_path, verify="none")
    text = vparse.write_report(run.directory).read_text()
    assert "No frame could be scored in black" in text
    assert "of clip black is blank" in text


@pytest.mark.slow
@pytest.mark.parametrize("explained", [0.95, 0.25, None])
def test_the_fits_check_is_shown_and_a_poor_one_warns(made_up, scene, explained):
    check = explained and replace(scene.state.check, explained=explained)
    folder = made_up({"clip": [0.5]})
    index = json.loads((folder / "run.json").read_text())
    (folder / "run.json").write_text(json.dumps(index | {"scene": {"threshold": scene.threshold}}))
    text = vparse.write_report(
        folder, scene=replace(scene, state=replace(scene.state, check=check))
    ).read_text()
    assert f"<b>{scene.object_size:.0f} pixels</b>" in text
    assert (f"<b>{explained:.0%}</b>" if explained else "is of format 1") in text
    assert ("may be wrong" in text) == (explained == 0.25)
    pictures = [path.read_bytes() for path in folder.glob("report-files/*.jpg")]
    assert pictures == ([check.preview] if check else [])
