"""The stages of a frame, and the figures as functions."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from sklearn.metrics import roc_auc_score

import vparse

FRAME = 63


@pytest.fixture
def axes():
    return Figure().add_subplot()


@pytest.fixture(scope="module")
def stages(scene, walkway):
    return vparse.Stages.of(scene, walkway / "Test" / "Test001.mp4", FRAME)


@pytest.fixture(scope="module")
def objects(detected):
    return [found for frame, found in detected.clips["Test001"].objects() if frame == FRAME]


def test_the_stages_end_in_what_detect_wrote(stages, detected, objects):
    assert stages.scores == pytest.approx([found.score for found in objects], rel=1e-5)
    assert stages.choice[stages.choice >= 0].tolist() == [found.prototype for found in objects]
    with detected.clips["Test001"].pixel_maps() as maps:
        assert maps[FRAME].any()
        np.testing.assert_allclose(stages.abnormality, maps[FRAME], rtol=1e-5)


@pytest.mark.parametrize(("frame", "message"), [(0, "count from 1"), (121, "120 frames")])
def test_a_frame_outside_the_clip_is_refused(scene, walkway, frame, message):
    with pytest.raises(vparse.InputError, match=message):
        vparse.Stages.of(scene, walkway / "Test", frame)


@pytest.mark.slow
def test_each_selected_hypothesis_has_a_contour_on_its_object(axes, stages, scene, walkway):
    results = vparse.stream(scene.revised(settings={"steadying.frames": 0}), walkway / "Test", verify="none")
    objects = next(each.objects for each in results if each.frame == FRAME)
    vparse.draw_parse(axes, stages)
    contours = [each for each in axes.collections if isinstance(each, LineCollection)]
    zoom = np.divide(stages.scene.size, stages.window.size)
    boxes = stages.window.boxes[stages.choice >= 0, FRAME - stages.window.numbers[0]] * np.tile(zoom, 2)
    for contour, label, found, box in zip(contours, axes.texts, objects, boxes, strict=True):
        points = (np.vstack(contour.get_segments()) * zoom).clip(0, stages.scene.size)
        low, high = (box[:2] + np.outer((-1, 1), box[2:] / 2)).clip(0, stages.scene.size)
        assert ((points >= low - 0.01) & (points <= high + 0.01)).all()
        # The reported box lies in the hypothesis's, and is drawn in by a fifth at most, to whole pixels.
        corner, size = np.array([(found.x, found.y), (found.width, found.height)])
        assert ((corner >= low - zoom) & (corner + size <= high + zoom)).all()
        assert (size >= 0.8 * (high - low - zoom)).all()
        assert np.ptp(points[:, 1]) > found.height / 2
        assert label.get_text() == str(found.prototype)
        assert (contour.get_linewidth()[0] > 1.5) == (found.score > stages.scene.threshold)


def test_only_what_passes_the_threshold_is_painted_and_nothing_covers_the_frame(axes, stages, scene):
    vparse.draw_abnormality(axes, stages)
    painted = ~np.ma.getmaskarray(axes.images[-1].get_array())
    assert 0 < painted.sum() < np.count_nonzero(stages.abnormality)
    np.testing.assert_array_equal(painted, stages.abnormality > scene.threshold)
    assert f"{stages.scores.max():.1f}" in [text.get_text() for text in axes.texts]
    assert not axes.child_axes


def test_an_empty_frame_is_drawn_at_every_stage(scene):
    background = scene.state.camera.background.luma
    empty = vparse.Stages.of(scene, np.stack([background] * 6), 3)
    assert len(empty.candidates) == len(empty.scores) == 0
    figure = Figure()
    panels = iter(figure.subplots(3, 3).flat)
    for name in "source", "foreground", "candidates", "tubes", "parse", "abnormality":
        getattr(vparse, f"draw_{name}")(next(panels), empty)
    vparse.draw_objective(next(panels), empty.solution)
    vparse.draw_gap(next(panels), empty.solution)
    vparse.draw_velocity(last := next(panels), scene, marks={"nothing": empty})
    figure.draw_without_rendering()
    assert not last.texts


def test_walkers_velocities_are_level_and_the_cyclist_lies_outside_them(axes, scene, stages):
    vparse.draw_velocity(axes, scene, marks={"cyclist": stages})
    (across, down), bands = np.abs(axes.texts[0].xy), axes.collections[0].get_paths()
    usual = np.abs(np.vstack([band.vertices for band in bands[2:]])).max(axis=0)
    assert usual[0] > 2 * usual[1]
    assert across > max(usual[0], 5 * down)
    assert axes.yaxis_inverted()


def test_the_location_density_peaks_where_the_walkers_are(axes, scene, detected):
    vparse.draw_location(axes, scene)
    rows = [found.y + found.height / 2 for _, found in detected.clips["Test001"].objects()]
    peak = axes.collections[0].get_paths()[-1].vertices[:, 1].mean() / axes.get_ylim()[0] * scene.size[1]
    assert np.quantile(rows, 0.1) < peak < np.quantile(rows, 0.9)


def test_a_prototype_that_does_not_exist_is_refused(axes, scene):
    with pytest.raises(vparse.InputError, match="choose from 0 to 7"):
        vparse.draw_location(axes, scene, 8)


def test_every_prototype_is_drawn_through_the_window(axes, scene):
    vparse.draw_prototypes(axes, scene)
    weights = scene.model.terms["noisy_or"].learned["shapes"]
    assert len(axes.images) == weights.shape[3]
    last = axes.images[2].get_array()[:, -weights.shape[2] :]
    np.testing.assert_allclose(last, 1 - np.exp(-weights[-1, :, :, 2]), atol=1e-6)


def test_the_learning_curve_has_a_point_for_each_round(axes, scene):
    vparse.draw_learning(axes, replace(scene, energies=[9.0, 7.0, 6.5]))
    assert axes.lines[0].get_xydata().tolist() == [[1, 9], [2, 7], [3, 6.5]]
    with pytest.raises(vparse.InputError, match="without a round of EM"):
        vparse.draw_learning(axes, replace(scene, energies=[]))


@pytest.mark.parametrize("backend", ["fast", "cvxpy", "exact"])
def test_the_solvers_curves_end_at_the_known_optimum(backend):
    # One hypothesis that covers nothing and earns 2: the optimum is -2, plus the pixel's -log(leak).
    solution = vparse.Problem([[-2.0]], [[0.0]], [1.0], 0.5).solve(backend)
    objective, gap = Figure().subplots(2)
    vparse.draw_objective(objective, solution)
    vparse.draw_gap(gap, solution)
    assert objective.lines[0].get_ydata()[-1] == pytest.approx(np.log(2) - 2, abs=1e-5)
    assert 0 < gap.lines[0].get_ydata()[-1] <= 1e-6


def test_the_timeline_and_the_roc_curve_follow_the_scores_and_the_labels(made_up, tmp_path):
    scores, labels = [0.1, 0.7, 2.0, 0.3, 1.5, 0.2], tmp_path / "labels.csv"
    labels.write_text("clip,first,last\nclip,3,4\n")
    folder = made_up({"clip": scores})
    timeline, roc = Figure().subplots(2)
    vparse.draw_timeline(timeline, vparse.read_run(folder), truth=labels)
    assert timeline.lines[0].get_ydata().tolist() == scores
    assert timeline.patches[0].get_bbox().intervalx.tolist() == [2.5, 4.5]

    vparse.draw_frame_roc(roc, vparse.evaluate_run(folder, labels))
    area = np.trapezoid(roc.lines[0].get_ydata(), roc.lines[0].get_xdata())
    assert area == pytest.approx(roc_auc_score([0, 0, 1, 1, 0, 0], scores))
    assert roc.lines[1].get_xydata().tolist() == [[0.25, 0.5]]
