"""The default model on rendered scenes, whose truth is known."""

import numpy as np
import pytest

import vparse
from vparse.synthetic import Walkway
from vparse.synthetic.walkway import Intruder
from vparse.vision.geometry import overlap

pytestmark = pytest.mark.slow

WALKWAY = Walkway(seed=2)


def fitted(walkway, quick, clips=3, frames=120):
    footage = [walkway.render(frames, take=take).frames for take in range(clips)]
    return vparse.fit(footage, settings=quick, verify="none")


def caught(scene, walkway, kind, before=40, after=70):
    """The shares of alarm frames before the intruder enters and once it is well in view; its top terms."""
    footage = walkway.render(before + after, [Intruder(kind, before + 5)], take=30)
    results = list(vparse.stream(scene, footage.frames, verify="none"))
    alarms = np.array([result.alarm for result in results])
    worst = [max(result.objects, key=lambda found: found.score) for result in results[-30:]]
    y, x = np.argwhere(footage.masks[-5]).mean(axis=0)
    assert np.hypot(*(centred(worst)[-5, :2] - (x, y))) < 1.5 * worst[-5].height
    return alarms[:before].mean(), alarms[-20:].mean(), {max(o.shares, key=o.shares.get) for o in worst}


def centred(boxes):
    return np.reshape([(b.x + b.width / 2, b.y + b.height / 2, b.width, b.height) for b in boxes], (-1, 4))


def parse_quality(scene, footage):
    """The share of figures with exactly one object, and the share of objects that match no figure."""
    pairs = zip(footage.boxes, vparse.stream(scene, footage.frames, verify="none"), strict=True)
    matches = [overlap(centred(boxes), centred(result.objects)) >= 0.5 for boxes, result in pairs]
    return (
        np.mean(np.concatenate([each.sum(axis=1) == 1 for each in matches])),
        np.mean(np.concatenate([~each.any(axis=0) for each in matches])),
    )


@pytest.fixture(scope="module")
def learned(quick):
    return fitted(WALKWAY, quick)


@pytest.mark.parametrize(
    ("kind", "terms"),
    [
        ("small", {"size"}),
        ("size", {"size", "appearance"}),
        ("shape", {"appearance", "glide"}),
    ],
)
def test_an_intruder_at_walking_pace_raises_an_alarm_for_the_right_reason(learned, kind, terms):
    before, during, reasons = caught(learned, WALKWAY, kind)
    assert (before, during) == (0, 1)
    assert reasons & terms


@pytest.mark.parametrize(
    ("kind", "key", "value"), [("direction", "heading.emphasis", 1), ("place", "place.leeway", 0.1)]
)
def test_the_guides_settings_find_the_wrong_lane_and_a_step_off_the_path(learned, kind, key, value):
    before, during, reasons = caught(learned.revised(settings={key: value}), WALKWAY, kind)
    assert (before, during) == (0, 1)
    assert key.partition(".")[0] in reasons


def test_nearly_every_figure_gets_exactly_one_hypothesis(learned):
    single, spurious = parse_quality(learned, WALKWAY.render(150, take=20))
    assert single >= 0.85
    assert spurious <= 0.15


def test_the_false_alarm_rate_is_the_one_asked_for(quick):
    learned = fitted(WALKWAY, quick | {"learning.folds": 6}, clips=6, frames=80)
    clips = [WALKWAY.render(40, take=take).frames for take in range(40, 56)]
    scores = np.array([each.score for clip in clips for each in vparse.stream(learned, clip, verify="none")])
    threshold = learned.revised(settings={"score.false_alarms": 0.25}).threshold
    assert 0.125 <= np.mean(scores > threshold) <= 0.5


@pytest.mark.parametrize(
    "walkway",
    [Walkway(seed=2, scale=0.3), Walkway(seed=2, shadows=True, drift=True, standing=True)],
    ids=["people ten pixels tall", "shadows, drifting light and standing people"],
)
def test_another_camera_needs_no_other_settings(walkway, quick):
    assert caught(fitted(walkway, quick), walkway, "cyclist")[:2] == (0, 1)


def test_tall_people_are_parsed_at_a_smaller_scale_and_reported_in_the_inputs_pixels(quick):
    walkway = Walkway(seed=2, scale=5)
    scene = vparse.fit(walkway.render(60).frames, settings=quick, verify="none")
    footage = walkway.render(10, take=1)
    assert scene.window(footage.frames, 1).size[0] < walkway.size[0] / 3
    assert parse_quality(scene, footage)[0] > 0.7
