"""Boxes and foreground of the user's own, through fit, detect and the report."""

import json
import shutil

import numpy as np
import pytest

import vparse
from vparse.io.video.finding import find_clips
from vparse.io.video.writing import write_video
from vparse.pipeline.intake import Intake
from vparse.synthetic import Walkway
from vparse.vision.geometry import overlap
from vparse.viz.stages import open_source, retrace

FRAMES, SHOWN = 60, 33
WIDER = 1.3  # than the truth: proportions that the camera would not find


def rows_of(boxes, without=None):
    """A careless detector: each figure, a weaker box astride it, and a confident one on nothing."""
    rows = [(5, 5, 20, 12, 99)]
    for box in (box for box in boxes if box.id != without and box.visible > 0.5):
        left, width = box.x - (WIDER - 1) * box.width / 2, WIDER * box.width
        rows += [(left, box.y, width, box.height, 60 + box.id), (left + 3, box.y + 9, width, box.height, 10)]
    return rows


def write(path, footage, without=None):
    rows = ((n, -1, *row) for n, boxes in enumerate(footage.boxes, 1) for row in rows_of(boxes, without))
    path.write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
    return path


def reported(run):
    found = [each for frame, each in run.clips["clip"].objects() if frame == SHOWN]
    return np.array([(o.x + o.width / 2, o.y + o.height / 2, o.width, o.height) for o in found])


@pytest.fixture(scope="module")
def footage():
    return Walkway(seed=1).render(FRAMES)


@pytest.fixture(scope="module")
def folder(tmp_path_factory, footage, quick):
    folder = tmp_path_factory.mktemp("intake")
    write_video(folder / "clip.mp4", footage.frames, 25)
    boxes = write(folder / "clip.txt", footage)
    vparse.fit(folder / "clip.mp4", detections=boxes, settings=quick, verify="none").save(folder / "scene")
    return folder


@pytest.fixture
def detect(folder, tmp_path):
    def run(scene=folder / "scene", clip=folder / "clip.mp4", **options):
        return vparse.detect(scene, clip, tmp_path / "out", frames=(26, 40), verify="none", **options)

    return run


@pytest.fixture(scope="module")
def walkers(footage):
    """The ids and the widened boxes of those who are in full view."""
    whole = [box for box in footage.boxes[SHOWN - 1] if box.visible == 1]
    boxes = [(b.x + b.width / 2, b.y + b.height / 2, WIDER * b.width, b.height) for b in whole]
    return [box.id for box in whole], np.array(boxes)


@pytest.mark.slow
def test_the_parse_keeps_the_true_boxes_in_their_proportions_and_drops_the_rest(
    detect, folder, footage, walkers
):
    found = reported(detect(detections=folder))
    assert len(walkers[0]) >= 3
    assert overlap(walkers[1], found).max(axis=1).min() > 0.75
    assert len(found) <= len(footage.boxes[SHOWN - 1])


@pytest.mark.slow
def test_a_walker_without_boxes_is_found_and_no_stale_result_is_used(
    detect, folder, footage, walkers, tmp_path
):
    boxes, cache = write(tmp_path / "boxes.txt", footage), tmp_path / "cache"
    before = overlap(walkers[1][:1], reported(detect(detections=boxes, cache=cache))).max()
    write(boxes, footage, without=walkers[0][0])
    after = overlap(walkers[1][:1], reported(detect(detections=boxes, cache=cache))).max()
    assert 0.5 < after != before


