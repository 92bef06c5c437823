"""The measures, against scikit-learn, cases worked by hand, and a count at every threshold."""

import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq
from sklearn.metrics import roc_auc_score, roc_curve

from vparse import FrameResult
from vparse.errors import InputError
from vparse.evaluate.measures import measure
from vparse.evaluate.outcomes import Reference
from vparse.evaluate.truth import Labels, Truth


def outcome(scores, abnormal):
    ranges = tuple((n, n) for n, flag in enumerate(abnormal, 1) if flag)
    frames = [FrameResult(n, None, score, score > 2, False, ()) for n, score in enumerate(scores, 1)]
    return judge(Truth(Path("labels.csv"), {"a": lambda: Labels(ranges)}, None), "a", frames)


def judge(truth, clip, frames):
    return Reference(clip, truth).judge(frames)


def results(maps):
    return [FrameResult(n, None, 0.0, False, False, (), np.float32(each)) for n, each in enumerate(maps, 1)]


def strip(*runs):
    """A frame of one row and 200 columns that begins with runs of (value, length)."""
    values = [value for value, length in runs for _ in range(length)]
    return np.pad(np.array(values, float), (0, 200 - len(values)))[None]


@pytest.mark.slow
@given(st.lists(st.tuples(st.integers(0, 6) | st.floats(0, 1e9), st.booleans()), max_size=40))
def test_frame_figures_agree_with_scikit_learn(frames):
    scores, abnormal = zip(*frames, (3, True), (2, False), strict=True)
    evaluation = measure([outcome(scores, abnormal)])
    false, true, _ = roc_curve(abnormal, scores)
    error = brentq(lambda rate: 1 - rate - np.interp(rate, false, true), -1e-12, 1)
    assert evaluation.frame_auc == pytest.approx(100 * roc_auc_score(abnormal, scores))
    assert evaluation.frame_eer == pytest.approx(100 * error, abs=1e-6)


@pytest.mark.parametrize(
    ("scores", "auc", "eer"),
    [([0, 1, 2, 3], 100, 0), ([3, 2, 1, 0], 0, 100), ([0, 0, 0, 0], 50, 50), ([0, 2, 1, 3], 75, 50)],
)
def test_frame_figures_of_small_cases(scores, auc, eer):
    evaluation = measure([outcome(scores, [0, 0, 1, 1])])
    assert (evaluation.frame_auc, evaluation.frame_eer) == (auc, eer)


def test_clips_are_pooled_without_normalising():
    """Each clip alone is perfect; together, three of the four pairs are in order."""
    evaluation = measure([outcome([0, 1], [0, 1]), outcome([10, 11], [0, 1])])
    assert evaluation.frame_auc == 75


def test_alarms_are_counted_on_each_side():
    evaluation = measure([outcome([3, 0, 0, 0, 3, 0], [0, 0, 0, 0, 1, 1])])
    assert (evaluation.alarm_hit_rate, evaluation.false_alarm_rate) == (50, 25)


def test_one_class_alone_has_no_curve():
    evaluation = measure([outcome([1, 2], [0, 0])])
    assert math.isnan(evaluation.frame_auc)
    assert "frame_auc" not in evaluation.figures()


@pytest.mark.parametrize(
    ("flagged", "stray", "plain", "guarded"),
    [
        (strip((1, 4)), strip(), 100, 100),  # exactly 40% of the mask
        (strip((1, 3)), strip(), 0, 0),  # too little, and a score of 0 flags nothing
        (strip((1, 4), (0, 6), (1, 76)), strip(), 100, 100),  # exactly 5% of the flagged lie in the mask
        (strip((1, 4), (0, 6), (1, 77)), strip(), 100, 0),
        (strip((9, 3), (1, 7)), strip((0, 150), (2, 1)), 0, 0),  # one stray pixel comes first
    ],
)
def test_the_pixel_criterion_at_its_edges(labelled, flagged, stray, plain, guarded):
    truth = labelled("a,1,1", a=[strip((1, 10)), strip()])
    evaluation = measure([judge(truth, "a", results([flagged, stray]))])
    assert (evaluation.pixel_auc, evaluation.pixel_rd) == (plain, plain)
    assert (evaluation.guarded_pixel_auc, evaluation.guarded_pixel_rd) == (guarded, guarded)


def test_the_pixel_curve_runs_level_from_its_last_point(labelled):
    """It rises to 1/4, steps right to 1/4, rises to 1/2 and stays there: the area is 1/16 + 3/8."""
    truth = labelled("a,1,4", a=[strip((1, 10))] * 4 + [strip()] * 4)
    maps = [strip((value, 10)) for value in (3, 1, 0, 0, 2, 0, 0, 0)]
    evaluation = measure([judge(truth, "a", results(maps))])
    assert (evaluation.pixel_auc, evaluation.pixel_rd) == (43.75, 50)


@pytest.mark.parametrize("seed", range(4))
def test_pixel_curves_agree_with_a_count_at_every_threshold(labelled, seed):
    rng = np.random.default_rng(seed)
    masks = np.zeros((24, 12, 12), bool)
    masks[:16, 2:4, 3:6] = True
    maps = np.floor(
        rng.random(masks.shape) * rng.integers(1, 9, (24, 1, 1)) + masks * rng.integers(0, 4, (24, 1, 1))
    )
    maps[:5] += 1
    evaluation = measure([judge(labelled("a,1,16", a=masks), "a", results(maps))])
    points = [(0, 0, 0)]
    for threshold in range(12, 0, -1):
        flagged, inside = (maps >= threshold).sum((1, 2)), ((maps >= threshold) & masks).sum((1, 2))
        hit = inside[:16] / 6 >= 0.4
        points.append(((flagged[16:] > 0).mean(), hit.mean(), (hit & (20 * inside >= flagged)[:16]).mean()))
    false, plain, guarded = np.transpose([*points, (1, *points[-1][1:])])
    assert evaluation.pixel_auc == pytest.approx(100 * np.trapezoid(plain, false))
    assert evaluation.guarded_pixel_auc == pytest.approx(100 * np.trapezoid(guarded, false))
    assert evaluation.guarded_pixel_curve.true_positive_rate[-1] == guarded[-1] < plain[-1]


def test_an_abnormal_frame_with_an_empty_mask_is_on_neither_side(labelled):
    truth = labelled("a,1,2", a=[strip((1, 10)), strip(), strip()])
    assert measure([judge(truth, "a", results([strip((1, 10)), strip((9, 1)), strip()]))]).pixel_auc == 100


@pytest.mark.parametrize(
    ("maps", "message"),
    [
        ([strip()] * 3, "holds 2 masks, but the clip has a frame 3"),
        ([strip()], "holds 2 masks, but the clip has 1 frames"),
        ([np.zeros((5, 5))] * 2, "200x1 pixels, but its clip is 5x5"),
        ([strip((1, 9), (math.nan, 1))] * 2, "not finite"),
    ],
)
def test_maps_that_do_not_fit_the_masks_are_refused(labelled, maps, message):
    with pytest.raises(InputError, match=message):
        judge(labelled("a,1,1", a=[strip((1, 10)), strip()]), "a", results(maps))


def test_a_missing_mask_is_refused_and_does_not_shift_the_others(labelled):
    truth = labelled("a,1,1", a=[strip()] * 3)
    (truth.source.parent / "a_gt/frame002.bmp").unlink()
    with pytest.raises(InputError, match=r"lacks the masks between frame001\.bmp and frame003\.bmp"):
        truth.masks("a")
