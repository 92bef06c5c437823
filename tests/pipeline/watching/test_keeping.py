"""`--keep`, and a disk that fails."""

import errno
import json
import os
import shutil
import time
from datetime import timedelta
from itertools import count
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import vparse
from vparse.io import writing
from vparse.io.video.finding import find_clips
from vparse.pipeline import watch as archive
from vparse.results import keeping
from vparse.results.folder import RunFolder
from vparse.results.keeping import GrowingClip, Keeper, Limit
from vparse.results.writer import ClipWriter


def size(folder):
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())


def opened(folder):
    """The clips, once every table of each has been read."""
    clips = vparse.read_run(folder).clips
    for clip in clips.values():
        assert len(list(clip.results())) == clip.last - clip.first + 1
        assert all(clip.first <= event.first <= event.last <= clip.last for event in clip.events())
    return clips


def kinds(notices):
    return [(notice["type"], notice["frame"]) for notice in notices]


@pytest.fixture(scope="module")
def footage(walkway, tmp_path_factory):
    """Two recordings of one name: a quiet one, and one with an event."""
    sources = {"quiet": min((walkway / "Train").glob("*.mp4")), "event": walkway / "Test/Test001.mp4"}
    return {
        key: shutil.copy(path, tmp_path_factory.mktemp(key) / "gate.mp4") for key, path in sources.items()
    }


@pytest.fixture(scope="module")
def watched(scene, footage, tmp_path_factory):
    """The folder of a run with an event, and its notices."""
    folder = tmp_path_factory.mktemp("watched")
    notices = list(vparse.watch(scene, footage["event"], folder))
    assert [len(clip.events()) for clip in opened(folder).values()] == [1]
    return folder, notices


@pytest.fixture
def earlier(watched, tmp_path):
    return shutil.copytree(watched[0], tmp_path / "out")


@pytest.fixture
def folder(tmp_path):
    """Made-up results of four runs without a limit: with an event, quiet, with an event, and quiet."""
    (clip,) = find_clips({"gate": np.zeros((8, 6, 8), np.uint8)})
    for alarms in [(4, 5), ()] * 2:
        with (
            RunFolder(tmp_path / "out", {"fingerprint": "", "threshold": 1}, {"watch": True}) as run,
            GrowingClip(run, clip, ["speed"]) as part,
        ):
            for frame in range(1, 9):
                score = 2 * (frame in alarms)
                objects = tuple(vparse.Detection(n, n, 0, 1, 1, score, 0, {"speed": score}) for n in range(5))
                part.add(vparse.FrameResult(frame, None, score, score > 1, False, objects))
            part.checkpoint(growing=False)
        for name in ("frame000004.jpg", "frame000004-2.jpg", "frame000004.mp4") if alarms else ():
            (part.folder / "events").mkdir(exist_ok=True)
            (part.folder / "events" / name).write_bytes(bytes(5000))
    return run.directory


def prune(folder, **limit):
    index = json.loads((folder / "run.json").read_text())
    with RunFolder(folder, index["scene"], index["settings"]) as run:
        Keeper(run, Limit(**limit)).prune(None)


@pytest.mark.parametrize(
    ("keep", "limit"),
    [
        ("7d", Limit(seconds=604_800)),
        ("90 min", Limit(seconds=5400)),
        (timedelta(hours=12), Limit(seconds=43_200)),
        ("10GB", Limit(bytes=1e10)),
        ("1.5 MiB", Limit(bytes=1_572_864)),
    ],
)
def test_a_limit_is_an_age_or_a_size(keep, limit):
    assert Limit.of(keep) == limit


@pytest.mark.parametrize("keep", ["7", "0d", "-1d", "10M", "1kB", "1e9GB", "7d10GB", "", timedelta(0)])
def test_what_is_no_clear_limit_is_refused(keep):
    with pytest.raises(vparse.InputError, match="give an age"):
        Limit.of(keep)


def test_a_limit_needs_a_folder(scene, footage):
    with pytest.raises(vparse.InputError, match="with -o"):
        vparse.watch(scene, footage["quiet"], keep="7d")


