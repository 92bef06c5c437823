import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from vparse.vision.background.ranges import Ranges
from vparse.vision.background.registration import find_landmarks
from vparse.vision.frames import Picture
from vparse.vision.settings import ForegroundSettings

BLOCKS = np.random.default_rng(0).uniform(90, 170, (20, 28))
VIEW = cv2.GaussianBlur(np.kron(BLOCKS, np.ones((6, 6))), (0, 0), 1)
WATCHED, BODY = np.ones(VIEW.shape, bool), np.s_[44:74, 60:72]


def picture(image, seed=0, red=None):
    chroma = np.full((60, 84, 2), 128, np.uint8)
    if red:
        chroma[tuple(slice(axis.start // 2, axis.stop // 2) for axis in red)] = 110, 170
    noisy = image + np.random.default_rng(seed).normal(0, 1.5, image.shape)
    return Picture(noisy.clip(0, 255).astype(np.uint8), chroma)


def standing(image=VIEW, level=25):
    image = image.copy()
    image[BODY] = level
    return image


def learned(images):
    pairs = [(picture(image, n), picture(image, n + 100)) for n, image in enumerate(images)]
    return Ranges.fit(pairs, WATCHED, 30, ForegroundSettings())


@pytest.fixture(scope="module")
def ranges():
    return learned([VIEW] * 20)


def found(frame, ranges):
    """The shares of foreground in the body, and well away from it."""
    foreground = ranges.subtract(frame).mask
    inside = foreground[BODY].mean()
    foreground[40:78, 56:76] = False
    return inside, foreground.mean()


@given(st.floats(0.5, 1.3), st.floats(0.7, 1.3), st.floats(-0.25, 0.25))
def test_light_is_no_foreground_and_hides_no_object(ranges, gain, gamma, slant):
    lit = 255 * (standing() / 255) ** gamma * gain * (1 + slant * np.linspace(-1, 1, VIEW.shape[1]))
    inside, outside = found(picture(lit), ranges)
    assert inside > 0.9
    assert outside < 0.005


def test_an_object_as_bright_as_the_background_is_found_by_its_colour(ranges):
    assert found(picture(standing(level=130), red=BODY), ranges)[0] > 0.9


def test_someone_who_stood_through_most_of_the_training_leaves_no_ghost():
    ranges = learned([standing()] * 30 + [VIEW] * 10)
    assert found(picture(VIEW), ranges) == (0, 0)
    assert found(picture(standing()), ranges)[0] > 0.9


def test_a_hard_shadow_has_the_backgrounds_texture_and_an_object_has_not():
    rough = VIEW + np.random.default_rng(1).normal(0, 12, VIEW.shape)
    ranges, shadow, thing = learned([rough] * 20), rough.copy(), rough.copy()
    shadow[30:90, 50:110] *= 0.45
    thing[30:90, 50:110] = 0.45 * rough[30:90, 110:50:-1]
    verdicts = [ranges.subtract(picture(each)).is_light(np.s_[35:85, 55:105]) for each in (shadow, thing)]
    assert verdicts == [True, False]


@pytest.mark.slow
@given(st.floats(-12, 12), st.floats(-12, 12), st.floats(-2, 2))
def test_a_moved_camera_is_located(x, y, degrees):
    warp = cv2.getRotationMatrix2D((84, 60), degrees, 1) + np.array([[0, 0, x], [0, 0, y]])
    frame = cv2.warpAffine(standing(), warp, VIEW.shape[::-1], borderMode=cv2.BORDER_REFLECT)
    registration = find_landmarks(VIEW.astype(np.uint8), WATCHED).locate(picture(frame).luma)
    located = np.eye(2, 3) if registration.warp is None else registration.warp
    assert located @ (84, 60, 1) == pytest.approx(warp @ (84, 60, 1), abs=0.5)
