import cv2
import numpy as np
import pytest

from vparse.synthetic.disturbances import DISTURBANCES

TEXTURE = cv2.GaussianBlur(np.random.default_rng(0).uniform(0, 200, (96, 128, 3)), (0, 0), 1).astype(np.uint8)


def disturbed(kind, frames):
    return dict(DISTURBANCES[kind].apply(frames, len(frames)))


@pytest.mark.parametrize("kind", sorted(set(DISTURBANCES) - {"clean", "compressed"}))
def test_a_disturbance_changes_the_footage_and_always_in_the_same_way(kind):
    frames = [TEXTURE + np.uint8(n) for n in range(40)]
    once, again = (np.array([*disturbed(kind, frames).values()]) for _ in range(2))
    assert once.dtype == np.uint8 and once.shape[3] == 3
    assert np.array_equal(once, again) and not np.array_equal(once, frames)


@pytest.mark.parametrize(("kind", "shift"), [("moved", (2, 1)), ("knocked", (-6, 4)), ("drift", (4, -3))])
def test_the_view_ends_as_far_off_as_is_stated(kind, shift):
    last = disturbed(kind, [TEXTURE] * 3)[2]
    assert np.array_equal(last[8:-8, 8:-8], np.roll(TEXTURE, shift, axis=(1, 0))[8:-8, 8:-8])


def test_frames_keep_their_place_in_the_clean_clip():
    frames = [np.full((8, 8, 3), n, np.uint8) for n in range(200)]
    doubled, frozen, dropped = (
        {index: int(picture.max()) for index, picture in disturbed(kind, frames).items()}
        for kind in ("doubled", "frozen", "dropped")
    )
    assert list(doubled.values()) == [n // 2 * 2 for n in range(200)]
    assert list(frozen.values()) == [min(n, 20) for n in range(200)]
    assert list(dropped) == list(dropped.values()) and 180 < len(dropped) < 200
