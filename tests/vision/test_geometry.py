import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from vparse.vision.features import Derivatives
from vparse.vision.geometry import overlap, region, segments, suppress
from vparse.vision.gradients import COLUMNS, ROWS, foreground_share, integral_image, pooled
from vparse.vision.proposals.object_size import learn_perspective
from vparse.vision.proposals.tubes import Tubes

EVEN = st.integers(1, 8).map(lambda n: 2 * n)
BOXES = st.lists(st.tuples(*[st.integers(8, 30)] * 2, EVEN, EVEN), min_size=1, max_size=12).map(np.float32)


def mask(box):
    image = np.zeros((40, 40), bool)
    image[region(box)] = True
    return image


@given(BOXES)
def test_overlap_is_shared_pixels_over_all_pixels(boxes):
    counted = [[(mask(a) & mask(b)).sum() / (mask(a) | mask(b)).sum() for b in boxes] for a in boxes]
    assert overlap(boxes, boxes) == pytest.approx(np.array(counted))


@given(BOXES)
def test_suppression_drops_just_the_boxes_that_a_better_kept_one_overlaps(boxes):
    kept = suppress(boxes, 0.31, 100)
    for n, row in enumerate(overlap(boxes, boxes)):
        assert (n in kept) == (row[kept[kept < n]] <= 0.31).all()


@given(BOXES)
def test_the_foreground_share_counts_pixels(boxes):
    foreground, blank = np.random.default_rng(0).random((40, 40)) < 0.3, np.zeros((40, 40), np.int16)
    shares = foreground_share(integral_image(blank, blank, 1, foreground), boxes)
    assert shares == pytest.approx([foreground[mask(box)].mean() for box in boxes])


def test_the_descriptor_holds_the_roots_of_the_three_derivatives():
    y, x = np.mgrid[:40, :40].astype(np.int16)
    integral = integral_image(2 * x - 8 * y, np.full_like(x, -50), 2, x > 0)
    found = pooled(integral, np.float32([[20, 20, 12, 24]])).reshape(ROWS * COLUMNS, 3)
    assert found == pytest.approx(np.tile([2, 4, 5], (ROWS * COLUMNS, 1)))  # a derivative spans two pixels


def test_a_shifted_ramp_shows_its_speed_in_one_frame():
    x = np.tile(np.arange(40, dtype=np.int16), (40, 1))
    integral = integral_image(4 * x, np.full_like(x, 4 * 1.5), 1, x > 0)
    found = Derivatives(*[None] * 4).velocity(Tubes.none(1), pooled(integral, np.float32([[20, 20, 12, 24]])))
    assert found[0] == pytest.approx([1.5, 0], abs=0.01)


def test_segments_are_boxed_and_specks_dropped():
    image = mask(np.float32([10, 20, 6, 14]))
    image[0, 30] = True
    boxes, areas = segments(image)
    assert (boxes.tolist(), areas.tolist()) == ([[10, 20, 6, 14]], [84])


@pytest.mark.parametrize(("top", "slope"), [(10, 0.0), (15, 0.2), (120, 0.4)])
def test_perspective_is_found_among_fragments_and_groups(top, slope):
    rng = np.random.default_rng(0)
    y = rng.uniform(0, 200, 1000)
    height = (top + slope * y) * rng.choice([0.4, 1, 1, 1, 1, 1.6], 1000) * rng.lognormal(0, 0.05, 1000)
    found = learn_perspective(np.column_stack([y, y, 0.4 * height, height]), np.sqrt(height))
    assert found.height(np.array([20, 180])) == pytest.approx(top + slope * np.array([20, 180]), rel=0.05)
    assert found.aspect == pytest.approx(0.4, rel=0.1)
