"""The annotated video."""

import av
import numpy as np
import pytest

from vparse import Detection, FrameResult
from vparse.io.video.finding import find_clips
from vparse.pipeline.overlay import annotate, write_annotated

SKY_BLUE, ORANGE = [86, 180, 233], [230, 159, 0]


def drawn(*objects, alarm=True):
    found = tuple(Detection(1, x, y, 20, 40, score, 0, {}) for x, y, score in objects)
    return annotate(np.zeros((200, 400, 3), np.uint8), FrameResult(1, None, 2.0, alarm, False, found), 1.0, 2)


def test_only_an_object_above_the_threshold_in_an_alarm_frame_is_orange():
    picture = drawn((10, 40, 0.5), (100, 40, 3.0))
    assert [picture[120, 20].tolist(), picture[120, 200].tolist()] == [SKY_BLUE, ORANGE]
    assert drawn((100, 40, 3.0), alarm=False)[120, 200].tolist() == SKY_BLUE


def test_of_overlapping_objects_only_the_worst_shows_its_score():
    above = np.s_[50:76]
    assert drawn((115, 40, 2.0))[above].any()
    np.testing.assert_array_equal(drawn((100, 40, 3.0), (115, 40, 2.0))[above], drawn((100, 40, 3.0))[above])


def test_a_score_at_the_edge_is_moved_into_the_picture():
    above = np.s_[50:76]
    assert drawn((199, 40, 3.0))[above].sum() == drawn((100, 40, 3.0))[above].sum()


@pytest.mark.parametrize(("width", "height"), [(1, 1), (239, 157), (33, 901), (2561, 17)])
def test_any_frame_size_gives_h264_that_browsers_play(tmp_path, width, height):
    (clip,) = find_clips(np.zeros((3, height, width, 3), np.uint8))
    write_annotated(tmp_path / "v.mp4", clip, 2, [FrameResult(n, None, 0, False, False) for n in (2, 3)], 1)
    with av.open(tmp_path / "v.mp4") as container:
        frames = list(container.decode(video=0))
        assert container.streams.video[0].codec_context.name == "h264"
    assert [frame.format.name for frame in frames] == ["yuv420p"] * 2
    assert frames[0].width % 2 == frames[0].height % 2 == 0
    assert 480 <= max(frames[0].width, frames[0].height) <= 1280
