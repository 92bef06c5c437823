"""The compiled energy against the declared probabilities, which are worked out here pixel by pixel."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

from vparse.testing import sample_window

WINDOW = sample_window()
CHOICES = st.lists(st.integers(-1, 1), min_size=len(WINDOW), max_size=len(WINDOW)).map(np.array)


def objectness(term, choice):
    chance = term.prior / (1 + np.exp(-WINDOW["log_odds"].astype(float)))
    return -np.log(np.where(choice >= 0, chance, 1 - chance)).sum()


def size_prior(term, choice):
    total = 0
    for (_, y, width, height), k in zip(WINDOW.boxes[:, len(WINDOW.numbers) // 2], choice, strict=True):
        usual = WINDOW.perspective.height(y)
        excess = np.log([width * height / (WINDOW.perspective.aspect * usual**2), usual / height])
        normal = norm(term.learned["mean"], term.learned["deviation"])
        odds = normal.pdf(np.maximum(excess, normal.mean())) / normal.pdf(normal.mean())
        total += (k >= 0) * np.minimum(-np.log(odds), (term.large, term.small)).sum()
    return total


def gibbs_match(term, choice):
    odds = np.exp(-term.beta * ((WINDOW.descriptor[:, None] - term.learned["means"]) ** 2).sum(axis=2))
    return -sum(math.log(odds[h, k] / odds[h].sum()) for h, k in enumerate(choice) if k >= 0)


def parzen(term, choice):
    centres, mass = term.learned["centres"], term.learned["mass"]
    total = 0
    for point, k in zip(term.coordinates(WINDOW), choice, strict=True):
        density = np.exp(-0.5 * ((point - centres) ** 2).sum(axis=1)) @ mass[:, k]
        total += (k >= 0) * -math.log(np.clip(density, math.exp(-term.ceiling), 1))
    return total


def noisy_or(term, choice):
    shapes, step = term.learned["shapes"], WINDOW.lattice
    frames, rows, columns = WINDOW.foreground.shape
    t, y, x = np.mgrid[:frames, :rows:step, :columns:step]
    off = np.full(t.shape, 1 - term.leak)
    for boxes, k in zip(WINDOW.boxes[choice >= 0], choice[choice >= 0], strict=True):
        across = (x + 0.5 - boxes[t, 0]) / boxes[t, 2] + 0.5
        down = (y + 0.5 - boxes[t, 1]) / boxes[t, 3] + 0.5
        inside = (across >= 0) & (across < 1) & (down >= 0) & (down < 1)
        cell = t[inside], (down[inside] * term.rows).astype(int), (across[inside] * term.columns).astype(int)
        off[inside] *= np.exp(-shapes[(*cell, k)])
    tube = frames * WINDOW.perspective.aspect * WINDOW.perspective.height(y + 0.5) ** 2 / step**2
    return -(term.evidence / tube * np.log(np.where(WINDOW.foreground[t, y, x], 1 - off, off))).sum()


NEGATIVE_LOGS = {
    "objectness": objectness,
    "size_prior": size_prior,
    "gibbs_match": gibbs_match,
    "location": parzen,
    "velocity": parzen,
    "noisy_or": noisy_or,
}


def as_z(choice):
    return np.eye(3)[choice][:, :2]


def declared(model, choice):
    return sum(term.weight * NEGATIVE_LOGS[term.name](term, choice) for term in model.objective)


@given(CHOICES)
def test_the_energy_is_the_negative_log_of_the_declared_probabilities(taught, choice):
    model = taught.reweight("noisy_or", 0.5).reweight("objectness", 2)
    assert model.compile(WINDOW).energy(as_z(choice)) == pytest.approx(declared(model, choice), rel=1e-5)


@pytest.mark.parametrize("backend", ["fast", pytest.param("cvxpy", marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", NEGATIVE_LOGS)
def test_removing_a_term_takes_just_its_part_out_of_the_problem(taught, name, backend):
    whole, less = taught.compile(WINDOW), taught.without(name).compile(WINDOW)
    for choice in np.random.default_rng(0).integers(-1, 2, (5, len(WINDOW))):
        part = NEGATIVE_LOGS[name](taught.terms[name], choice)
        assert whole.energy(as_z(choice)) - less.energy(as_z(choice)) == pytest.approx(part, rel=1e-4)

    solution = less.solve(backend, 1e-7)
    parse = solution.round()
    assert solution.energy == pytest.approx(less.solve("fast", 1e-9).energy, rel=1e-6)
    assert solution.energy < whole.solve(backend, 1e-7).energy - 1e-3
    assert parse.energy == pytest.approx(declared(taught.without(name), parse.choice), rel=1e-5)
    assert name not in parse.terms


@pytest.mark.parametrize("name", ["unexplained", "worst_cover"])
def test_removing_a_readout_leaves_the_problem_as_it_was(taught, name):
    whole, less = taught.compile(WINDOW), taught.without(name).compile(WINDOW)
    assert np.array_equal(whole.cost, less.cost)
    assert (whole.cover != less.cover).nnz == 0


def test_the_parse_picks_one_hypothesis_for_each_walker(taught):
    choice = taught.compile(WINDOW).solve().round().choice
    assert (choice.reshape(4, 3) >= 0).sum(axis=1).tolist() == [1, 1, 1, 1]
