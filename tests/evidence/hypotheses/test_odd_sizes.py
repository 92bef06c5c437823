import numpy as np

from vparse.evidence.proposals.odd_sizes import weigh_large, worth_of_small
from vparse.evidence.perspective import Perspective, with_gain

PEOPLE = Perspective(30, 50, 0, 0.4)
STEPS = np.arange(-2, 3)[:, None]


def judged(velocities):
    """A wide box and the five that tile it, over points that move as given."""
    boxes = np.float32([(100, 50, 60, 30), *((76 + 12 * n, 50, 12, 30) for n in range(5))])
    foreground = np.zeros((100, 200), bool)
    foreground[35:65, 70:130] = True
    starts = np.random.default_rng(0).uniform((70, 35), (130, 65), (len(velocities), 1, 2))
    members = np.ones((6, len(velocities)), bool)
    return weigh_large(
        np.repeat(boxes[:, None], 5, axis=1),
        members,
        starts + STEPS * velocities[:, None],
        foreground,
        PEOPLE,
    )


def test_a_vehicle_is_one_hypothesis_and_a_row_of_walkers_is_parsed():
    odds, kept = judged(np.tile([2.0, 0], (50, 1)))
    assert (odds[0], kept.tolist()) == (0, [True] + [False] * 5)
    assert judged(np.random.default_rng(1).normal((1, 0), 0.6, (50, 2)))[1].tolist() == [False] + [True] * 5


def test_a_walker_among_cars_is_worth_more_than_its_pixels_and_a_fragment_is_not():
    boxes = np.float32([(40.5, 50, 5, 14), (140.5, 50, 5, 14)])[:, None] + STEPS * (0.5, 0, 0, 0)
    foreground = np.zeros((100, 200), bool)
    foreground[43:57, 38:43] = foreground[43:57, 138:143] = foreground[40:70, 146:190] = True
    walker, fragment = worth_of_small(boxes, foreground, Perspective(40, 50, 0, 2))
    assert (walker > 5, fragment) == (True, 1)


def test_speeds_correct_a_line_that_is_too_steep():
    rows = np.linspace(30, 70, 300)
    line = Perspective(30, 50, 0.6, 0.4)
    for power in (0.35, 1):
        speeds = (line.height(rows) / 30) ** power * np.random.default_rng(0).lognormal(0, 0.05, 300)
        assert with_gain(line, np.column_stack([speeds, 0 * speeds]), rows).gain == power
