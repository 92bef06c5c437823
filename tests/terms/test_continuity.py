"""Explaining away in time."""

import logging
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

import vparse
from vparse import Model, Penalty, Problem, terms
from vparse.testing import check_term, sample_window
from vparse.vision.window import gathered

ALONE = sample_window()
LEARNED = {"spreads": np.full(14, 0.1), "births": 0.05}


class Lean(vparse.Cost):
    """Stands in for pixels that speak a little for every hypothesis, or against it."""

    nats = 0.0

    def cost(self, window):
        return np.full(len(window), self.nats)


def among(rows):
    """The window, between three whose objects are these of its hypotheses, where they then are."""
    seen, lags = ALONE.where(np.array(rows, int)), (-6, -3, 3)
    steps = np.pad(seen.velocity, ((0, 0), (0, 1)))[:, None]
    moved = [replace(seen, columns={**seen.columns, "tubes": seen.tubes + lag * steps}) for lag in lags]
    return replace(ALONE, nearby=gathered(moved, lags))


def model(nats):
    declared = Model("linked")
    o = (h := declared.plate("h")).switch("o", Lean(nats=nats))
    h.observed("o_near", terms.Continuity(o).fitted(LEARNED))
    return declared


def on(problem):
    return np.flatnonzero(problem.solve("exact").round().choice >= 0).tolist()


def test_it_keeps_a_walker_through_a_weak_window_once_and_drops_a_flicker():
    assert on(model(2).compile(ALONE)) == []
    assert on(model(2).compile(among([4]))) == [4]
    assert len(on(model(-2).compile(ALONE))) == len(ALONE)
    assert on(model(-2).compile(among([4]))) == [4]
    assert on(model(-2).compile(among([]))) == []


def test_its_energy_is_that_of_a_noisy_or_and_survives_a_file(tmp_path):
    window, declared = among([0, 4]), model(1)
    term, problem = declared.terms["continuity"], declared.compile(window)
    problem.save(tmp_path / "problem.npz")
    parse = Problem.load(tmp_path / "problem.npz").solve(verify=True).round()
    chosen, strengths = parse.choice >= 0, term.strengths(window, window.nearby)
    rows = -np.log(1 - 0.95 * (1 - strengths[:, chosen]).prod(axis=1)).sum()
    births = chosen.sum() * term.birth * 3 * -np.log(0.05)
    assert strengths[0, 0] == pytest.approx(0.95)
    assert parse.terms == pytest.approx(
        {"lean": chosen.sum(), "continuity": term.evidence * (rows + births), "pixels": 0}
    )
    assert parse.why(4).terms["continuity"] < -5


@pytest.mark.parametrize("kind", [terms.Continuity, terms.Staying, terms.LeftBehind, terms.Agitation])
def test_the_terms_of_time_pass_check_term(kind):
    check_term(kind())


def test_fit_learns_it_and_a_scenes_window_has_its_neighbours(scene, walkway):
    learned, window = scene.model.terms["continuity"].learned, scene.window(walkway / "Test", 23)
    assert learned["births"] < 0.15
    assert learned["spreads"][:2].max() < 0.15
    assert set(window.nearby.lag) == {-10, -5, 5}
    solution = scene.model.compile(window).solve(verify=True)
    assert solution.backend == "fast"
    assert len(solution.problem.rows["continuity"]) == len(window.nearby) > 15
    assert set(scene.window(walkway / "Test", 1).nearby.lag) == {5}


@pytest.mark.slow
def test_under_another_likelihood_it_says_that_it_is_left_out(walkway, quick, caplog):
    squared = vparse.models.default().replace("noisy_or", terms.Squared())
    clip = walkway / "Train/Train001.mp4"
    with caplog.at_level(logging.WARNING):
        scene = vparse.fit(
            clip, squared, settings=quick | {"learning.rounds": 0}, frames=(1, 20), verify="none"
        )
    assert "'continuity' is left out" in caplog.text
    assert "continuity" not in scene.parse(scene.window(walkway / "Test", 8)).terms


@pytest.mark.slow
def test_windows_compile_to_the_sum_of_their_problems_and_a_penalty_ties_them(scene, walkway):
    windows = [scene.window(walkway / "Test", frame) for frame in (11, 16)]
    windows.insert(1, windows[0].where(np.s_[:0]))
    declared = scene.model.add(
        "o", Penalty("count", lambda z, window: cp.square(cp.sum(z) - len(window) / 50))
    )
    apart, both = [declared.compile(each) for each in windows], declared.compile(windows)
    z = np.random.default_rng(0).dirichlet(np.ones(90), len(both.cost))[:, :8]
    parts = np.split(z, np.cumsum([len(each) for each in windows[:-1]]))
    energies = [each.energy(part[:, : each.cost.shape[1]]) for each, part in zip(apart, parts, strict=True)]
    assert both.energy(z) == pytest.approx(sum(energies))
    capped = both.add(Penalty("cap", lambda z, _: cp.sum(z) <= 3))
    assert (capped.solve().round().choice >= 0).sum() == 3 < (both.solve().round().choice >= 0).sum()
    with pytest.raises(vparse.InputError, match="no Penalty"):
        both.add(lambda z, _: cp.sum(z))
    with pytest.raises(vparse.ModelError, match="list of one or more"):
        declared.compile([])
