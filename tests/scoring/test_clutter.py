"""Snow, rain, a web and their like, over the rendered walkway."""

import cv2
import numpy as np
import pytest

import vparse
from vparse.synthetic import Intruder, Walkway
from vparse.synthetic.disturbances import DISTURBANCES

RATE = 10  # at which the clutter is drawn
SETTLED, ENTERS, FRAMES = 6 * RATE, 90, 150


@pytest.fixture(scope="module")
def footage():
    return Walkway(seed=1).render(FRAMES, [Intruder("cart", ENTERS)], take=71)


def under(kind, frames):
    return np.array([picture for _, picture in DISTURBANCES[kind].apply(frames, len(frames))])


@pytest.mark.parametrize(
    "kind", ["snow", *(pytest.param(kind, marks=pytest.mark.slow) for kind in ("rain", "web", "branch"))]
)
def test_it_is_reported_and_quiet_and_a_cart_is_found_through_it(scene, footage, kind):
    results = list(vparse.stream(scene, under(kind, footage.frames), verify="none"))
    settled = round(SETTLED / RATE * scene.rate)
    assert all("cluttered" in each.camera for each in results[settled:])
    assert not any(each.alarm for each in results[settled - 15 : ENTERS])
    # The cart must first travel for four windows.
    assert np.mean([each.alarm for each in results[ENTERS + 25 :]]) > 0.7


@pytest.mark.slow
@pytest.mark.parametrize("radius", [12, 35])
def test_something_dark_that_flutters_before_the_lens_is_clutter_and_no_alarm_for_good(scene, radius):
    frames = Walkway(seed=1).render(130, take=73).frames
    for t, frame in enumerate(frames):
        centre = int(160 + radius / 3 * np.sin(t / 1.3)), int(60 + radius / 3 * np.cos(t / 1.7))
        axes = radius, int(radius * (0.57 + 0.34 * np.sin(2 * t)))
        cv2.ellipse(frame, centre, axes, 20 * np.sin(t), 0, 360, (15, 15, 15), cv2.FILLED)
    late = list(vparse.stream(scene, frames, verify="none"))[90:]
    assert all("cluttered" in result.camera and not result.alarm for result in late)


@pytest.mark.slow
def test_it_ends_and_clean_footage_has_none(scene):
    frames = Walkway(seed=1).render(200, take=72).frames
    frames[:70] = under("rain", frames[:70])
    states = ["cluttered" in each.camera for each in vparse.stream(scene, frames, verify="none")]
    assert np.flatnonzero(np.diff(states)).size == 2
    assert states[69] and not states[-1]
    off = scene.revised(scene.model.without("clutter"))
    assert not any("cluttered" in each.camera for each in vparse.stream(off, frames[:70], verify="none"))
