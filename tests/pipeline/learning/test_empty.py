"""A view in which no one should be."""

import cv2
import numpy as np
import pytest

import vparse
from vparse.synthetic import Walkway

pytestmark = pytest.mark.slow

WALKWAY = Walkway(seed=1)


def nobody(count, seed=0):
    noise = np.random.default_rng(seed).normal(0, 1.5, (count, *WALKWAY.background.shape[:2], 1))
    return np.clip(WALKWAY.background + noise, 0, 255).astype(np.uint8)


def crossed(size, count=40, seed=1):
    """The empty view, which a striped box of that size enters at frame 11."""
    frames = nobody(count, seed)
    for n, frame in enumerate(frames[10:]):
        for row in range(0, size[1], 4):
            colour = (20, 20, 60) if row % 8 else (250, 250, 90)
            cv2.rectangle(frame, (3 * n, 110 + row), (3 * n + size[0], 113 + row), colour, cv2.FILLED)
    return frames


def alarms(scene, frames):
    return [each.frame for each in vparse.stream(scene, frames, fps=15, verify="none") if each.alarm]


@pytest.fixture(scope="module")
def empty(quick, tmp_path_factory):
    path = tmp_path_factory.mktemp("empty") / "scene"
    vparse.fit(iter(nobody(60)), settings=quick, fps=15, verify="none").save(path)
    return path


def test_it_is_quiet_on_the_empty_view_and_says_what_it_is(empty):
    assert "0 objects, an empty view" in repr(vparse.Scene.load(empty))
    assert alarms(empty, nobody(60, seed=5)) == []


@pytest.mark.parametrize("size", [(12, 28), (28, 16), (120, 70)])
def test_whatever_enters_is_an_event(empty, size):
    found = alarms(empty, crossed(size))
    assert 10 < found[0] <= 25
    assert found == list(range(found[0], 41))


def test_a_walker_is_an_event_with_a_reason_also_under_a_model_that_is_named_again(empty, walkway, tmp_path):
    run = vparse.detect(empty, walkway / "Train" / "Train001.mp4", tmp_path, model="default", frames=(1, 30))
    assert [(e.reason, e.last) for e in run.clips["Train001"].events()] == [("presence", 30)]
    page = vparse.write_report(tmp_path, effort=0).read_text()
    assert "is in a view that should be empty" in page
    assert "vparse update" not in page


def test_objects_too_fast_to_follow_make_no_empty_view(quick):
    frames = np.concatenate([WALKWAY.render(1, take=take).frames for take in range(40)])
    assert not vparse.fit(frames, settings=quick, verify="none").state.empty


def test_update_is_refused_with_a_remedy(empty):
    with pytest.raises(vparse.InputError, match="fit it again"):
        vparse.update(empty, nobody(10))


def test_fit_warns_if_it_only_failed_to_see_what_moves(quick, caplog):
    walkers = WALKWAY.render(50).frames.astype(float)
    faint = np.clip(nobody(50) + 0.07 * (walkers - WALKWAY.background), 0, 255).astype(np.uint8)
    assert vparse.fit(faint, settings=quick, fps=15, verify="none").state.empty
    assert "something does move" in caplog.text


def test_a_mask_that_hides_the_traffic_gets_a_warning_and_another_gets_none(caplog):
    from vparse.pipeline.learning.sampling import warn_if_hidden
    from vparse.vision.frames import Picture

    footage = WALKWAY.render(60)
    pictures = [Picture(cv2.cvtColor(frame, cv2.COLOR_RGB2GRAY)) for frame in footage.frames]
    stretches = [pictures[n : n + 20] for n in range(0, 40, 5)]
    path = np.zeros(pictures[0].luma.shape, bool)
    path[50:] = True
    warn_if_hidden(stretches, path)
    assert not caplog.text
    warn_if_hidden(stretches, ~path)
    assert "hides most of the traffic" in caplog.text


def test_a_users_read_out_is_used(quick):
    class Wide(vparse.Readout):
        def score(self, objects):
            return 100.0 * (objects.width > objects.height)

    model = vparse.models.default().add("a", Wide("l"))
    scene = vparse.fit(nobody(60), model, settings=quick, fps=15, verify="none")
    results = vparse.stream(scene, crossed((40, 16)), fps=15, verify="none")
    assert max(found.shares["wide"] for result in results for found in result.objects) > 0
