"""What `write_report` does when something is missing, has changed, or is asked wrongly."""

import html
import json
import re
import shlex
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import vparse
from vparse.cli import app
from vparse.io.video.finding import find_clips
from vparse.io.video.writing import write_video
from vparse.viz.report import page as report_page

pytestmark = pytest.mark.usefixtures("brief")

STORED = Path(__file__).parents[2] / "release" / "stored"
SPAN = (56, 65)  # the cyclist is in full view

OWN_MODEL = """
from vparse import Readout
from vparse.models import default

class Tall(Readout):
    reason = "is <very> tall"

    def score(self, objects):
        return objects.scale

def model():
    return default().add("a", Tall())
"""


def text_of(path):
    body = path.read_text().partition("<main>")[2]
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", body)).split())


@pytest.fixture
def detect(tmp_path, walkway, scene_file):
    """Scores a few frames, with copies of the scene and the clip that a test may spoil."""
    clip = shutil.copy(walkway / "Test" / "Test001.mp4", tmp_path)
    copy = shutil.copy(scene_file, tmp_path / "scene.vparse")

    def run(scene=copy, **options):
        return vparse.detect(scene, clip, tmp_path / "run", frames=SPAN, verify="none", **options).directory

    return run


@pytest.mark.slow
def test_the_report_is_as_before_once_the_scene_is_updated_or_moved(detect, tmp_path, caplog):
    (path := tmp_path / "scene.vparse").chmod(0o600)
    folder = detect(settings={"score.false_alarms": 0.1})
    assert (folder / ".vparse-scene").stat().st_mode == path.stat().st_mode
    before = vparse.write_report(folder, effort=0).read_text()
    assert 'class="rivalry"' in before
    vparse.update(path, tmp_path / "Test001.mp4", frames=SPAN).save(path)
    caplog.clear()
    assert vparse.write_report(folder, effort=0).read_text() == before
    path.unlink()
    after = vparse.write_report(folder, effort=0).read_text()
    assert after == before.replace(str(path), "YOUR_SCENE.vparse").replace(
        "--set score.false_alarms=0.1 ", ""
    )
    assert not caplog.text


@pytest.mark.slow
def test_a_watched_run_keeps_its_scene_too_unless_that_would_crowd_out_its_events(scene, walkway, tmp_path):
    frames = [frame.image for frame in find_clips(walkway / "Test")[0].frames(1, 6)]
    write_video(clip := tmp_path / "gate.mp4", frames, 25)
    list(vparse.watch(scene, clip, folder := tmp_path / "live", keep="1GB"))
    assert vparse.Scene.load(folder / ".vparse-scene").threshold == scene.threshold
    list(vparse.watch(scene, clip, folder, keep="1MB"))
    assert not (folder / ".vparse-scene").exists()


@pytest.mark.slow
def test_without_its_copy_a_moved_scene_leaves_a_note_until_it_is_named(detect, tmp_path, caplog):
    folder = detect()
    (folder / ".vparse-scene").unlink()
    moved = (tmp_path / "scene.vparse").rename(tmp_path / "moved.vparse")
    text = text_of(vparse.write_report(folder))
    assert "scene file is no longer at" in text
    assert "scene file is no longer at" in caplog.text
    assert "Shape prototypes" not in text
    assert "stands out by the term" not in text  # run.json has the reasons
    (video,) = folder.glob("report-files/*.mp4")
    made = video.stat().st_mtime_ns

    result = CliRunner().invoke(
        app, ["report", str(folder), "--scene", str(moved), "--frame", "60", "--effort", "0"]
    )
    assert result.stdout.strip() == str(folder / "report.html")
    text = text_of(folder / "report.html")
    assert "Frame 60," in text
    assert "Pixel abnormality The objects' scores" in text
    assert video.stat().st_mtime_ns == made


@pytest.mark.slow
@pytest.mark.parametrize("damaged", [False, True])
def test_another_scene_in_the_files_place_is_not_shown(detect, tmp_path, scene, damaged):
    folder, path = detect(), tmp_path / "scene.vparse"
    (folder / ".vparse-scene").unlink()
    if damaged:
        path.write_bytes(b"no scene")
    else:
        sample = replace(scene.state.scorer.sample, objects=99)
        replace(scene, state=replace(scene.state, scorer=replace(scene.state.scorer, sample=sample))).save(
            path
        )
    text = text_of(vparse.write_report(folder))
    assert ("is damaged" if damaged else "is not the one of the run") in text
    assert "Shape prototypes" not in text
    with pytest.raises(vparse.InputError):
        vparse.write_report(folder, scene=path)


