import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import least_squares

from vparse.vision.proposals.tubes import (
    agglomerate,
    build_tubes,
    medians,
    slopes,
    smoothed_walks,
    track_points,
)

TIMES = np.arange(5.0)


@pytest.mark.parametrize("velocity", [(0, 0), (1, 0), (-2, 1), (6, 0)])
def test_points_follow_a_moving_texture(velocity):
    noise = np.random.default_rng(0).uniform(0, 255, (90, 120))
    texture = cv2.normalize(cv2.GaussianBlur(noise, (0, 0), 2.5), None, 0, 255, cv2.NORM_MINMAX, cv2.CV_8U)
    frames = np.stack([np.roll(texture, np.multiply(t, velocity), (1, 0)) for t in range(5)])
    foreground = np.zeros(texture.shape, bool)
    foreground[30:60, 40:80] = True
    paths = track_points(frames, len(frames) // 2, [foreground] * len(frames), 36)
    assert len(paths) > 50
    assert np.median(slopes(paths, TIMES), axis=0) == pytest.approx(velocity, abs=0.05)


@given(st.integers(0, 1000))
def test_medians_are_numpys(seed):
    rng = np.random.default_rng(seed)
    values, members = rng.normal(size=(9, 2)).astype(np.float32), rng.random((6, 9)) < 0.3
    expected = [np.median(values[row], axis=0) if row.any() else (0, 0) for row in members]
    assert medians(values, members) == pytest.approx(np.array(expected), abs=1e-6)


@given(st.integers(0, 1000))
def test_no_group_holds_two_candidates_of_one_frame(seed):
    rng = np.random.default_rng(seed)
    frame = rng.integers(4, size=20)
    group = agglomerate(frame, *rng.integers(20, size=(2, 60)))
    assert len(set(zip(group, frame, strict=True))) == 20
    assert len(set(group)) < 20


@given(st.lists(st.booleans(), min_size=5, max_size=5).filter(any))
def test_a_smoothed_walk_is_the_likeliest(seen):
    values, drift = np.random.default_rng(0).normal(size=5), 0.3
    expected = least_squares(lambda x: np.append(seen * (x - values), np.diff(x) / np.sqrt(drift)), values).x
    found = smoothed_walks(values[None, :, None], np.array([seen]), drift)
    assert found.ravel() == pytest.approx(expected, abs=1e-4)


def test_two_walkers_make_two_tubes_and_a_missed_frame_is_filled():
    courses = np.stack([np.c_[20 + 2 * TIMES, 30 + 0 * TIMES], np.c_[70 - 3 * TIMES, 40 + 0 * TIMES]])
    paths = np.concatenate([courses + offset for offset in (-2, 0, 2)]).astype(np.float32)
    boxes = [np.float32([[*walker[t], 10, 20] for walker in courses]) for t in range(5)]
    boxes[3] = boxes[3][:1]
    tubes, members = build_tubes(dict(enumerate(boxes)), paths, 150)
    assert tubes[..., :2] == pytest.approx(courses, abs=1e-3)
    assert members.tolist() == [[True, False] * 3, [False, True] * 3]
