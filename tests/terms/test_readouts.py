from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from vparse.terms import Appearance, Bulk, Glide, Heading, Motion, Place, Silhouette, Size, WorstCover
from vparse.testing import sample_window
from vparse.vision.geometry import Perspective
from vparse.vision.objects import Objects, selected

TIMES = np.arange(5.0)
LEVEL = Perspective(22, 50, 0, 0.5)


def table(perspective=LEVEL, **columns):
    return Objects(
        {name: np.array(column, float) for name, column in columns.items()}, perspective, (400, 200), 1
    )


def movers(*rows, perspective=LEVEL):
    """From rows of x, y and the two components of velocity."""
    velocity = [row[2:] for row in rows]
    tubes = [[(*row[:2], perspective.height(row[1]))] for row in rows]
    return table(perspective, tubes=tubes, velocity=velocity, own_velocity=velocity)


def parsed(*things):
    """Each thing is x, speed, bob and width: one box, and a lattice of points that moves as one piece."""
    tubes, points = [], []
    for x, speed, bob, width in things:
        course = np.stack([x + speed * (TIMES - 2), 50 + bob * np.sin(np.pi / 2 * (TIMES - 2))], axis=1)
        tubes.append(np.column_stack([course, 0 * TIMES + 22]))
        points += [
            course + offset for offset in np.mgrid[1 - width // 2 : width // 2 : 2, -9:10:2].reshape(2, -1).T
        ]
    window = replace(
        sample_window(),
        columns={"tubes": np.float32(tubes), "velocity": np.float32([(thing[1], 0) for thing in things])},
        perspective=LEVEL,
        numbers=TIMES + 1,
        times=TIMES,
        points=np.float32(points),
    )
    return selected(window, np.zeros(len(things), int), 1)


def taught(term, objects):
    return term.fitted(term.learn(objects))


@given(st.integers(1, 30))
def test_appearance_is_the_distance_to_the_nearest_descriptor(count):
    known, seen = (np.random.default_rng(n).normal(size=(n, 3)) for n in (count, 40))
    term = taught(Appearance(), table(descriptor=known, tubes=known))
    assert term.score(table(descriptor=seen)) == pytest.approx(cdist(seen, known).min(axis=1))


@given(st.integers(1, 30))
def test_place_is_the_mean_distance_to_the_nearest_places(count):
    known, seen = (np.random.default_rng(n).uniform(0, 200, (n, 4)) for n in (count, 40))
    term = taught(taught(Place(), movers(*seen)), movers(*known))
    expected = np.sort(cdist(seen[:, :2], known[:, :2]), axis=1)[:, :5].mean(axis=1) / 22
    assert term.score(movers(*seen)) == pytest.approx(expected, abs=1e-5)


def test_heading_flags_the_wrong_way_but_neither_standing_nor_a_new_place():
    term = taught(Heading(), movers(*[(50, 50, 1, 0), (50, 61, -1, 0)] * 5))
    found = term.score(movers((50, 50, 1, 0), (50, 50, -1, 0), (50, 50, -0.1, 0), (50, 0, 1, 0)))
    assert found == pytest.approx([0, 11 / 22, 0, 0], abs=1e-6)


def test_size_is_judged_by_the_normal_objects_nearby_and_forgives_a_half_hidden_one():
    term = taught(Size(), table(tubes=[[(50, 50, 22)]] * 10 + [[(900, 50, 44)]] * 10))
    objects = table(tubes=[[(50, 50, 11)], [(50, 50, 20)], [(50, 50, 44)], [(900, 50, 44)]])
    assert term.score(objects) == pytest.approx([np.log(2) - 0.2, np.log(20 / 22), np.log(2), 0], abs=1e-6)


def test_a_direction_is_normal_only_where_it_was_seen():
    term = taught(Motion(), movers(*[(50, 40, 1, 0), (50, 150, -1, 0)] * 20))
    found = term.score(movers((50, 40, 1, 0), (50, 40, -1, 0), (50, 40, 3, 0)))
    assert found == pytest.approx([0, 0.1 * 110 / 22, 2], abs=1e-2)


def test_the_same_walk_over_the_ground_scores_the_same_near_and_far():
    steep = Perspective(20, 50, 0.2, 0.5)  # twice as tall at row 150
    term = taught(Motion(place=0), movers(*[(50, 50, 1, 0.5)] * 5, perspective=steep))
    assert term.score(movers((50, 150, 2, 2), perspective=steep)) == pytest.approx([0], abs=1e-2)


def test_what_rolls_glides_more_than_what_bobs():
    objects = parsed((50, 1, 0.5, 10), (150, 1, 0, 10))
    assert objects.wobble == pytest.approx([np.sqrt((2 * 0.4**2 + 2 * 0.2**2) / 5) / 22, 0], abs=1e-6)
    walker, roller = np.expm1(taught(Glide(), objects).score(objects))
    assert roller > 5 * walker


def test_bulk_is_the_area_that_moves_with_an_object():
    narrow, wide, still = Bulk().score(parsed((50, 20, 0, 10), (150, 20, 0, 24), (250, 0, 0, 24)))
    assert (narrow, wide, still) == pytest.approx([10 * 20 / 22**2, 24 * 20 / 22**2, 0], rel=0.02)


def test_overlapping_objects_keep_their_own_velocities():
    assert parsed((50, 1, 0, 10), (54, -2, 0, 10)).own_velocity[:, 0] == pytest.approx([1, -2], abs=1e-4)


def test_painters_give_foreground_its_worst_object_and_background_nothing():
    probability, boxes = np.zeros((40, 60), np.float32), np.array([[15.0, 20, 10, 26], [20, 20, 10, 26]])
    probability[10:30, 10:28] = 0.8
    probability[20, 12] = 0.3  # a hole
    scores = np.array([2.0, 5.0])
    plain, filled = (
        painter.paint(probability, boxes, scores) for painter in (WorstCover(), Silhouette(margin=0.1))
    )
    assert plain[20, [5, 10, 12, 17, 26]] == pytest.approx([0, 1.6, 0, 4, 0])
    assert filled[20, [5, 10, 11, 17, 26, 35]].tolist() == [0, 2, 2, 5, 5, 0]
    assert filled[20, 12] > 0


def test_a_silhouette_leaves_a_neighbour_its_own_score():
    probability = np.zeros((40, 40))
    probability[10:30, 10:28] = 1  # two who touch
    probability[30:32, 10:14] = probability[30:32, 22:26] = 1  # feet that stick out of their boxes
    boxes, scores = np.array([[15.0, 20, 10, 20], [24, 20, 8, 20]]), np.array([9.0, 1])
    for order in [0, 1], [1, 0]:
        painted = Silhouette(thickening=0).paint(probability, boxes[order], scores[order])
        assert (painted[10:30, 10:20] == 9).all() and (painted[30:32, 10:14] == 9).all()
        assert (painted[10:30, 20:28] == 1).all() and (painted[30:32, 22:26] == 1).all()