@pytest.mark.slow
def test_boxes_are_needed_exactly_if_the_fit_had_them(detect, folder, scene, tmp_path):
    with pytest.raises(vparse.InputError, match=r"fitted with detections.*--detections"):
        detect()
    with pytest.raises(vparse.InputError, match="fitted with detections"):
        vparse.watch(folder / "scene", folder / "clip.mp4")
    with pytest.raises(vparse.InputError, match="fitted with detections"):
        vparse.Scene.load(folder / "scene").window(folder / "clip.mp4", 3)
    with pytest.raises(vparse.InputError, match="fitted without"):
        detect(scene, detections=folder)
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_a_function_stands_in_for_the_file_even_live(detect, folder, footage):
    def model(first):
        boxes = iter(footage.boxes[first - 1 :])
        return vparse.models.default().propose(lambda frame: rows_of(next(boxes)))

    # For a function a video is decoded as RGB, which changes its luma a little. An array is the same to both.
    expected = reported(detect(clip=footage.frames, detections=folder))
    assert reported(detect(clip=footage.frames, model=model(26))).tolist() == expected.tolist()
    assert list(vparse.watch(folder / "scene", folder / "clip.mp4", model=model(1)))[-1]["frame"] == FRAMES


@pytest.mark.slow
def test_the_stages_of_a_run_use_its_detections_or_say_that_they_changed(detect, folder, tmp_path):
    boxes = shutil.copy(folder / "clip.txt", tmp_path)
    run, scene = detect(detections=boxes), vparse.Scene.load(folder / "scene")
    stages = next(retrace(scene, open_source(run.clips["clip"]), [SHOWN], (26, 40)))
    chosen = stages.window.boxes[(stages.choice >= 0) & stages.window["given"], stages.index]
    assert chosen[:, 1::2] == pytest.approx(reported(run)[:6, 1::2], abs=0.1)  # the edge cuts some widths
    assert stages.candidates[0] == pytest.approx(chosen[0], abs=0.1)
    assert (
        json.loads((tmp_path / "out/run.json").read_text())["clips"]["clip"]["recipe"]["detections"][0]
        == boxes
    )
    (tmp_path / "clip.txt").write_text("1,-1,5,5,20,20,1\n")
    clip = open_source(run.clips["clip"])  # the video does not need them
    with pytest.raises(vparse.InputError, match="changed since the run"):
        next(retrace(scene, clip, [SHOWN], (26, 40)))


@pytest.mark.parametrize(
    ("row", "warning"),
    [
        ("30,-1,900,900,20,20,60", "lie outside its"),
        ("30,-1,9,9,20,20,0.5", "outside those of the fit"),
        ("99,-1,9,9,20,20,60", "goes on to 99"),
    ],
)
@pytest.mark.slow
def test_boxes_of_other_footage_get_a_warning(folder, footage, tmp_path, caplog, row, warning):
    (tmp_path / "boxes.txt").write_text(f"{row}\n" * 20)
    list(
        vparse.stream(folder / "scene", footage.frames[:5], detections=tmp_path / "boxes.txt", verify="none")
    )
    assert sum(warning in line for line in caplog.messages) == 1


@pytest.mark.slow
def test_a_fit_needs_some_box_and_joined_clips_need_one_file(folder, footage, quick, tmp_path):
    (tmp_path / "clip.txt").write_text("")
    with pytest.raises(vparse.InputError, match="no box for the training frames"):
        vparse.fit(folder / "clip.mp4", detections=tmp_path, settings=quick, size=30)
    with pytest.raises(vparse.InputError, match="one file of detections"):
        find_clips({"a": footage.frames, "b": footage.frames}, join=True, detections=folder)


