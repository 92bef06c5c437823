"""`--detector`, from fit to the report. A stand-in for the network knows the rendered walkway."""

import json
import shutil
from types import SimpleNamespace

import cv2
import numpy as np
import pytest

import vparse
from vparse.io.video.writing import write_video
from vparse.synthetic import Walkway
from vparse.synthetic.walkway import Intruder
from vparse.vision.proposals import pretrained

pytestmark = pytest.mark.slow

WALKWAY, LABELS = Walkway(seed=1), {0: "person", 1: "bicycle", 2: "bench"}


@pytest.fixture(scope="module")
def calls():
    """The frames that the stand-in has seen. It calls what is wide a bicycle, and always sees a bench."""
    seen = []

    def detect(self, image):
        seen.append(image)
        changed = np.abs(image - WALKWAY.background.astype(int)).max(axis=2) > 30
        closed = cv2.morphologyEx(changed.view(np.uint8), cv2.MORPH_CLOSE, np.ones((5, 3), np.uint8))
        parts = [part for part in cv2.connectedComponentsWithStats(closed)[2][1:] if part[4] > 60]
        rows = [(x, y, w, h, 0.9 + x / 1e4, int(w > 0.9 * h)) for x, y, w, h, _ in parts]
        return np.array([(5, 5, 20, 12, 0.99, 2), *rows]).round(6)

    network = SimpleNamespace(config=SimpleNamespace(id2label=LABELS), state_dict=dict)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pretrained, "_load", lambda name: (SimpleNamespace(size={}), network))
        patch.setattr(pretrained.Pretrained, "_detect", detect)
        yield seen


@pytest.fixture(scope="module")
def folder(tmp_path_factory, walkway, quick, calls):
    folder = tmp_path_factory.mktemp("detecting")
    write_video(folder / "clip.mp4", WALKWAY.render(60, [Intruder("cyclist", 5)], take=9).frames, 25)
    vparse.fit(walkway / "Train", detector="stand-in", settings=quick, verify="none").save(folder / "scene")
    assert len(calls) == 3 * 80 / 5
    return folder


@pytest.fixture
def detect(folder, calls, tmp_path):
    def run(out="out", clip=folder / "clip.mp4", **options):
        calls.clear()
        options = ({} if "detections" in options else {"detector": "stand-in"}) | options
        return vparse.detect(folder / "scene", clip, tmp_path / out, verify="none", **options).clips["clip"]

    return run


@pytest.fixture(scope="module")
def first(folder, calls):
    """The clip's results, which are in the cache too, and how many frames the stand-in saw for them."""
    calls.clear()
    options = {"detector": "stand-in", "cache": folder / "cache", "verify": "none"}
    return vparse.detect(folder / "scene", folder / "clip.mp4", folder / "out", **options).clips["clip"], len(
        calls
    )


def table(clip, name="objects.csv"):
    return (clip.folder / name).read_text()


def test_it_runs_once_a_window_and_its_label_reaches_the_event(first):
    clip, seen = first
    assert seen == 60 / 5
    top = max(map(json.loads, table(clip, "events.jsonl").splitlines()), key=lambda line: line["score"])
    assert top["label"] == "bicycle"
    assert "bench" not in table(clip, "detections.csv")
    assert max(found.shares["rare_class"] for _, found in clip.objects()) > 0


def test_it_does_not_run_where_nothing_is_foreground(detect, calls):
    noise = np.random.default_rng(0).integers(-2, 3, (20, *WALKWAY.background.shape))
    clip = detect(clip=(WALKWAY.background + noise).clip(0, 255).astype(np.uint8))
    assert (len(calls), clip.last) == (0, 20)


def test_kept_boxes_a_cache_and_more_jobs_all_give_the_same_result(first, detect, calls, folder):
    objects = table(first[0])
    assert table(detect("cached", cache=folder / "cache")) == objects and not calls
    assert table(detect("again", detections=first[0].folder / "detections.csv")) == objects
    assert table(detect("threads", jobs=2)) == objects


def test_the_report_draws_the_stages_without_it(first, calls, folder, tmp_path):
    shutil.copytree(folder / "out", tmp_path / "out")
    calls.clear()
    page = vparse.write_report(tmp_path / "out", frame=33).read_text()
    assert not calls
    assert "detections.csv" in page and "parsed otherwise" not in page and "never loads" not in page


