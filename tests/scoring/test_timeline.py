"""From objects' surprises to frames' scores, on parses that are typed in."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from vparse import Readout
from vparse.evidence.objects import Objects
from vparse.evidence.perspective import Perspective
from vparse.scoring.calibration import Calibration, scale_of
from vparse.scoring.following import pool
from vparse.scoring.parsed import Parsed
from vparse.scoring.sequences import neighbourhoods
from vparse.scoring.settings import Settings
from vparse.scoring.timeline import moments
from vparse.scoring.tracking import identify

UNIT = Calibration({"odd": (0, 1)}, {"odd": 1}, power=2, pace=0.1)


def clip(*frames):
    """Windows of one frame, each given as rows of x, velocity and surprise."""
    for number, rows in enumerate(frames, 1):
        x, velocity, surprise = np.reshape(rows, (-1, 3)).T.astype(float)
        tubes = np.stack([x, 0 * x + 50, 0 * x + 20], axis=1)[:, None]
        table = {"tubes": tubes, "velocity": np.stack([velocity, 0 * x], axis=1)}
        objects = Objects(
            table | {"own_velocity": table["velocity"]}, Perspective(20, 50, 0, 0.5), (200, 100), 1
        )
        owned = np.array([[number, np.nan, 0]])
        yield Parsed(objects, np.array([number]), np.zeros(1), owned, surprises={"odd": surprise})


def scores(parses, **values):
    settings = Settings().changed({"window.frames": 1, "score.smoothing": 0})
    settings = settings.changed({f"score.{key}": value for key, value in values.items()})
    return [
        score
        for _, score in moments(pool(identify(parses), [Readout(name="odd")], settings), UNIT, settings.score)
    ]


@given(st.integers(0, 12), st.integers(0, 5), st.integers(0, 5))
def test_a_neighbourhood_is_a_slice(count, reach, back):
    items = list(range(count))
    assert list(neighbourhoods(items, reach, back)) == [
        (n, items[max(0, n - back) : n + reach + 1]) for n in items
    ]


def test_ids_survive_a_crossing_and_a_hidden_frame():
    frames = [[(80 + 4 * t, 4, 0), (120 - 4 * t, -4, 0)][: 1 + (t != 5)] for t in range(11)]
    assert [each.ids.tolist() for each in identify(clip(*frames))] == [[1, 2]] * 5 + [[1]] + [[1, 2]] * 5


def test_a_frame_scores_the_median_of_the_worst_objects_around_it():
    frames = [[(50, 0, 5), (100, 0, odd)] for odd in (6, 9, 7, 50, 8)]
    assert scores(clip(*frames)) == pytest.approx([6, 9, 7, 50, 8])
    assert scores(clip(*frames), smoothing=1) == pytest.approx([7.5, 7, 9, 8, 29])


def test_a_track_outvotes_one_bad_window_and_a_glimpse_is_doubted():
    assert scores(clip(*[[(50, 0, odd)] for odd in (5, 5, 50, 5, 5)]), track=2) == pytest.approx([5] * 5)
    assert scores(clip([], [], [(50, 0, 9)], [], []), track=2) == pytest.approx(
        [0, 0, 9 / (1 + 4 * 0.75), 0, 0]
    )


def test_a_mean_remembers_one_clear_sight_for_as_long_as_it_is_told_to():
    frames = [[(50, 0, odd)] for odd in (5, 35, 5, 5, 5)]
    assert scores(clip(*frames), memory=2, mean=True) == pytest.approx([5, 20, 15, 15, 5])


def test_a_steadied_box_loses_its_jitter_and_does_not_lag():
    parses = clip(*[[(50 + 2 * t + 3 * (t == 3), 2, 0)] for t in range(7)])
    parses = (replace(each, extents=each.objects.boxes) for each in parses)
    settings = Settings().changed({"window.frames": 1, "score.track": 1, "score.steady": 1})
    found = [each.extents[0, 0, 0] for each in pool(identify(parses), [Readout(name="odd")], settings)]
    assert found == pytest.approx([50, 52, 55, 57, 59, 60, 62])


def test_an_object_that_the_edge_cuts_counts_for_less():
    frames = [[(x, 0, 10)] for x in (5, 0, -20)]
    assert scores(clip(*frames), edge=0.3) == pytest.approx([10, 5, 3])


def test_a_score_halves_while_a_brisk_object_travels_the_fading_distance():
    assert scores(clip([], [(50, 0, 8)], [], [], [], []), fading=0.2)[1::2] == pytest.approx([8, 4, 2])
    assert scores(clip([], [(50, 0, 8)]), fading=0.2)[0] == 0


def test_shares_add_up_to_the_norm():
    both = Calibration({"a": (1, 2), "b": (0, 1)}, {"a": 1, "b": 0.5}, power=2, pace=0.1)
    assert both.shares(np.array([[61.0, 80]]))[0] == pytest.approx([50 * 0.36, 50 * 0.64])


def test_a_terms_scale_is_set_by_the_mean_of_its_rarest_fiftieth():
    assert scale_of(np.array([*range(1, 99), 100, 200.0])) == (50.5, 150 - 50.5)


def test_a_term_that_is_constant_in_training_keeps_its_own_unit():
    assert scale_of(np.full(100, 3.0)) == (3, 1)
