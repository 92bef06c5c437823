"""The files of a result folder, as other programs and vparse itself read them."""

import csv
import json
import math
import re
from dataclasses import replace

import numpy as np
import pytest

from vparse import read_run
from vparse.errors import InputError
from vparse.scoring.events import Detection, FrameResult


def test_the_tables_have_the_documented_form(runs):
    runs.write(runs.clips("a"))
    files = runs.snapshot()
    assert files["a/frames.csv"] == (
        b"frame,time,score,alarm,damaged,probability\n"
        b"1,0.0,0.5,0,0,\n2,0.04,3,1,0,\n3,0.08,4,1,0,\n4,0.12,1,0,0,\n"
    )
    assert files["a/objects.csv"].splitlines()[:2] == [
        b"frame,id,x,y,width,height,score,prototype,term_speed,term_place,probability,label",
        b"1,7,1.25,2.00,3.00,4.00,0.5,0,0.375,0.125,,",
    ]
    assert files["a/events.csv"] == b"first,last,score,reason\n2,3,4,speed\n"


def test_numpy_reads_a_map_for_each_frame(runs):
    runs.write(runs.clips("a"))
    with np.load(runs.directory / "a" / "pixels.npz") as maps:
        assert list(maps) == ["1", "2", "3", "4"]
        assert np.array_equal(maps["3"], 4 * np.eye(6, 8))


def test_the_index_tells_scene_settings_clips_and_checks(runs):
    runs.write(runs.clips("a"), frames=(1, None))
    with runs.open(frames=(1, None)) as folder:
        folder.verified([{"window": "a frame 1", "gap": np.float32(0.5)}])
    index = json.loads((runs.directory / "run.json").read_text())
    assert (index["version"], index["complete"], index["scene"]) == (1, True, {"fingerprint": "one"})
    assert index["settings"] == {"frames": [1, None]}
    assert index["verified"] == [{"window": "a frame 1", "gap": 0.5}]
    assert index["clips"]["a"].items() >= {"state": "finished", "source": None, "size": [8, 6]}.items()


def test_results_read_back_as_they_were_written(runs):
    written = [*runs.results(), FrameResult(5, None, 1.0, False, True, (), np.zeros((6, 8)))]
    runs.write(runs.clips("a"), written)
    read = list(read_run(runs.directory).clips["a"].results(pixels=True))
    assert [replace(each, pixels=None) for each in read] == [replace(each, pixels=None) for each in written]
    assert np.array_equal([each.pixels for each in read], [each.pixels for each in written])


def test_neighbouring_scores_stay_distinct(runs):
    scores = [np.float32(10.1), np.nextafter(np.float32(10.1), np.float32(11))]
    runs.write(runs.clips("a"), runs.results(scores))
    assert [np.float32(each.score) for each in read_run(runs.directory).clips["a"].frames()] == scores


def test_each_event_blames_the_term_of_its_own_worst_objects(runs):
    def frame(number, alarm, *shares):
        objects = tuple(Detection(1, 0, 0, 1, 1, sum(each.values()), 0, each) for each in shares)
        return FrameResult(number, None, number, alarm, False, objects, np.zeros((6, 8)))

    crowd = {"speed": 9}, {"place": 6}, {"place": 6}
    runs.write(
        runs.clips("a"),
        [frame(1, True, *crowd), frame(2, False), frame(3, True, {"place": 1}), frame(4, True)],
    )
    events = read_run(runs.directory).clips["a"].events()
    assert [(e.first, e.last, e.score, e.reason) for e in events] == [(1, 1, 1, "speed"), (3, 4, 4, "place")]


@pytest.mark.parametrize(
    "term", ["=1+1", "+a", "-a", "@SUM(A1)", " =a", "\t=a", "a;=b", 'a,"=b', "a\n=b", "é ok"]
)
def test_a_name_never_becomes_a_formula_and_still_reads_back(runs, term):
    found = Detection(1, 0, 0, 1, 1, 3, 0, {term: 3})
    runs.write(runs.clips("a"), [FrameResult(1, None, 3, True, False, (found,), np.zeros((6, 8)))], [term])
    for table in "objects.csv", "events.csv":
        lines = (runs.directory / "a" / table).read_text("utf-8").splitlines()
        cells = [cell for mark in ",;\t" for row in csv.reader(lines, delimiter=mark) for cell in row]
        assert not [cell for cell in cells if re.match(r"\s*[=+\-@]", cell)]
    clip = read_run(runs.directory).clips["a"]
    assert (clip.events()[0].reason, next(clip.objects())[1].shares) == (term, {term: 3})


@pytest.mark.parametrize("change", [{"score": math.nan}, {"score": -1}, {"frame": 3}, {"pixels": None}])
def test_a_result_that_breaks_the_format_is_never_written(runs, change):
    first, second, *_ = runs.results()
    with pytest.raises(InputError, match=r"frame [23]"):
        runs.write(runs.clips("a"), [first, replace(second, **change)])
    assert list(runs.snapshot()) == ["run.json"]


def test_equal_results_give_equal_bytes(runs, tmp_path):
    other = type(runs)(tmp_path / "other")
    for each in runs, other:
        each.write(runs.clips("a", "b"))
    assert runs.snapshot() == other.snapshot()


def test_a_table_that_a_spreadsheet_sorted_and_saved_is_read(runs):
    runs.write(runs.clips("a"))
    rows = [
        "Frame;Time;Score;Alarm;Damaged",
        "3;0,08;4;1;0",
        "2;0,04;3;1;0",
        "4;0,12;1;0;0",
        "1;0;0,5;0;0",
        ";;;;",
    ]
    (runs.directory / "a" / "frames.csv").write_text("\r\n".join(rows), "utf-16")
    assert [each.score for each in read_run(runs.directory).clips["a"].frames()] == [0.5, 3, 4, 1]


@pytest.mark.parametrize("file", ["frames.csv", "objects.csv", "pixels.npz"])
def test_a_truncated_file_is_refused_by_name(runs, file):
    runs.write(runs.clips("a"))
    path = runs.directory / "a" / file
    path.write_bytes(path.read_bytes()[:-13])
    with pytest.raises(InputError, match=file):
        list(read_run(runs.directory).clips["a"].results(pixels=True))
