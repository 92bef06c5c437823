import numpy as np
import pytest

from vparse.evaluate.bench.posterior import bench_posterior, piece
from vparse.solve import Problem
from vparse.testing import crowd


def test_a_piece_keeps_the_closest_rivals_and_their_best_prototypes():
    cover = np.repeat([[1, 0, 1], [1, 0, 1], [0, 1, 0]], 2, axis=1)
    whole = Problem([[2, 1], [3, 4], [5, 6]], cover, np.ones(3), 0.05)
    part = piece(whole, 0, 2, 1)
    assert part.cost.tolist() == [[1], [5]]
    assert part.energy([[1], [1]]) == pytest.approx(whole.energy([[0, 1], [0, 0], [1, 0]]))


def test_a_window_is_tried_whole_and_in_pieces(tmp_path):
    crowd(4, 2).save(tmp_path / "small.npz")
    result = bench_posterior([tmp_path], 6)
    assert [trial.against for trial in result.trials] == ["another seed", "exact", "exact", "exact"]
    assert all(trial.converged and trial.difference < 0.03 for trial in result.trials)
    assert "small.npz" in repr(result)