def test_a_changed_source_is_not_annotated(detect, tmp_path, walkway):
    folder = detect(settings={"score.false_alarms": 0.1})
    shutil.copy(walkway / "Train" / "Train001.mp4", tmp_path / "Test001.mp4")
    text = text_of(vparse.write_report(folder))
    assert "has changed since the run" in text
    assert not list(folder.glob("report-files/*.mp4"))
    assert "Shape prototypes" in text  # the scene is recognised, though detect changed a setting


@pytest.mark.slow
def test_without_the_source_the_video_of_detect_still_gives_thumbnails(detect, tmp_path):
    folder = detect(video=True)
    (tmp_path / "Test001.mp4").unlink()
    path = vparse.write_report(folder)
    assert "The source of clip Test001 is no longer at" in text_of(path)
    assert '"videos":[[56,"Test001/video.mp4"]]' in path.read_text()
    thumbnails = re.findall(r'class="thumbnail".*\s*<img src="(.*?)"', path.read_text())
    assert len(thumbnails) == len(vparse.read_run(folder).clips["Test001"].events()) > 0
    assert all((folder / each).exists() for each in thumbnails)


@pytest.mark.slow
def test_the_update_command_has_the_settings_that_the_run_changed(detect, tmp_path, scene):
    folder = detect(settings={"score.false_alarms": 0.1})
    (tmp_path / "Test001.mp4").rename(tmp_path / "aside")  # spares the report its stages
    page = vparse.write_report(folder).read_text()
    (tmp_path / "aside").rename(tmp_path / "Test001.mp4")
    words = shlex.split(html.unescape(re.search(r"<code>(vparse update .*?)</code>", page)[1]))
    assert words[words.index("--set") : -2] == ["--set", "score.false_alarms=0.1"]
    assert CliRunner().invoke(app, [*words[1:], "--jobs=1"]).exit_code == 0
    assert vparse.Scene.load(words[-1]).settings == scene.settings | {"score.false_alarms": 0.1}


@pytest.mark.slow
def test_a_users_own_code_is_asked_for_and_then_used(detect, tmp_path, scene):
    (model := tmp_path / "own.py").write_text(OWN_MODEL)
    scene.revised(model).save(tmp_path / "scene.vparse")
    folder = detect(model=model)
    text = text_of(vparse.write_report(folder))
    assert "--model" in text
    assert "Foreground probability" not in text
    assert "tall is <very> tall" in text
    assert "Foreground probability" in text_of(vparse.write_report(folder, model=model, effort=0))


@pytest.mark.slow
def test_under_a_users_constraint_the_rejected_are_still_explained(detect, scene):
    scene = scene.revised(scene.model.add("o", vparse.Penalty("few", lambda z, window: z.sum() <= 3)))
    text = vparse.write_report(detect(scene), scene=scene, effort=0.01).read_text()
    shown = json.loads(re.search('<script type="application/json">(.*?)</script>', text)[1])
    assert len(shown["selected"]) == 3
    assert all(each["change"] is not None for each in shown["rejected"])
    assert any(each["displaces"] and not each["rivals"] for each in shown["rejected"])
    assert sum(shown["posterior"]["chances"]) <= 3.01


@pytest.mark.slow
def test_a_figure_of_a_term_that_the_model_lacks_gives_way_to_a_note(detect, walkway, quick):
    settings = quick | {"learning.rounds": 0}
    clip, model = walkway / "Train" / "Train001.mp4", vparse.models.svp().without("velocity")
    scene = vparse.fit(clip, model, settings=settings, frames=(1, 15), size=32, verify="none")
    scene = scene.revised(scene.model.without("worst_cover"))
    text = text_of(vparse.write_report(detect(scene), scene=scene, effort=0))
    assert "has no Velocity term" in text
    assert "paints no pixel maps" in text
    assert "without a round of EM" in text
    assert "over this frame" in text


def test_a_reason_names_the_terms_by_their_shares(made_up):
    text = text_of(vparse.write_report(made_up({"clip": [2.0]}, {"place": 0.1, "speed": 0.6, "shape": 0.3})))
    assert "term “speed”. Also, it stands out by the term “shape”. speed 60% shape 30%" in text
    assert "1 more term place 10%" in text