def test_ordinary_frames_go_before_events_and_the_oldest_first(folder, monkeypatch):
    monkeypatch.setattr(keeping, "MARGIN_FRAMES", 0)
    before, seen = opened(folder), []
    events, objects = before["gate"].events(), list(before["gate"].objects())
    while len(clips := opened(folder)) > 1:
        if list(clips) == ["gate", "gate_3", "gate_4"] and list(clips) not in seen:
            inside = [row for row in objects if events[0].first <= row[0] <= events[0].last]
            assert (clips["gate"].events(), list(clips["gate"].objects())) == (events, inside)
            assert len(inside) < len(objects)
        if list(clips) not in seen:
            seen.append(list(clips))
        prune(folder, bytes=(limit := size(folder)))
        assert size(folder) < limit
    assert seen[1:] == [["gate", "gate_3", "gate_4"], ["gate_3", "gate_4"]]
    assert sorted(path.name for path in folder.iterdir() if path.is_dir()) == ["gate_4"]


def test_what_is_older_than_the_age_goes(folder, monkeypatch):
    written = json.loads((folder / "gate_2/.vparse-clip.json").read_text())["written"]
    monkeypatch.setattr(keeping, "time", SimpleNamespace(time=lambda: written + 3600.001))
    prune(folder, seconds=3600)
    assert list(opened(folder)) == ["gate_3", "gate_4"]


def test_the_second_picture_of_two_events_that_begin_at_once_goes_too(folder):
    assert (folder / "gate/events/frame000004-2.jpg").exists()
    prune(folder, seconds=1e-9)
    assert not (folder / "gate").exists()


def test_what_is_too_old_goes_from_a_full_disk_too(folder, monkeypatch):
    capacity, fsync = size(folder), os.fsync

    def within_capacity(descriptor):
        if size(folder) > capacity:
            raise OSError(errno.ENOSPC, "No space left on device")
        fsync(descriptor)

    monkeypatch.setattr(os, "fsync", within_capacity)
    prune(folder, seconds=1e-9)
    assert list(opened(folder)) == ["gate_4"]


@pytest.mark.slow
def test_only_what_watch_wrote_there_is_deleted(folder, detected, tmp_path):
    shutil.copytree(folder / "gate", folder / "gate copy")
    shutil.copytree(detected.clips["Test001"].folder, folder / "Test001")
    (folder / "link").symlink_to(shutil.copytree(folder / "gate", tmp_path / "link"))
    for name in "notes.txt", "gate/notes.csv", "gate/events/best.mp4":
        (folder / name).write_text("mine")
    theirs = {path for name in ("gate copy", "Test001", "link") for path in (folder / name).rglob("*")}
    prune(folder, seconds=1e-9)
    assert list(opened(folder)) == ["gate_4"]
    assert all(path.exists() for path in [folder / "notes.txt", *theirs])
    assert sorted(path.name for path in (folder / "gate").rglob("*")) == ["best.mp4", "events", "notes.csv"]


def test_a_kill_at_any_step_of_deleting_leaves_a_run_that_opens(folder, tmp_path):
    original = folder

    class Killed(BaseException):
        pass

    def dying(function, steps, fatal):
        def step(*arguments, **keywords):
            if next(steps) >= fatal:
                raise Killed
            return function(*arguments, **keywords)

        return step

    for fatal in count():
        folder, steps = shutil.copytree(original, tmp_path / str(fatal)), count()
        try:
            with pytest.MonkeyPatch.context() as patch:
                for name in "unlink", "rmdir", "replace":
                    patch.setattr(Path, name, dying(getattr(Path, name), steps, fatal))
                prune(folder, bytes=3000)
            break
        except Killed:
            assert "gate_4" in opened(folder)
        prune(folder, bytes=3000)
        assert {path.parent.name for path in folder.glob("*/**/*") if path.is_file()} == {"gate_4"}
    assert fatal > 30


@pytest.mark.slow
def test_a_long_run_stays_within_its_size_and_has_a_report(scene, transport, tmp_path):
    (long := tmp_path / "gate.ts").write_bytes(3 * transport.read_bytes())
    sizes = [size(tmp_path / "out") for _ in vparse.watch(scene, long, tmp_path / "out", keep="1500kB")]
    clips = list(opened(tmp_path / "out").values())
    assert 1e6 < max(sizes) <= 1.5e6
    assert (clips[0].first > 1, clips[-1].last) == (True, 360)
    assert vparse.write_report(tmp_path / "out", effort=0).is_file()


