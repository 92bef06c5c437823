"""The declared model is the one that runs."""

from dataclasses import replace

import numpy as np
import pytest

import vparse
from vparse import models, steps, terms


@pytest.fixture(scope="module")
def scores(walkway, tmp_path_factory):
    """Gives the test clip's scores under a scene. Steps change no parse, so it is parsed once."""
    options = {"cache": tmp_path_factory.mktemp("cache"), "verify": "none"}

    def under(scene):
        run = vparse.detect(scene, walkway / "Test", tmp_path_factory.mktemp("run"), **options)
        return np.array([result.score for result in run.clips["Test001"].frames()])

    return under


def test_the_default_has_at_most_eight_reasons_and_no_weights():
    model = models.default()
    assert len(model.reasons) <= 8
    assert {term.emphasis for term in model.terms.values()} == {0, 1}
    assert {term.weight for term in model.terms.values()} == {1}


def test_show_lists_every_step():
    for name in "linking", "clutter", "pooling", "corrections", "smoothing", "threshold":
        assert f"\n  {name} " in repr(models.default())


@pytest.mark.parametrize("name", [step.name for step in steps.usual()])
def test_any_step_can_be_removed(scene, scores, name):
    without = scene.revised(scene.model.without(name))
    assert name not in repr(without.model).split()
    assert scores(without).max() > without.threshold


class Halved(steps.Step):
    plate = "frames"

    def apply(self, frames):
        return (replace(frame, score=frame.score / 2) for frame in frames)


def test_a_step_of_ones_own_runs_in_fit_and_in_detect(scene, scores, walkway, tmp_path):
    model = scene.model.then(Halved())
    scene.revised(model).save(tmp_path / "scene")
    halved = vparse.Scene.load(tmp_path / "scene", model)
    assert scores(halved) == pytest.approx(scores(scene) / 2)
    with pytest.raises(vparse.ModelError, match="lacks that of halved"):
        vparse.stream(tmp_path / "scene", walkway / "Test")


def test_a_step_that_fails_is_named(scene):
    class Broken(steps.Step):
        def apply(self, windows):
            for window in windows:
                yield window.no_such_thing

    with pytest.raises(vparse.ModelError, match=r"step 'broken'.*no_such_thing"):
        scene.revised(scene.model.then(Broken()))


@pytest.mark.parametrize(
    ("key", "remedy"), [("score.smoothing", "smoothing.seconds"), ("moton.neighbours", "motion.neighbours")]
)
def test_a_removed_or_mistyped_setting_says_what_to_write(key, remedy):
    with pytest.raises(vparse.InputError, match=remedy):
        models.default().configure({key: 3})


@pytest.mark.slow
def test_shipped_terms_read_the_node_that_they_are_given(walkway, quick):
    calls = []

    def unread(window, frames):
        calls.append(window)

    model = models.default().observe("mine", lambda window, frames: window.height[:, None] * [1, 2, 3])
    model = model.observe("unread", unread).replace("appearance", terms.Appearance("o", "mine"))
    model = model.replace("gibbs_match", terms.GibbsMatch("o", "mine", emphasis=0))
    learned = vparse.fit(walkway / "Train", model, settings=quick, verify="none").model.terms
    assert len(learned["appearance"].learned["descriptors"]) == 3
    assert 3 in {array.shape[-1] for array in learned["gibbs_match"].learned.values() if array.ndim == 2}
    assert not calls


def test_a_node_that_a_users_term_reads_without_naming_it_is_an_edge():
    class Sly(vparse.Readout):
        def score(self, objects):
            return objects["mine"]

    model = models.default().observe("mine", lambda window, frames: window.height)
    assert not model.graph.has_edge("mine", "a")
    assert model.add("a", Sly("o")).graph.has_edge("mine", "a")


def test_the_tables_give_the_probability_of_each_score(detected):
    clip = detected.clips["Test001"]
    for row in [*clip.frames(), *(found for _, found in clip.objects())]:
        odds = 0.01 / 0.99 * np.exp(row.score / 2) / 2
        assert row.probability == pytest.approx(odds / (1 + odds))


def test_results_of_other_code_are_made_again(scene_file, walkway, tmp_path, monkeypatch):
    def written():
        run = vparse.detect(scene_file, walkway / "Test", tmp_path / "out", frames=(1, 5), verify="none")
        return (run.clips["Test001"].folder / "frames.csv").stat().st_mtime_ns

    assert (first := written()) == written()
    monkeypatch.setattr("vparse.pipeline.analysis.source_stamp", lambda: "other")
    assert written() != first
