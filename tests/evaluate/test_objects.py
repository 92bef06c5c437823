"""Object F1 and pointing."""

from itertools import permutations
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import vparse
from vparse.cli.camera import describe
from vparse.evaluate.outcomes import BoxJudge
from vparse.io.box_formats import Box, Boxes
from vparse.io.video.finding import find_clips
from vparse.results.folder import RunFolder

BOXES = st.lists(st.tuples(*[st.integers(0, 2)] * 2, *[st.integers(2, 4)] * 2), max_size=4)


def found(box, score=1.0):
    return vparse.Detection(1, *box, score, 0, {})


@pytest.fixture
def out(tmp_path):
    """Frame 1 has a box on the left, frames 2 and 3 that and a higher one on the right, and frame 4 none."""
    left, right = found((0, 0, 4, 4)), found((4, 0, 4, 4), 2)
    (clip,) = find_clips({"a": np.zeros((4, 8, 8), np.uint8)})
    with RunFolder(tmp_path / "out", {"fingerprint": ""}, {}) as run, run.writing(clip, [], False) as writer:
        for frame, objects in enumerate([(left,), (left, right), (left, right), ()], 1):
            writer.add(vparse.FrameResult(frame, None, len(objects), False, False, objects))
    return tmp_path / "out"


@settings(max_examples=100)
@given(BOXES, BOXES)
def test_the_matches_are_the_most_that_any_pairing_gives(reported, true):
    def pixels(x, y, width, height):
        return {(x + i, y + j) for i in range(width) for j in range(height)}

    few, many = sorted(([pixels(*box) for box in boxes] for boxes in (reported, true)), key=len)
    best = max(
        sum(2 * len(a & b) >= len(a | b) for a, b in zip(few, order, strict=False))
        for order in permutations(many)
    )
    judge = BoxJudge(Boxes.of(Path(), [Box("", 1, sides=box) for box in true]))
    judge.add(1, [*map(found, reported)])
    assert judge.outcome()["boxes"].tolist() == [[len(true), len(reported), best]]


def test_a_row_counts_unless_its_flag_is_0_and_a_frame_without_rows_is_empty(out, tmp_path):
    (tmp_path / "a.txt").write_text("1,-1,0,0,4,4,0\n2,-1,0,0,4,2,-1\n3,-1,0,0,4,4,1\n4,-1,0,0,4,4,1\n")
    assert describe(vparse.evaluate_run(out, boxes=tmp_path / "a.txt").figures()).splitlines() == [
        "1 clip, 4 frames",
        "objects        F1   50.0%  precision 40.0%  recall 66.7%",
    ]
    part = vparse.evaluate_run(out, boxes=tmp_path, frames=(2, 3))
    assert (part.frames, part.object_precision, part.object_recall) == (2, 50, 100)


def test_only_the_highest_object_points_and_no_object_is_a_miss(out, labelled):
    left = np.tile(np.arange(8) < 4, (8, 1))
    assert vparse.evaluate_run(out, labelled("a,1,4", a=[left, left, ~left, left])).pointing == 50
    assert vparse.evaluate_run(out, labelled("a,1,1", a=[left, *[left & False] * 3])).pointing == 100


@pytest.mark.parametrize(
    ("rows", "frames", "message"),
    [
        (None, (1, None), "give --truth, --boxes or both"),
        ("5,1,0,0,4,4", (1, None), "labels frame 5 of clip a, which ends at frame 4"),
        ("1,1,0,0,4,4", (9, None), "from frame 9 on, as they end at frame 4"),
        ("1,1,0,0,4,4", (3, 0), "no range of frames"),
    ],
)
def test_boxes_or_frames_that_do_not_fit_the_run_are_refused(out, tmp_path, rows, frames, message):
    (tmp_path / "a.txt").write_text(rows or "")
    with pytest.raises(vparse.InputError, match=message):
        vparse.evaluate_run(out, boxes=rows and tmp_path, frames=frames)