@pytest.mark.slow
def test_functions_see_each_whole_frame_once_and_their_foreground_is_used(footage, quick, tmp_path, caplog):
    empty, seen = Walkway(seed=1).background.astype(int), []

    def left_half(frame):
        seen.append(frame)
        return (np.abs(frame - empty).max(axis=2) > 25) & (np.arange(320) < 160)

    def propose(frame):
        return rows_of(footage.boxes[len(seen) % FRAMES])

    model = vparse.models.default().segment(left_half).propose(propose)
    scene = vparse.fit(footage.frames, model, settings=quick | {"window.height": 20}, verify="none")
    assert np.array_equal(seen, footage.frames)
    window = scene.window(footage.frames, SHOWN)
    assert window.size[0] < 300
    assert window.foreground.any()
    assert not window.foreground[..., window.size[0] // 2 + 1 :].any()
    assert window["given"][scene.parse(window).choice >= 0].any()

    dark = vparse.stream(scene, 0 * footage.frames[:12], verify="none")
    assert [result.camera for result in dark] == [("blank",)] * 12

    scene.save(tmp_path / "scene")
    with pytest.raises(vparse.ModelError, match=r"segment.*--model"):
        vparse.detect(tmp_path / "scene", footage.frames, tmp_path / "out")
    with pytest.raises(vparse.ModelError, match="segment"):
        vparse.Scene.load(tmp_path / "scene", vparse.models.default().propose(propose))
    assert "segment" in repr(vparse.Scene.load(tmp_path / "scene").model)


@pytest.mark.slow
def test_a_scene_fitted_with_propose_takes_a_file_and_no_code(detect, folder, tmp_path, caplog):
    model = vparse.models.default().propose(lambda frame: [])
    vparse.Scene.load(folder / "scene", model).save(tmp_path / "scene")
    with pytest.raises(vparse.ModelError, match=r"propose.*--model.*--detections"):
        detect(tmp_path / "scene")
    assert len(reported(detect(tmp_path / "scene", detections=folder, settings={"parse.tol": 1e-3})))
    assert not any("has changed" in line for line in caplog.messages)


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("propose", None, "NoneType"),
        ("propose", [(1, 2, 3, 4)], r"shape \(1, 4\)"),
        ("propose", [(1, 2, 3, 4, 5), (1, 2)], "different lengths"),
        ("propose", [{"box": 1}], "no array of numbers"),
        ("propose", [(1, 2, 3, 4, np.nan)], "NaN"),
        ("propose", [(9, 9, -3, 4, 1)], "negative"),
        ("propose", [(0.1, 0.2, 0.3, 0.4, 1)], "shares of the picture"),
        ("segment", np.zeros((32, 24)), r"shape \(32, 24\); return \(24, 32\)"),
        ("segment", np.full((24, 32), 255, np.uint8), "from 255 to 255"),
        ("segment", ZeroDivisionError(), "test_intake.py, line .*ZeroDivisionError"),
    ],
)
def test_a_bad_return_names_the_function_and_the_frame(name, value, cause):
    def function(frame):
        if isinstance(value, Exception):
            raise value
        return value

    clip = find_clips(np.zeros((2, 24, 32), np.uint8))[0]
    with pytest.raises(vparse.ModelError, match=f"{name}, on frame 1 of clip clip.*{cause}"):
        next(Intake(False, {name: function}).frames(clip, (1, None), (16, 12)))


def test_only_a_function_is_taken():
    with pytest.raises(vparse.ModelError, match="propose was given a str"):
        vparse.models.default().propose("det.txt")


def test_on_pets_the_parse_beats_any_cut_and_finds_a_walker_without_boxes(data, quick, tmp_path):
    clip, boxes, truth = (data / "objects/PETS2009" / name for name in ("clip.mp4", "det.txt", "gt.txt"))
    scene = vparse.fit(clip, detections=boxes, frames=(1, 150), settings=quick, verify="none")
    vparse.detect(scene, clip, tmp_path / "out", detections=boxes, frames=(201, 400), verify="none")
    assert vparse.evaluate_run(tmp_path / "out", boxes=truth).object_f1 > 89.5

    def centred(rows):
        return np.hstack([rows[:, 2:4] + rows[:, 4:6] / 2, rows[:, 4:6]])

    rows, walker = (np.loadtxt(each, delimiter=",") for each in (boxes, truth))
    walker = walker[(walker[:, 1] == 1) & (walker[:, 0] <= 330)]
    own = (overlap(centred(rows), centred(walker)) > 0.3) & (rows[:, :1] == walker[:, 0])
    np.savetxt(tmp_path / "fewer.txt", rows[~own.any(axis=1)], "%g", ",")
    np.savetxt(tmp_path / "walker.txt", walker, "%g", ",")
    span = int(walker[0, 0]), 330
    vparse.detect(
        scene, clip, tmp_path / "out", detections=tmp_path / "fewer.txt", frames=span, verify="none"
    )
    assert vparse.evaluate_run(tmp_path / "out", boxes=tmp_path / "walker.txt").object_recall > 70
