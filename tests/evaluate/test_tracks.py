"""IDF1, MOTA and id switches, against motmetrics."""

import motmetrics
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import vparse
from vparse.evaluate.measures import measure
from vparse.evaluate.outcomes import Reference
from vparse.io.box_files import read_boxes

METRICS = motmetrics.metrics.create()


def theirs(true, found):
    """motmetrics' figures for tables of frame, id, left, top, width and height, with TrackEval's memory."""
    accumulator = motmetrics.MOTAccumulator()
    for frame in np.union1d(true[:, 0], found[:, 0]):
        a, b = (table[table[:, 0] == frame] for table in (true, found))
        distances = 1 - motmetrics.distances.boxiou(a[:, None, 2:6], b[None, :, 2:6])
        accumulator.update(a[:, 1], b[:, 1], np.where(distances > 0.5, np.nan, distances), frameid=frame)
        if distances.size:  # a pair that was not matched in this frame is forgotten
            accumulator.m = {
                own: h for own, h in accumulator.m.items() if accumulator.last_match[own] == frame
            }
    row = METRICS.compute(accumulator, metrics=["idf1", "num_misses", "num_false_positives"])
    idf1, misses, false = row.iloc[0][["idf1", "num_misses", "num_false_positives"]]
    pairs = accumulator.mot_events.query("Type in ('MATCH', 'SWITCH')")
    switches = (pairs.groupby("OId")["HId"].diff().fillna(0) != 0).sum()
    return pytest.approx([100 * idf1, 100 * (1 - (misses + false + switches) / len(true)), switches])


def figures(evaluation):
    return [evaluation.idf1, evaluation.mota, evaluation.id_switches]


def ours(folder, true, found):
    np.savetxt(folder / "gt.txt", true, delimiter=",", fmt="%.10g")
    objects = [
        [vparse.Detection(int(i), *box, 1, 0, {}) for _, i, *box in found[found[:, 0] == n]]
        for n in range(21)
    ]
    results = [vparse.FrameResult(n, None, 0, False, False, tuple(objects[n])) for n in range(1, 21)]
    return measure([Reference("clip", None, read_boxes(folder / "gt.txt")).judge(results)])


@pytest.mark.slow
@given(st.integers(0, 10_000))
def test_the_figures_are_those_of_motmetrics(tmp_path_factory, seed):
    rng = np.random.default_rng(seed)
    paths = rng.uniform(0, 15, (4, 1, 2)) + rng.normal(0, 1.5, (4, 20, 2)).cumsum(axis=1)
    true = np.array([(t + 1, n + 1, *paths[n, t], 12, 30) for t in range(20) for n in range(4)])
    found = true + np.pad(rng.normal(0, 1.5, (80, 4)), ((0, 0), (2, 0)))
    found[:, 1] = np.concatenate(
        [np.roll([1, 2, 3, 4], t // 7) + 4 * (rng.random(4) < 0.1) for t in range(20)]
    )
    true, found = true[rng.random(80) < 0.9], found[rng.random(80) < 0.8]
    assert figures(ours(tmp_path_factory.mktemp("mot"), true, found)) == theirs(true, found)


def test_true_boxes_without_ids_give_no_such_figures(tmp_path):
    true = np.array([(1, -1, 5, 5, 10, 20), (2, -1, 6, 5, 10, 20.0)])
    found = ours(tmp_path, true, np.abs(true))
    assert (found.object_f1, figures(found)) == (100, [None] * 3)


@pytest.mark.slow
def test_tracks_txt_is_read_by_motmetrics_and_flagged_boxes_are_left_out(detected, tmp_path):
    folder = detected.clips["Test001"].folder
    table = motmetrics.io.loadtxt(folder / "tracks.txt", fmt="mot15-2D").reset_index()
    found = table[["FrameId", "Id", "X", "Y", "Width", "Height"]].to_numpy(float) + np.array(
        [0, 0, 1, 1, 0, 0]
    )
    listed = [(frame, o.id, o.x, o.y, o.width, o.height) for frame, o in detected.clips["Test001"].objects()]
    np.testing.assert_allclose(found, listed, atol=1e-9)
    true = np.column_stack([found, found[:, 1] != 1])
    true[true[:, 0] > 60, 1] += 100
    np.savetxt(tmp_path / "gt.txt", true, delimiter=",", fmt="%.10g")
    evaluation = vparse.evaluate_run(detected.directory, boxes=tmp_path / "gt.txt")
    assert evaluation.object_precision == pytest.approx(100 * true[:, 6].mean())
    assert figures(evaluation) == theirs(true[true[:, 6] == 1], found)


def test_a_pair_that_was_parted_has_no_claim_when_its_id_returns(tmp_path):
    """TrackEval keeps a pair only from one frame to the next, so the closer box wins in frame 3."""
    true = np.array([(n, 1, 0, 0, 10, 20) for n in (1, 2, 3)], float)
    found = np.array(
        [(1, 5, 0, 0, 10, 20), (2, 9, 50, 0, 10, 20), (3, 5, 2, 0, 10, 20), (3, 6, 0, 0, 10, 20)]
    )
    # One miss, two false boxes and one switch, in three true boxes.
    assert figures(ours(tmp_path, true, found)) == pytest.approx([400 / 7, -100 / 3, 1])


def test_a_box_on_a_distractor_is_neither_right_nor_wrong_and_one_on_a_car_is_wrong(tmp_path):
    pedestrian, reflection, car = 1, 12, 3
    true = np.array([(1, n, 30 * n, 0, 10, 20, 1, c, 1) for n, c in enumerate([pedestrian, reflection, car])])
    evaluation = ours(tmp_path, true, true[:, :6])
    assert (evaluation.object_precision, evaluation.object_recall, evaluation.mota) == (50, 100, 0)


def test_true_boxes_may_be_a_yolo_folder(made_up, tmp_path):
    run = made_up({"gate": [2, 2]})  # a box of 8x16 at 20, 10 in a picture of 64x48
    (tmp_path / "yolo").mkdir()
    (tmp_path / "yolo/gate_1.txt").write_text("0 0.375 0.375 0.125 0.333\n")
    evaluation = vparse.evaluate_run(run, boxes=tmp_path / "yolo")
    assert (evaluation.object_precision, evaluation.object_recall) == (50, 100)
