"""A tracker's output without video, from fit to the report."""

import json

import numpy as np
import pytest
from typer.testing import CliRunner

import vparse
from vparse.cli import app


def write(path, seed, runner=None, frames=400):
    """People cross a view of 640x360 at 2 pixels a frame. A runner, four times as fast, may enter."""
    rng, rows = np.random.default_rng(seed), []
    walkers = [(start, rng.normal(2, 0.15)) for start in range(-280, frames, 20)]
    for track, (start, speed) in enumerate([*walkers, *([(runner, 8)] if runner else [])], 1):
        top, height = rng.uniform(150, 200), rng.normal(80, 3)
        for frame in range(max(start, 1), min(start + int(600 / speed), frames) + 1):
            box = np.add((speed * (frame - start), top, 0.4 * height, height), rng.normal(0, 0.5, 4))
            rows.append(f"{frame},{track},{','.join(map(str, box.round(1)))},1,-1,-1,-1\n")
    path.parent.mkdir(exist_ok=True)
    path.write_text("".join(rows))
    return path


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tracks")
    for seed in range(3):
        write(folder / "normal" / f"day{seed}.txt", seed)
    write(folder / "today.txt", 9, runner=200)
    vparse.fit(folder / "normal", tracks=True, fps=25).save(folder / "scene")
    return folder


def test_fit_says_which_terms_need_pixels(folder, tmp_path, caplog):
    words = ["fit", str(folder / "normal"), "--tracks", "--fps=25", "-o", str(tmp_path / "scene")]
    assert "judged by motion, place, size, staying" in CliRunner().invoke(app, words).stdout
    assert "left out: glide, appearance, agitation" in caplog.text


def test_the_runner_is_the_event_and_keeps_its_id_and_boxes(folder, tmp_path):
    clip = vparse.detect(folder / "scene", folder / "today.txt", tmp_path, tracks=True).clips["today"]
    given = np.loadtxt(folder / "today.txt", delimiter=",")
    (line,) = map(json.loads, (clip.folder / "events.jsonl").read_text().splitlines())
    assert (line["id"], line["reason"], clip.first, clip.last) == (given[:, 1].max(), "motion", 1, 400)
    assert 200 <= line["first"] < 215
    assert {(frame, found.id) for frame, found in clip.objects()} == set(map(tuple, given[:, :2].tolist()))


@pytest.mark.slow
def test_evaluate_report_and_update_work_on_the_result(folder, tmp_path):
    run = vparse.detect(folder / "scene", folder / "today.txt", tmp_path / "out", tracks=True)
    (tmp_path / "labels.csv").write_text("clip,first,last\ntoday,200,275\n")
    assert vparse.evaluate_run(run.directory, tmp_path / "labels.csv").frame_auc > 95
    assert "--tracks" in vparse.write_report(run.directory).read_text()
    updated = vparse.update(folder / "scene", folder / "today.txt", tracks=True)
    assert not any(result.alarm for result in vparse.stream(updated, folder / "today.txt", tracks=True))


def test_a_trackers_labels_reach_objects_csv_as_text(folder, tmp_path):
    rows = [f"{n},1,{2 * n},170,32,80,=person" for n in range(1, 20)]
    (tmp_path / "named.csv").write_text("\n".join(["frame,id,x,y,width,height,label", *rows]))
    clip = vparse.detect(folder / "scene", tmp_path / "named.csv", tmp_path / "out", tracks=True).clips[
        "named"
    ]
    assert {found.label for _, found in clip.objects()} == {"'=person"}


def test_speeds_are_converted_from_the_clips_rate(folder):
    results = vparse.stream(folder / "scene", folder / "normal" / "day0.txt", tracks=True, fps=100)
    assert np.mean([result.alarm for result in results]) > 0.9


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("1,1,5,5,9,20\n", {"fps": None}, "--fps"),
        ("1,-1,5,5,9,20\n", {}, "without an id"),
        ("1,1,5,5,9,20\n1,1,50,5,9,20\n", {}, "twice in frame 1"),
        ("", {}, "has no box"),
        ("99999999,1,5,5,9,20\n", {}, "the limits"),
        ("1,1,5,5,9,20\n", {"size": 30}, "--size is for video"),
        ("1,1,5,5,9,20\n", {"model": "paper"}, "needs pixels"),
    ],
)
def test_what_cannot_be_fitted_is_refused(tmp_path, text, options, message):
    (tmp_path / "tracks.txt").write_text(text)
    with pytest.raises(vparse.InputError, match=message):
        vparse.fit(tmp_path / "tracks.txt", **{"tracks": True, "fps": 25, **options})


def test_a_scene_takes_only_its_own_kind_of_clip(folder, scene, walkway):
    with pytest.raises(vparse.InputError, match="fitted on tracks"):
        vparse.stream(folder / "scene", walkway / "Test")
    with pytest.raises(vparse.InputError, match="fitted on video"):
        vparse.stream(scene, folder / "today.txt", tracks=True)


def test_a_gap_within_a_window_does_not_split_a_track_at_a_low_rate(folder, tmp_path):
    (tmp_path / "slow.txt").write_text("1,7,10,170,32,80\n5,7,110,170,32,80\n")
    results = vparse.stream(folder / "scene", tmp_path / "slow.txt", tracks=True, fps=2)
    boxes = [(box.id, box.x) for result in results for box in result.objects]
    assert boxes == [(7, pytest.approx(x)) for x in (10, 35, 60, 85, 110)]
