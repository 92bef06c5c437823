"""Chroma planes, and a rate that the user states."""

import numpy as np
import pytest
from PIL import Image

from vparse import InputError
from vparse.io.video.finding import find_clips, reopen

LEFT, RIGHT = (200, 40, 60), (30, 90, 220)


def flag():
    image = np.empty((64, 96, 3), np.uint8)
    image[:, :48], image[:, 48:] = LEFT, RIGHT
    return image


def jfif_chroma(red, green, blue):
    luma = 0.299 * red + 0.587 * green + 0.114 * blue
    return 128 + (blue - luma) / 1.772, 128 + (red - luma) / 1.402


def make(studio, kind, image):
    if kind == "array":
        return [image, image]
    if kind in ("png", "jpg"):
        for number in (1, 2):
            Image.fromarray(image).save(studio.folder / f"{number}.{kind}", quality=98)
        return studio.folder
    name, codec = ("a.nut", "rawvideo") if kind.startswith("nv") else ("a.mkv", "ffv1")
    return studio.video(name, codec, images=[image] * 2, pix_fmt=kind)


KINDS = ["array", "png", "jpg", "yuv420p", "yuv422p", "yuv444p", "yuv420p10le", "nv12", "nv21", "bgr0"]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("size", [(96, 64), (31, 21)])
def test_chroma_is_cb_and_cr_at_half_size_beside_the_same_luma(studio, kind, size):
    (clip,) = find_clips(make(studio, kind, flag()))
    frame, plain = next(clip.frames(size=size, chroma=True)), next(clip.frames(size=size))
    assert np.array_equal(frame.image, plain.image) and plain.chroma is None
    assert frame.chroma.shape == ((size[1] + 1) // 2, (size[0] + 1) // 2, 2)
    assert frame.chroma.dtype == np.uint8 and frame.chroma.flags.c_contiguous
    assert frame.chroma[4, 2] == pytest.approx(jfif_chroma(*LEFT), abs=3)
    assert frame.chroma[4, -3] == pytest.approx(jfif_chroma(*RIGHT), abs=3)


@pytest.mark.parametrize("kind", [*KINDS, "gray"])
def test_grey_footage_has_no_chroma_however_it_is_stored(studio, kind):
    (clip,) = find_clips(make(studio, kind, studio.picture(1)[..., [0, 0, 0]]))
    assert [frame.chroma for frame in clip.frames(chroma=True)] == [None, None]


def test_chroma_is_turned_with_the_picture(studio):
    path = studio.video("a.mp4", images=[flag()], prepare=lambda stream: stream.set_display_rotation(90))
    frame = next(find_clips(path)[0].frames(chroma=True))
    assert frame.chroma.shape == (48, 32, 2)
    assert frame.chroma[2, 4] == pytest.approx(jfif_chroma(*RIGHT), abs=4)


def test_fps_overrides_what_any_clip_states(studio):
    sources = [studio.video("a.mp4", count=3, rate=25), studio.frames("b", ["1.png", "2.png", "3.png"])]
    for clip, plain in zip(find_clips(sources, fps=10), find_clips(sources), strict=True):
        assert clip.rate == 10 and [frame.time for frame in clip.frames(2)] == [0.1, 0.2]
        assert reopen(clip.source, clip.recipe).fingerprint() == clip.fingerprint() != plain.fingerprint()


@pytest.mark.parametrize("fps", [0, -1, float("nan"), float("inf"), "25", True])
def test_a_rate_that_is_none_is_refused(fps):
    with pytest.raises(InputError, match="is no frame rate"):
        find_clips(np.zeros((2, 8, 8), np.uint8), fps=fps)