@pytest.mark.slow
def test_a_full_disk_gets_one_warning_and_the_notices_go_on(
    scene, footage, watched, tmp_path, monkeypatch, caplog
):
    flush = ClipWriter.flush

    def failing(writer):
        if 10 < writer.last < 100:
            raise OSError(errno.ENOSPC, "No space left on device")
        flush(writer)

    monkeypatch.setattr(ClipWriter, "flush", failing)
    monkeypatch.setattr(archive, "RETRY", 0)
    notices = kinds(vparse.watch(scene, footage["event"], tmp_path))
    assert sorted(notices) == sorted([*kinds(watched[1]), ("disk", 11), ("disk", 100)])
    assert caplog.text.count("No space left") == 1
    assert [(clip.first, clip.last > 100) for clip in opened(tmp_path).values()] == [(1, False), (100, True)]


@pytest.mark.slow
def test_writing_stops_while_the_disk_has_room_and_a_notice_says_so(
    scene, footage, watched, tmp_path, monkeypatch
):
    usage, asked = shutil.disk_usage(tmp_path), count(1)

    def shrinking(_):
        return usage._replace(total=10**11, free=9 * 10**8 if 20 < next(asked) <= 100 else 10**10)

    monkeypatch.setattr(shutil, "disk_usage", shrinking)
    monkeypatch.setattr(archive, "RETRY", 0)
    notices = list(vparse.watch(scene, footage["event"], tmp_path))
    told = [(each["frame"], each["writing"], each["cause"]) for each in notices if each["type"] == "disk"]
    assert told == [(21, False, "only 900 MB are free on the disk"), (101, True, None)]
    assert [kind for kind in kinds(notices) if kind[0] != "disk"] == kinds(watched[1])
    assert [(clip.first, clip.last) for clip in opened(tmp_path).values()] == [(1, 20), (101, 120)]


@pytest.mark.slow
def test_watched_events_stay_and_open_after_the_scene_has_changed(scene, footage, earlier):
    events = opened(earlier)["gate"].events()
    updated = vparse.update(scene, footage["event"], frames=(1, 30), settings={"score.false_alarms": 0.05})
    assert updated.threshold != scene.threshold
    list(vparse.watch(updated, footage["quiet"], earlier))
    clips = opened(earlier)
    assert list(clips) == ["gate", "gate_2"]
    assert clips["gate"].events() == events
    assert [clip.earlier for clip in clips.values()] == [True, False]
    assert (clips["gate"].threshold, clips["gate_2"].threshold) == (scene.threshold, updated.threshold)
    things = (earlier / "gate/events.jsonl").read_text().splitlines()
    assert things and f"{len(things)} abnormal event" in vparse.write_report(earlier, effort=0).read_text(
        "utf-8"
    )


@pytest.mark.slow
@pytest.mark.parametrize("lose_index", [False, True])
def test_detect_leaves_what_was_watched(scene, footage, earlier, lose_index):
    events = opened(earlier)["gate"].events()
    if lose_index:
        (earlier / "run.json").unlink()
    with pytest.raises(vparse.InputError, match="holds what was watched"):
        vparse.detect(scene, footage["quiet"], earlier, frames=(1, 10), verify="none")
    vparse.detect(scene, {"yard": footage["quiet"]}, earlier, frames=(1, 10), verify="none")
    clips = opened(earlier)
    assert list(clips) == ["gate", "yard"]
    assert clips["gate"].events() == events
    run = vparse.detect(scene, footage["quiet"], earlier, frames=(1, 10), verify="none", force=True)
    assert (run.clips["gate"].last, run.clips["gate"].earlier) == (10, False)


@pytest.mark.slow
def test_an_index_that_a_reader_holds_is_replaced_later(
    scene, footage, watched, tmp_path, monkeypatch, caplog
):
    replace, tries = Path.replace, count()

    def held(draft, target):
        if Path(target).name == "run.json" and next(tries) < 7:
            raise PermissionError(errno.EACCES, "Access is denied")
        return replace(draft, target)

    monkeypatch.setattr(Path, "replace", held)
    monkeypatch.setattr(writing, "time", SimpleNamespace(sleep=lambda _: time.sleep(0)))
    assert kinds(vparse.watch(scene, footage["event"], tmp_path)) == kinds(watched[1])
    assert (opened(tmp_path)["gate"].last, "cannot write" in caplog.text) == (120, False)