def test_classes_pick_labels_and_a_change_is_not_taken_as_finished(detect):
    assert "person" in table(detect(frames=(1, 20)), "detections.csv")
    assert "person" not in table(detect(frames=(1, 20), classes="Bicycle"), "detections.csv")
    with pytest.raises(vparse.InputError, match=r"no class 'bycicle'; did you mean bicycle"):
        detect(classes=["bycicle"])


def test_a_yolo_folder_stands_in_for_it(first, detect, tmp_path):
    first, labels = first[0], tmp_path / "labels"
    labels.mkdir()
    (labels / "classes.txt").write_text("person\nbicycle\n")
    for row in table(first, "detections.csv").splitlines()[1:]:
        frame, x, y, w, h, confidence = map(float, row.split(",")[:6])
        shares = np.array([x + w / 2, y + h / 2, w, h]) / np.tile(first.size, 2)
        with (labels / f"clip_{frame:.0f}.txt").open("a") as file:
            print(int("bicycle" in row), *shares, confidence, file=file)
    boxes = [
        [(o.x, o.height, o.score) for _, o in each.objects()]
        for each in (first, detect("yolo", detections=labels))
    ]
    assert np.array(boxes[1]) == pytest.approx(np.array(boxes[0]), abs=0.02)


def test_frames_that_come_only_once_are_detected_too(folder, calls):
    frames = WALKWAY.render(20).frames
    calls.clear()
    results = list(vparse.stream(folder / "scene", iter(frames), detector="stand-in", verify="none"))
    assert np.array_equal(calls, frames[2::5])
    assert "person" in {found.label for found in results[7].objects}
    assert list(vparse.watch(folder / "scene", folder / "clip.mp4", detector="stand-in"))[-1]["events"] >= 1


def test_update_takes_it_too(folder, first):
    updated = vparse.update(folder / "scene", folder / "clip.mp4", detector="stand-in")
    results = vparse.stream(updated, folder / "clip.mp4", detector="stand-in", verify="none")
    assert first[0].events() and not any(result.alarm for result in results)


def test_in_an_empty_view_it_names_what_enters(calls, quick, tmp_path):
    noise = np.random.default_rng(0).integers(-2, 3, (60, *WALKWAY.background.shape))
    empty = (WALKWAY.background + noise).clip(0, 255).astype(np.uint8)
    scene = vparse.fit(empty, detector="stand-in", settings=quick, size=32, verify="none")
    run = vparse.detect(scene, WALKWAY.render(30).frames, tmp_path, detector="stand-in", verify="none")
    assert '"label": "person"' in table(run.clips["clip"], "events.jsonl")


def test_a_scene_never_loads_it_and_other_mistakes_are_named(folder, detect, scene, tmp_path, caplog):
    with pytest.raises(vparse.InputError, match="give it again with --detector stand-in"):
        detect(detector=None)
    with pytest.raises(vparse.InputError, match="both --detector and --detections"):
        detect(detector="stand-in", detections=shutil.copy(folder / "scene", tmp_path))
    with pytest.raises(vparse.InputError, match="fitted without"):
        vparse.detect(scene, folder / "clip.mp4", tmp_path, detector="stand-in")
    with pytest.raises(vparse.InputError, match="--classes picks"):
        vparse.fit(folder / "clip.mp4", classes="person")
    detect(detector="another", frames=(1, 5))
    assert any("fitted with the detector stand-in" in line for line in caplog.messages)


def test_the_bench_sets_it_beside_the_cameras_own_proposals(calls, quick, tmp_path):
    footage = WALKWAY.render(60)
    write_video(tmp_path / "clip.mp4", footage.frames, 25)
    rows = (
        f"{n},{b.id},{b.x},{b.y},{b.width},{b.height},1\n"
        for n, own in enumerate(footage.boxes, 1)
        for b in own
    )
    (tmp_path / "gt.txt").write_text("".join(rows))
    (tmp_path / "sets.toml").write_text('[walk]\ntrain = "clip.mp4"\ntest = "clip.mp4"\nboxes = "gt.txt"')
    found = vparse.bench_accuracy(tmp_path / "sets.toml", detector="stand-in", settings=quick)
    assert [row.model for row in found.rows] == ["default", "default with the detector", "the detector alone"]
    assert all(60 < row.figures["object_f1"] <= 100 and row.speed > 0 for row in found.rows)
    assert "frames a second" in repr(found)
