"""MOTChallenge text."""

import io
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from vparse.errors import InputError
from vparse.io.box_files import find_box_files, read_boxes

TEXT = "3,-1,10.5,20,30,40,0.9,-1,-1,-1\n1,7,-2,0,8,16,-0.5,-1,-1,-1\n3,-1,1,2,3,4,55,-1,-1,-1\n"


def boxes_of(folder, content):
    (folder / "gt.txt").write_bytes(content.encode() if isinstance(content, str) else content)
    return read_boxes(folder / "gt.txt")


def by_numpy(**options):
    text = io.StringIO()
    np.savetxt(text, np.loadtxt(io.StringIO(TEXT), delimiter=","), **options)
    return text.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        *(TEXT.encode(code) for code in ("utf-8", "utf-8-sig", "utf-16")),
        *(TEXT.replace(",", mark) for mark in (";", "\t", " ", ", ", "   ", "|")),
        *(TEXT.replace(",", mark).replace(".", ",") for mark in (";", "\t", " ")),
        *(TEXT.replace("\n", end) for end in ("\r\n", "\r", "\n\n", ",\n", "\n,,,\n")),
        TEXT.replace(",-1,-1,-1", ""),
        TEXT.replace("10.5", '"10.5"'),
        "Gate, May\n\nframe,id,bb_left,bb_top,bb_width,bb_height,conf,x,y,z\n" + TEXT,
        by_numpy(),
        by_numpy(delimiter=",", header="from my detector"),
    ],
)
def test_boxes_mean_the_same_however_they_were_saved(tmp_path, content):
    boxes = boxes_of(tmp_path, content)
    assert boxes.at(1).tolist() == [[-2, 0, 8, 16, -0.5]]
    assert boxes.at(3).tolist() == [[10.5, 20, 30, 40, 0.9], [1, 2, 3, 4, 55]]
    assert (boxes.at(2).shape, boxes.last) == ((0, 5), 3)


def test_a_file_may_be_empty_or_lack_confidences(tmp_path):
    assert (boxes_of(tmp_path, "").last, boxes_of(tmp_path, "\n").at(1).shape) == (0, (0, 5))
    assert boxes_of(tmp_path, "1,1,2,3,4,5").at(1).tolist() == [[2, 3, 4, 5, 1]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("0,1,2,3,4,5,1", "line 1: frame is 0"),
        ("1.5,1,2,3,4,5,1", "line 1: frame is '1.5'"),
        ("l,1,2,3,4,5,1\n2,1,2,3,4,5,1", "line 1: frame is 'l'"),
        ("1,1,2,3,4,5,1\n\n2,1,2,3,nan,5,1", "line 3: width is 'nan'"),
        ("1,1,2,3,-4,5,1", "line 1: 2,3,-4,5 is no box"),
        ("1,1,2,3,1e30,5,1", "is no box"),
        ("1,1,2,3,4", "line 1: it has 5 of the 6 values"),
        ("1,1,2,3,4,5,1\n2,1,2,5,3,4,5,1", "line 2: .* decimal comma"),
        ("1,1,0.2,0.3,0.1,0.4,1", "not shares of the picture"),
        ("clip,first,last\ngate,1,2", "line 1: this is no row of boxes"),
    ],
)
def test_what_is_no_box_is_refused_with_its_line(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        boxes_of(tmp_path, content)


def test_a_file_serves_one_clip_and_a_folder_several(tmp_path):
    gate, yard = tmp_path / "gate.txt", tmp_path / "Yard.TXT"
    gate.touch()
    yard.touch()
    assert find_box_files(gate, ["other"]) == {"other": gate}
    assert find_box_files(tmp_path, ["gate", "yard"])["yard"].samefile(yard)
    with pytest.raises(InputError, match="name a folder"):
        find_box_files(gate, ["gate", "yard"])
    with pytest.raises(InputError, match=r"holds no door\.txt"):
        find_box_files(tmp_path, ["gate", "door"])


@pytest.mark.slow
@settings(max_examples=150, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.lists(st.tuples(st.integers(0, len(TEXT)), st.text('09-.,; e"#\n\0', max_size=4)), max_size=4))
def test_a_mangled_file_gives_proper_boxes_or_a_refusal(tmp_path, edits):
    text = TEXT
    for place, piece in edits:
        text = text[:place] + piece + text[place + 1 :]
    with suppress(InputError):
        boxes = boxes_of(tmp_path, text)
        assert np.isfinite(boxes.rows).all() and (boxes.rows[:, 2:4] >= 0).all() and (boxes.frames > 0).all()
