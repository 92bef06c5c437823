"""`detect` on a recording in segments."""

from dataclasses import astuple

import av
import pytest

import vparse
from vparse.io.video.finding import find_clips


def write_lossless(path, images):
    with av.open(str(path), "w") as container:
        stream = container.add_stream("ffv1", 25, height=images[0].shape[0], width=images[0].shape[1])
        for image in images:
            container.mux(stream.encode(av.VideoFrame.from_ndarray(image, "rgb24")))
        container.mux(stream.encode(None))


@pytest.mark.slow
def test_segments_give_the_results_of_the_whole_recording(scene, walkway, tmp_path):
    (clip,) = find_clips(walkway / "Test/Test001.mp4")
    images = [frame.image for frame in clip.frames(16, 95, colour=True)]
    write_lossless(tmp_path / "whole.mkv", images)
    (tmp_path / "day").mkdir()
    for n, start in enumerate(range(0, len(images), 21), 8):
        write_lossless(tmp_path / f"day/{n}.mkv", images[start : start + 21])
    whole = vparse.detect(scene, tmp_path / "whole.mkv", tmp_path / "a", verify="none").clips["whole"]
    (joined,) = vparse.detect(
        scene, tmp_path / "day", tmp_path / "b", join=True, verify="none"
    ).clips.values()
    assert any(event.last - event.first > 21 for event in whole.events())
    assert [astuple(e) for e in joined.events()] == [pytest.approx(astuple(e)) for e in whole.events()]
    assert [(frame, found.id) for frame, found in joined.objects()] == [
        (frame, found.id) for frame, found in whole.objects()
    ]
    assert (joined.name, joined.length) == ("8", len(images))