def test_false_detections_are_the_unlabelled_alarms_by_falling_score(made_up, tmp_path):
    (labels := tmp_path / "labels.csv").write_text("clip,first,last\na,4,5\nb,,\n")
    folder = made_up({"a": [2, 0, 0, 0, 9, 4, 4], "b": [0, 3, 3, 0]})
    events, _, gallery = text_of(vparse.write_report(folder, labels)).partition("False detections")
    assert re.findall("[✓✗]", events) == ["✓", "✗", "✗"]
    assert re.findall(r"(\w) · frames? (\S+) · 0:00 (adjoins)?", gallery) == [
        ("a", "6–7", "adjoins"),
        ("b", "2–3", ""),
        ("a", "1", ""),
    ]
    assert "with --pixels" in events


def test_a_false_alarm_blames_the_object_that_scored_also_when_that_has_left(made_up, tmp_path):
    (labels := tmp_path / "labels.csv").write_text("clip,first,last\nclip,2,3\n")
    folder = made_up({"clip": [3, 5, 5, 4, 2, 0]}, {"speed": 1, "place": 0})
    index = json.loads((folder / "run.json").read_text())
    index["scene"]["path"], index["clips"]["clip"]["source"] = "scene", "clip.mp4"
    (folder / "run.json").write_text(json.dumps(index))
    rows = [f"{n},1,20,10,8,16,{score},0,{score},0" for n, score in [(1, 3), (2, 5), (3, 5)]]
    rows += [f"{n},2,50,30,8,16,0.6,0,0,0.6" for n in range(1, 7)]  # a walker, who stays in view
    header = (folder / "clip/objects.csv").read_text().splitlines()[0]
    (folder / "clip/objects.csv").write_text("\n".join([header, *rows]))
    gallery = text_of(vparse.write_report(folder, labels)).partition("False detections")[2]
    after, _, before = gallery.partition("frame 1 ·")
    assert re.findall(r"term “(\w+)”", gallery) == ["speed", "speed"]
    assert re.findall(r"Track (\d)", gallery) == ["1", "1"]
    assert ("picture in frame 3" in after, "vparse update" in after) == (True, False)
    assert "--frames 1:1 --box 20.0,10.0,8.0,16.0 " in before


@pytest.mark.parametrize(
    ("backend", "energy", "verdict"),
    [("fast", 100.09, "✓"), ("fast", 100.2, "✗"), ("fast", 99.8, "✗"), ("exact", 120, "✓")],
)
def test_a_checks_verdict_follows_from_its_numbers(made_up, backend, energy, verdict):
    index = json.loads((path := made_up({"clip": [0.5]}) / "run.json").read_text())
    check = {"where": "", "hypotheses": 1, "pixels": 1, "solver": "", "gap": 0, "witness_gap": 0}
    index["verified"] = [check | {"backend": backend, "energy": energy, "witness_energy": 100}]
    index["scene"]["settings"] = {"parse.tol": 1e-3}
    path.write_text(json.dumps(index))
    assert re.findall("[✓✗]", text_of(vparse.write_report(path.parent))) == [verdict]


def test_a_long_watched_run_shows_its_newest_clip_and_then_the_highest(made_up, monkeypatch):
    monkeypatch.setattr(report_page, "MOST_WATCHED_FRAMES", 3)
    folder = made_up({"low": [2, 0], "high": [5, 0], "new": [0, 0]})
    for name, score in ("low", 2), ("high", 5), ("new", 0):
        (folder / name / "events.csv").write_text(
            "first,last,score,reason\n" + f"1,1,{score},speed" * (score > 1)
        )
    index = json.loads((folder / "run.json").read_text())
    (folder / "run.json").write_text(json.dumps(index | {"settings": {"watch": True}}))
    page = vparse.write_report(folder).read_text()
    assert re.findall("<option>(.*?)</option>", page) == ["high", "new"]
    assert "It leaves out 1 clip" in page


def test_a_run_of_tracks_has_no_stages_and_no_warning_of_that(tmp_path, caplog):
    rows = [
        f"{n},{k},{3 * (n - 10 * k)},{40 + k},10,30,1"
        for k in range(12)
        for n in range(10 * k + 1, 10 * k + 40)
    ]
    (path := tmp_path / "walkers.txt").write_text("\n".join(rows))
    run = vparse.detect(
        vparse.fit(path, tracks=True, fps=25), path, tmp_path / "run", tracks=True, frames=(1, 9)
    )
    caplog.clear()
    page = vparse.write_report(run.directory).read_text()
    assert ('id="stages"' in page, "format 1" in page, caplog.text) == (False, False, "")
    assert "stand in for the parses" in page


