from types import SimpleNamespace

import numpy as np
import pytest

from vparse.vision.geometry import Perspective
from vparse.vision.proposals.sliding import SegmentBoxes, SlidingBoxes
from vparse.vision.proposals.tubes import Tubes
from vparse.vision.settings import ShortlistSettings


@pytest.mark.parametrize(("scatter", "kept"), [(0, 1), (0.6, 6)], ids=["a vehicle", "a row of walkers"])
def test_only_what_moves_as_one_piece_loses_its_parts(scatter, kept, monkeypatch):
    """A wide box and the five that tile it."""
    boxes = np.float32([(100, 50, 60, 30), *((76 + 12 * n, 50, 12, 30) for n in range(5))])
    velocities = np.random.default_rng(1).normal((2, 0), scatter, (40, 2)).astype(np.float32)
    tubes = Tubes(boxes[:, None], np.ones((6, 40), bool), np.zeros(6), np.zeros((40, 1, 2)), velocities)
    monkeypatch.setattr(SlidingBoxes, "apply", lambda *_: tubes)

    def proposed(view):
        foreground = SimpleNamespace(middle=SimpleNamespace(mask=np.zeros(view)))
        return (
            SegmentBoxes(ShortlistSettings(), Perspective(30, 50, 0, 0.4), None, 0)
            .apply(foreground)
            .middle.tolist()
        )

    assert proposed((100, 200)) == boxes[:kept].tolist()
    # A box that fills most of the view is a change of light, unless it moves as one piece.
    assert proposed((40, 70)) == (boxes[1:] if scatter else boxes[:1]).tolist()
