"""Evaluating whole result folders."""

import numpy as np
import pytest

import vparse
from vparse.errors import InputError
from vparse.io.video.finding import find_clips
from vparse.io.video.writing import write_video
from vparse.results.folder import RunFolder

BLANK = np.zeros((6, 8, 8), np.uint8)


def write_run(directory, scores, first=1, source=BLANK):
    """`scores` holds each clip's; None leaves a clip pending, and a text makes it fail."""
    clips = find_clips(dict.fromkeys(scores, source))
    with RunFolder(directory, {"fingerprint": ""}, {}) as folder:
        folder.expect(clips)
        for clip, own in zip(clips, scores.values(), strict=True):
            if isinstance(own, str):
                folder.failed(clip, own)
            elif own:
                with folder.writing(clip, [], pixels=True) as writer:
                    for frame, score in enumerate(own, first):
                        writer.add(
                            vparse.FrameResult(frame, None, score, False, False, (), score * np.eye(8))
                        )
    return directory


def test_only_scored_clips_count_and_only_those_with_masks_count_for_pixels(tmp_path, labelled):
    truth = labelled("a,5,6\nb,,\nc,1,999", a=[np.eye(8) * (frame > 4) for frame in range(1, 7)])
    out = write_run(tmp_path / "out", {"a": [1, 1, 1, 1, 2, 2], "b": [0, 0, 0, 0, 0, 3]})
    evaluation = vparse.evaluate_run(out, truth.source.parent)
    assert (evaluation.clips, evaluation.pixel_clips) == (2, 1)
    assert (evaluation.frames, evaluation.abnormal_frames) == (12, 2)
    assert (evaluation.frame_auc, evaluation.pixel_auc) == pytest.approx((90, 100))


def test_a_part_of_a_clip_meets_the_labels_and_masks_of_its_own_frames(tmp_path, labelled):
    truth = labelled("a,4,6", a=[np.eye(8) * (frame > 3) for frame in range(1, 7)])
    evaluation = vparse.evaluate_run(write_run(tmp_path / "out", {"a": [1, 2]}, first=3), truth)
    assert (evaluation.frames, evaluation.frame_auc, evaluation.pixel_auc) == (2, 100, 100)


@pytest.mark.parametrize("scored", [6, 4])
@pytest.mark.parametrize("video", [False, True])
def test_a_range_past_the_clips_end_is_an_error(tmp_path, labelled, scored, video):
    write_video(tmp_path / "a.mp4", BLANK, 10)
    out = write_run(tmp_path / "out", {"a": [1] * scored}, source=tmp_path / "a.mp4" if video else BLANK)
    assert vparse.evaluate_run(out, labelled("a,3,6")).frames == scored
    with pytest.raises(InputError, match="labels frame 7 of clip a, which ends at frame 6"):
        vparse.evaluate_run(out, labelled("a,3,7"))


@pytest.mark.parametrize(
    ("other", "rows", "message"),
    [
        ([1], "a,1,1", "no labels for clip b"),
        (None, "a,1,1\nb,,", "1 of 2 clips are pending"),
        ([1], "a,,\nb,,", "all 3 frames .* are labelled normal"),
    ],
)
def test_figures_that_would_mislead_are_refused(tmp_path, labelled, other, rows, message):
    with pytest.raises(InputError, match=message):
        vparse.evaluate_run(write_run(tmp_path / "out", {"a": [1, 2], "b": other}), labelled(rows))


def test_a_failed_clip_is_left_out_with_a_warning(tmp_path, labelled, caplog):
    out = write_run(tmp_path / "out", {"a": [1, 2], "b": "it is no video"})
    assert vparse.evaluate_run(out, labelled("a,2,2")).clips == 1
    assert "clip b is left out, since it failed: it is no video" in caplog.text


def test_a_row_with_a_slip_in_its_name_gets_a_warning(tmp_path, labelled, caplog):
    out = write_run(tmp_path / "out", {"cam1": [1, 2, 3]})
    assert vparse.evaluate_run(out, labelled("cam1,2,2\nyard,1,1\ncma1,3,3")).abnormal_frames == 1
    (warning,) = caplog.messages
    assert "'cma1', 'yard' are passed over" in warning


def test_another_detectors_files_are_measured_without_an_index(tmp_path, labelled, caplog):
    folder = tmp_path / "out" / "a"
    folder.mkdir(parents=True)
    (folder / "frames.csv").write_text("frame,time,score,alarm,damaged\n1,,1,0,0\n2,,2,0,0\n3,,3,1,0\n")
    np.savez(folder / "pixels.npz", **{str(frame): np.eye(4, 5) * (frame == 2) for frame in (1, 2, 3)})
    truth = labelled("a,2,2", a=[np.eye(4, 5) * (frame == 2) for frame in (1, 2, 3)])
    evaluation = vparse.evaluate_run(folder.parent, truth)
    assert (evaluation.frame_auc, evaluation.pixel_auc) == (50, 100)
    assert "has no run.json" in caplog.text