@pytest.mark.slow
@pytest.mark.parametrize("stored", ["run", "0.2.0/run", "0.3.0/run", "0.3.0/watched"])
def test_the_results_of_a_release_give_their_report(stored, tmp_path):
    folder = shutil.copytree(STORED / stored, tmp_path / "run")
    (event,) = vparse.read_run(folder).clips["clip"].events()
    text = text_of(vparse.write_report(folder, effort=0))
    assert f"frames {event.first}–" in text
    assert f" {event.reason} " in text
    assert "Probability" not in text  # they stored none
    assert ("data-play>" in (folder / "report.html").read_text()) == ("watched" in stored)


@pytest.mark.slow
def test_no_picture_is_kept_that_the_page_does_not_show(made_up, tmp_path):
    (labels := tmp_path / "labels.csv").write_text("clip,first,last\nclip,1,2\n")
    folder = made_up({"clip": [2.0] * 6})
    write_video(folder / "clip/video.mp4", (np.full((48, 64), 40 * n, np.uint8) for n in range(6)), 25)
    page = vparse.write_report(folder, labels).read_text()
    kept = {path.name for path in folder.glob("report-files/*.jpg")}
    assert kept == set(re.findall(r"report-files/(\w+\.jpg)", page))
    assert page.count("<image ") == 2
    assert page.count("data-play>") == 2


@pytest.mark.slow
def test_a_run_without_alarms_says_so(made_up, tmp_path):
    (labels := tmp_path / "labels.csv").write_text("clip,first,last\ncalm,,\n")
    text = text_of(vparse.write_report(made_up({"calm": [0.0]}), labels))
    assert "No frame scores above the alarm threshold" in text
    assert "needs both normal and abnormal frames" in text


def test_a_damaged_frame_cannot_be_chosen(made_up):
    folder = made_up({"clip": [0.5, 0.5]})
    (folder / "clip" / "frames.csv").write_text("frame,time,score,alarm,damaged\n1,,0.5,0,0\n2,,0.5,0,1\n")
    with pytest.raises(vparse.InputError, match="frame 2 of clip clip is damaged"):
        vparse.write_report(folder, frame=2)


@pytest.mark.slow
def test_a_new_report_clears_the_old_ones_files_and_no_others(made_up, tmp_path):
    (labels := tmp_path / "labels.csv").write_text("clip,first,last\nclip,2,2\n")
    folder = made_up({"clip": [0.5, 2.0]})
    vparse.write_report(folder, labels)
    assert list(folder.glob("report-files/*.svg"))
    (folder / "report-files" / "mine.svg").write_text("")
    vparse.write_report(folder)
    assert [path.name for path in folder.glob("report-files/*")] == ["mine.svg"]


def test_an_unfinished_run_is_shown_without_curves(made_up, tmp_path):
    (labels := tmp_path / "labels.csv").write_text("clip,first,last\ndone,2,2\n")
    folder = made_up({"done": [0.5, 2.0], "late": [0.5]})
    index = json.loads((folder / "run.json").read_text())
    index["clips"]["late"] = {"state": "pending"}
    (folder / "run.json").write_text(json.dumps(index))
    text = text_of(vparse.write_report(folder, labels))
    assert "late: it is not finished" in text
    assert "no ROC curves until" in text
    with pytest.raises(vparse.InputError, match="late has no results"):
        vparse.write_report(folder, clip="late")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"frame": 1}, "has 2 clips; name the one"),
        ({"clip": "nort"}, "no clip 'nort'.*north"),
        ({"clip": "north", "frame": 3}, "choose one from 1 to 2"),
        ({"effort": -1}, "or 0 for no posteriors"),
        ({"effort": float("nan")}, "or 0 for no posteriors"),
        ({"truth": "absent.csv"}, "absent.csv"),
    ],
)
def test_a_wrong_choice_is_refused_before_anything_is_written(made_up, options, message):
    folder = made_up({"north": [0.5, 2.0], "south": [0.5]})
    with pytest.raises(vparse.InputError, match=message):
        vparse.write_report(folder, **options)
    assert not list(folder.glob("report*"))
