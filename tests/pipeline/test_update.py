"""Calling a false alarm normal."""

import html
import json
import re
import shlex
import shutil

import pytest
from typer.testing import CliRunner

import vparse
from vparse.cli import app
from vparse.io.video.writing import write_video
from vparse.pipeline import update as updating
from vparse.pipeline.detect import scene_record
from vparse.synthetic import Intruder, Walkway


def alarms(scene, frames):
    return sum(each.alarm for each in vparse.stream(scene, frames, verify="none"))


@pytest.mark.slow
def test_the_reports_command_calls_the_event_normal_whatever_the_clips_name(walkway, scene_file, tmp_path):
    clip = shutil.copy(walkway / "Test" / "Test001.mp4", tmp_path / "it's $(a) <b>; -x.mp4")
    path = shutil.copy(scene_file, tmp_path / "my scene")
    vparse.detect(path, clip, tmp_path / "out", verify="none")
    page = vparse.write_report(tmp_path / "out", effort=0).read_text()
    commands = re.findall(r"<code>(vparse update .*?)</code>", page)
    assert "<b>;" not in page
    for command in commands:
        words = shlex.split(html.unescape(command))
        assert words[2:4] == [str(path), str(clip)]
        assert CliRunner().invoke(app, [*words[1:], "--jobs=1"]).exit_code == 0
    assert commands and alarms(path, clip) == 0
    assert sorted(each.name for each in tmp_path.iterdir()) == sorted([clip.name, "my scene", "out"])


@pytest.fixture(scope="module")
def cart():
    return Walkway(seed=1).render(60, [Intruder("cart", -10)], take=73).frames


@pytest.fixture(scope="module")
def updated(scene, cart):
    return vparse.update(scene, cart)


@pytest.mark.slow
def test_it_excuses_nothing_else_and_leaves_the_old_scene_alone(scene, updated, cart, walkway, detected):
    assert alarms(scene, cart) > 40
    assert alarms(updated, cart) == 0
    before = sum(each.alarm for each in detected.clips["Test001"].frames())
    assert alarms(updated, walkway / "Test") > 0.8 * before


@pytest.mark.slow
def test_the_same_update_again_changes_nothing(updated, cart):
    again = vparse.update(updated, cart)
    assert scene_record(again) == scene_record(updated)


@pytest.mark.slow
def test_an_update_of_one_weak_event_hardly_moves_the_threshold(scene):
    frames = Walkway(seed=1).render(90, [Intruder("small", 0)], take=75).frames
    assert alarms(scene, frames)
    once = vparse.update(scene, frames)
    assert once.threshold == pytest.approx(scene.threshold, rel=0.05)
    assert scene_record(vparse.update(once, frames)) == scene_record(once)


@pytest.mark.slow
def test_the_reports_command_excuses_its_own_object_alone(strict_scene, tmp_path):
    footage = Walkway(seed=1).render(30, [Intruder("cart", -45), Intruder("cyclist", 5)], take=76)
    write_video(clip := tmp_path / "both.mp4", footage.frames, 25)
    strict_scene.save(path := tmp_path / "scene")

    def things():
        run = vparse.detect(path, clip, tmp_path / "out", verify="none")
        return [*map(json.loads, (run.clips["both"].folder / "events.jsonl").read_text().splitlines())]

    cart, cyclist = sorted(things(), key=lambda thing: thing["first"])
    page = vparse.write_report(tmp_path / "out", effort=0).read_text()
    commands = [
        shlex.split(html.unescape(code)) for code in re.findall(r"<code>(vparse update .*?)</code>", page)
    ]
    (words,) = (words for words in commands if ",".join(map(str, cart["box"])) in words)
    assert CliRunner().invoke(app, [*words[1:], "--jobs=1"]).exit_code == 0
    (left,) = things()
    assert left["first"] == pytest.approx(cyclist["first"], abs=5)
    assert left["box"][0] < cart["box"][0]


@pytest.mark.slow
def test_the_examples_outlast_a_file_and_a_change_of_the_read_outs(updated, cart, tmp_path):
    updated.save(tmp_path / "scene")
    revised = vparse.Scene.load(tmp_path / "scene").revised(settings={"glide.emphasis": 0})
    assert alarms(revised, cart) == 0


@pytest.mark.slow
def test_ordinary_footage_joins_the_training_footage_up_to_a_limit(scene, monkeypatch):
    frames = Walkway(seed=1).render(50, take=74).frames
    assert "260 frames" in repr(vparse.update(scene, frames, frames=(31, None)))
    monkeypatch.setattr(updating, "MAX_WINDOWS", 40)
    assert "240 frames" in repr(vparse.update(scene, frames))


@pytest.mark.parametrize("fault", ["missing clip", "late frames", "full disk"])
@pytest.mark.slow
def test_a_failed_update_leaves_its_scene_as_it_was(scene_file, walkway, tmp_path, monkeypatch, fault):
    path = shutil.copy(scene_file, tmp_path / "scene")
    clip = tmp_path / "none.mp4" if fault == "missing clip" else walkway / "Train" / "Train001.mp4"

    def full(descriptor):
        raise OSError(28, "No space left on device")

    if fault == "full disk":
        monkeypatch.setattr("os.fsync", full)
    frames = "90:" if fault == "late frames" else "1:10"
    done = CliRunner().invoke(
        app, ["update", str(path), str(clip), "-o", str(path), "--frames", frames, "--jobs=1"]
    )
    assert isinstance(done.exception, OSError if fault == "full disk" else vparse.InputError)
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_bytes() == scene_file.read_bytes()
