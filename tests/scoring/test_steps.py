"""From objects' surprises to frames' scores, on parses that are typed in."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from vparse import Model, Readout, steps
from vparse.scoring.parsed import STAYS, Normal, Parsed
from vparse.scoring.scorer import RANKED_NATS, Scorer, Tail
from vparse.scoring.sequences import neighbourhoods
from vparse.vision.geometry import Perspective
from vparse.vision.objects import Objects

RATE = 10
NATS = Scorer([Tail(RANKED_NATS, RANKED_NATS[-1], 1, 1e12)], None, 1)  # under which a value is its own nats


class Odd(Readout):
    def score(self, objects):
        return objects["odd"]


def clip(*frames, rate=RATE, height=20):
    """Windows of one frame, each given as rows of x, velocity and surprise."""
    for number, rows in enumerate(frames, 1):
        x, velocity, surprise = np.reshape(rows, (-1, 3)).T.astype(float)
        tubes = np.stack([x, 0 * x + 50, 0 * x + height], axis=1)[:, None]
        table = {"tubes": tubes, "velocity": np.stack([velocity, 0 * x], axis=1), "odd": surprise}
        objects = Objects(
            table | {"own_velocity": table["velocity"]}, Perspective(20, 50, 0, 0.5), (200, 100), 1
        )
        owned = np.array([[number, number / rate, 0]])
        yield Parsed(objects, np.array([number]), np.zeros(1), owned, extents=objects.boxes)


def scored(parses, *more):
    model = Model("odd", steps=[steps.Linking(), *more])
    h = model.plate("h")
    h.readout("a", Odd(h.switch("o")))
    return list(NATS.score(model, parses))


def scores(parses, *more):
    return [frame.score for frame in scored(parses, *more)]


def smoothing(seconds=0, fading=0):
    return steps.Smoothing(seconds=seconds, fading=fading).fitted({"speed": 1})


def pooling(back=0, ahead=0, **settings):
    return steps.Pooling(back=back, ahead=ahead, **settings).fitted({"usual": [0]})


@given(st.integers(0, 12), st.integers(0, 5), st.integers(0, 5))
def test_a_neighbourhood_is_a_slice(count, reach, back):
    items = list(range(count))
    assert list(neighbourhoods(items, reach, back)) == [
        (n, items[max(0, n - back) : n + reach + 1]) for n in items
    ]


def test_ids_survive_a_crossing_and_a_hidden_frame():
    frames = [[(80 + 4 * t, 4, 0), (120 - 4 * t, -4, 0)][: 1 + (t != 5)] for t in range(11)]
    ids = [frame.window.ids.tolist() for frame in scored(clip(*frames))]
    assert ids == [[1, 2]] * 5 + [[1]] + [[1, 2]] * 5


def test_a_frame_scores_the_median_of_the_worst_objects_around_it():
    frames = [[(50, 0, 5), (100, 0, odd)] for odd in (9, 6, 7, 50, 8)]
    assert scores(clip(*frames)) == pytest.approx([9, 6, 7, 50, 8])
    assert scores(clip(*frames), smoothing(0.1)) == pytest.approx([7.5, 7, 7, 8, 8])


def test_an_alarm_never_begins_before_its_object_is_in_view():
    frames = [[], [(50, 0, 9)], [(50, 0, 9)], [(50, 0, 9)]]
    assert scores(clip(*frames), smoothing(0.3)) == pytest.approx([0, 9, 9, 9])


@pytest.mark.parametrize("rate", [10, 30])
@pytest.mark.parametrize(("seconds", "passes"), [(0.4, False), (0.8, True)])
def test_what_the_median_lets_through_is_a_matter_of_seconds(rate, seconds, passes):
    frames = [[(50, 0, 1 + 8 * (0 <= n - 2 * rate < seconds * rate))] for n in range(5 * rate)]
    assert (max(scores(clip(*frames, rate=rate), smoothing(0.6))) > 5) == passes


def test_a_glimpse_is_doubted():
    glimpse = clip([], [], [(50, 0, 9)], [], [])
    assert scores(glimpse, pooling(0.2, 0.2)) == pytest.approx([0, 0, 9 / (1 + 4 * 0.75), 0, 0])


def test_a_speck_at_rest_is_doubted_as_much_at_the_start_of_a_clip_as_later():
    def speck(before):
        parses = clip(*[[]] * before, *[[(50, 0, 9)]] * 2, *[[]] * 9, height=8)
        return max(scores(parses, pooling(0.8, 0.2)))

    assert speck(0) < 1.2 * speck(20) < 2


def test_a_mean_remembers_one_clear_sight_for_as_long_as_it_is_told_to():
    frames = [[(50, 0, odd)] for odd in (5, 35, 5, 5, 5)]
    assert scores(clip(*frames), pooling(0.2)) == pytest.approx([5, 20, 15, 15, 5])


def test_a_steadied_box_loses_its_jitter_and_does_not_lag():
    parses = clip(*[[(50 + 2 * t + 3 * (t == 3), 2, 0)] for t in range(7)])
    places = [frame.window.extents[0, 0, 0] for frame in scored(parses, steps.Steadying(frames=1))]
    assert places == pytest.approx([50, 52, 55, 57, 59, 60, 62])


def test_an_object_that_the_edge_cuts_counts_for_less():
    frames = [[(x, 0, 10)] for x in (5, 0, -20)]
    assert scores(clip(*frames), pooling(edge=0.3)) == pytest.approx([10, 5, 3])


def test_a_score_halves_while_a_brisk_object_travels_the_fading_distance():
    assert scores(clip([], [(50, 0, 8)], [], [], [], []), smoothing(0, 0.2))[1::2] == pytest.approx([8, 4, 2])


def test_the_score_of_a_crowd_fades_more_slowly():
    crowd = [(30 * n, 0, 8) for n in range(1, 5)]
    assert scores(clip(crowd, []), smoothing(0, 0.1)) == pytest.approx([8, 8 * 0.5 ** (1 / 4)])


def test_long_stays_do_not_lower_the_usual_speed():
    walking = [*clip(*[[(50 + 4 * t, 4, t % 3)] for t in range(10)])]
    standing = [*clip(*[[(50, 0, 0)]] * 40)]
    model = Model("odd", steps=[steps.Linking()])
    h = model.plate("h")
    h.readout("a", Odd(h.switch("o")))
    normal = Normal.run_of(walking, 0) + Normal.run_of(standing, STAYS)
    assert Scorer.fit(model, normal)[1].pace == pytest.approx(4 / 20)
