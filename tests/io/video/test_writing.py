"""The videos that vparse writes."""

import av
import numpy as np
import pytest

from vparse.errors import InputError
from vparse.io.video.finding import find_clips
from vparse.io.video.writing import write_video
from vparse.synthetic import Walkway


def test_a_video_of_odd_size_is_in_the_form_that_browsers_play(studio):
    path = studio.folder / "ein Film é.mp4"
    write_video(path, (studio.picture(number, (97, 63)) for number in range(1, 9)), 12.5)
    with av.open(str(path)) as container:
        stream = container.streams.video[0]
        assert (stream.codec_context.name, stream.pix_fmt) == ("h264", "yuv420p")
        assert (stream.width, stream.height, stream.average_rate) == (98, 64, 12.5)
        numbers = [studio.number_in(frame.to_ndarray(format="gray")) for frame in container.decode(stream)]
    assert numbers == list(range(1, 9))
    assert path.read_bytes().index(b"moov") < path.read_bytes().index(b"mdat")


def test_colours_survive_writing_and_reading(tmp_path):
    write_video(tmp_path / "a.mp4", [np.full((32, 32, 3), (200, 90, 30), np.uint8)], None)
    frame = next(find_clips(tmp_path / "a.mp4")[0].frames(colour=True))
    assert frame.image[16, 16].tolist() == pytest.approx([200, 90, 30], abs=2)


@pytest.mark.parametrize("frames", [[], [np.zeros((8, 8), np.uint8), np.zeros((8, 10), np.uint8)]])
def test_a_failure_leaves_the_earlier_file_alone(tmp_path, frames):
    (tmp_path / "a.mp4").write_text("earlier")
    with pytest.raises(InputError, match="frame"):
        write_video(tmp_path / "a.mp4", frames, 10, force=True)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


@pytest.mark.slow
def test_the_same_frames_give_the_same_file(tmp_path):
    frames = Walkway().render(40).frames
    for name in "abc":
        write_video(tmp_path / f"{name}.mp4", frames, 10)
    assert len({path.read_bytes() for path in tmp_path.iterdir()}) == 1
