"""`vparse evaluate`."""

import json

import numpy as np
import pytest
from PIL import Image

from vparse import FrameResult
from vparse.io.video.finding import find_clips
from vparse.results.folder import RunFolder


@pytest.fixture(autouse=True)
def results(tmp_path):
    """Frames 3 and 4 are abnormal, and frame 2 outranks frame 3."""
    (tmp_path / "Test" / "Test001_gt").mkdir(parents=True)
    (tmp_path / "Test" / "UCSDped2.m").write_text("TestVideoFile{end+1}.gt_frame = [3:4];")
    (clip,) = find_clips({"Test001": np.zeros((4, 8, 8), np.uint8)})
    with RunFolder(tmp_path / "out", {"fingerprint": ""}, {}) as run, run.writing(clip, [], True) as writer:
        for frame, score in enumerate([0, 2, 1, 3], 1):
            writer.add(FrameResult(frame, None, score, score > 2, False, (), score * np.eye(8)))
            Image.fromarray(np.eye(8) * frame > 2).save(tmp_path / "Test" / "Test001_gt" / f"{frame}.png")


def test_json_is_one_object_of_percentages(vparse):
    status, out, _ = vparse("evaluate out --truth Test --json")
    assert status == 0
    expected = {"frame_auc": 75, "frame_eer": 50, "pixel_auc": 75, "pixel_rd": 50, "guarded_pixel_auc": 75}
    assert json.loads(out).items() >= expected.items()


def test_people_get_a_line_for_each_criterion(vparse):
    assert vparse("evaluate out --truth Test")[1].splitlines() == [
        "1 clip, 4 frames, 2 of them abnormal",
        "frame          AUC  75.0%  EER  50.0%",
        "pixel          AUC  75.0%  RD   50.0%",
        "guarded pixel  AUC  75.0%  RD   50.0%",
        "alarms         on 50.0% of abnormal frames and 0.0% of normal ones",
        "of the latter  0.0% lead into an event and 0.0% linger after one",
        "events         100.0% found, after 0.04 s, 0.0 false ones an hour",
        "pointing       0.0% of the frames with a mask",
    ]


@pytest.mark.parametrize(
    ("out", "truth", "cause"), [("Test", "Test", "run.json"), ("out", "gone.csv", "gone.csv")]
)
def test_bad_input_gets_one_line_and_status_2(vparse, out, truth, cause):
    status, output, errors = vparse(f"evaluate {out} --truth {truth} --json")
    assert (status, output) == (2, "")
    (line,) = errors.splitlines()
    assert line.startswith("error: ") and cause in line
