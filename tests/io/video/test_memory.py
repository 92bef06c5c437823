"""Clips that are arrays or iterators."""

import itertools

import numpy as np
import pytest

from vparse.errors import InputError
from vparse.io.video.finding import find_clips

GREY = np.random.default_rng(0).integers(0, 256, (4, 12, 16), np.uint8)


@pytest.mark.parametrize(
    "source",
    [GREY, list(GREY), GREY[..., None], np.stack([GREY] * 3, -1), GREY / 255, GREY.astype(np.uint16) * 257],
)
def test_arrays_of_any_ordinary_type_give_the_same_frames(source):
    (clip,) = find_clips(source)
    assert np.array_equal([frame.image for frame in clip.frames()], GREY)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (GREY.astype(float), "scale floats"),
        (GREY.astype(int), "convert it to uint8"),
        (np.zeros((12, 16, 3), np.uint8), "time as a further axis"),
        (np.zeros((4, 3, 12, 16), np.uint8), "has the shape"),
        ([GREY[0], GREY[1, :6]], "16x6 pixels in a clip of 16x12"),
    ],
)
def test_an_ambiguous_array_is_refused(source, message):
    with pytest.raises(InputError, match=message):
        list(find_clips(source)[0].frames())


def test_an_endless_iterator_is_read_only_as_far_as_asked():
    counter = itertools.count(1)
    (clip,) = find_clips(np.full((8, 8), number, np.uint8) for number in counter)
    assert [frame.image[0, 0] for frame in clip.frames(2, 4)] == [2, 3, 4]
    assert next(counter) == 5
    with pytest.raises(InputError, match="read already"):
        list(clip.frames())


def test_a_camera_may_fill_one_buffer_again_and_again():
    def camera(buffer):
        for image in GREY:
            buffer[:] = image
            yield buffer

    (clip,) = find_clips(camera(np.empty_like(GREY[0])))
    assert np.array_equal([frame.image for frame in list(clip.frames())], GREY)


@pytest.mark.parametrize("kind", [iter, list])
def test_lost_frames_keep_their_place(kind, caplog):
    (clip,) = find_clips(kind([None, GREY[0], np.full((12, 16), np.nan), GREY[1]]))
    assert [(f.number, f.damaged) for f in clip.frames()] == [(1, True), (2, False), (3, True), (4, False)]
    assert clip.length == 4 and "frame 3 is damaged: it is empty or not finite" in caplog.text


def test_an_array_gives_any_range_again_and_again():
    (clip,) = find_clips(GREY)
    for first, last in (3, None), (2, 3), (1, 9):
        assert np.array_equal([frame.image for frame in clip.frames(first, last)], GREY[first - 1 : last])
    with pytest.raises(InputError, match="only 4 frames"):
        list(clip.frames(5))


def test_a_mapping_names_its_clips():
    assert [clip.name for clip in find_clips({"gate": GREY, "yard": list(GREY)})] == ["gate", "yard"]


@pytest.mark.parametrize("size", [(320, 180), (427, 240), (213, 120), (700, 394), (240, 135)])
def test_shrinking_keeps_place_and_brightness_and_averages_fine_detail(size):
    image = np.zeros((1080, 1920), np.uint8)
    image[300:600, 600:1200:2] = 200
    small = next(find_clips([image])[0].frames(size=size)).image
    rows, columns = np.indices(small.shape) + 0.5
    assert small.mean() == pytest.approx(image.mean(), rel=0.01)
    assert np.average(columns, weights=small) * 1920 / size[0] == pytest.approx(899.5, abs=1)
    assert np.average(rows, weights=small) * 1080 / size[1] == pytest.approx(450, abs=1)
    assert small.max() <= 150  # the stripes keep at most half of their contrast
