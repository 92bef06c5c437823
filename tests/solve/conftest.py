import csv
import itertools

import numpy as np
import pytest
from scipy.special import xlogy

from vparse.solve import Problem


def formula(problem, z):
    """J as the file format states it, on dense arrays."""
    x = problem.cover.toarray().astype(float) @ np.ravel(z) - np.log1p(-problem.leak)
    f, weight = problem.foreground, 1 if problem.weight is None else problem.weight
    phi = (1 - f) * x - xlogy(f, -np.expm1(-x))  # 0 for bare background whose leak is 0
    return problem.constant + (problem.cost * z).sum() + (weight * phi).sum()


def all_parses(problem):
    """Every integral z."""
    count, prototypes = problem.cost.shape
    options = np.eye(prototypes + 1)[:, :-1]
    return [options[list(choice)] for choice in itertools.product(range(prototypes + 1), repeat=count)]


@pytest.fixture(scope="session", name="formula")
def formula_fixture():
    return formula


@pytest.fixture(scope="session", name="all_parses")
def all_parses_fixture():
    return all_parses


@pytest.fixture(scope="session")
def extended():
    """A problem with extras added."""
    return lambda p, *extras: Problem(p.cost, p.cover, p.foreground, p.leak, p.constant, p.weight, extras)


@pytest.fixture(scope="session")
def windows(data):
    """Real windows by name, each with its relaxed optimum and its best known parse."""
    folder = data.parent / "problems"
    if not folder.is_dir():
        pytest.skip("there is no folder `problems` beside the data folder")
    with (folder / "reference.csv").open() as file:
        rows = list(csv.reader(file))[1:]
    return {name: (Problem.load(folder / name), float(low), float(best)) for name, low, best in rows}
