import sys

import numpy as np
import pytest
from hypothesis import find

from vparse.errors import InputError, VerificationError
from vparse.testing import bank, check_backend, problems

BANK = bank()
SMALL = [case for case in BANK if len(case.z) <= 3]


@pytest.mark.parametrize("case", BANK, ids=lambda case: case.name)
def test_known_answers_meet_the_optimality_conditions(case):
    assert case.problem.gap(case.z) <= 1e-9
    assert case.problem.energy(case.z) == pytest.approx(case.optimum, abs=1e-9)


def test_a_right_backend_passes_every_case():
    seen = []

    def mine(problem, tol):
        seen.append(tol)
        return problem.solve("fast", tol).z

    check_backend(mine, 1e-7)
    assert seen == [1e-7] * len(BANK)


@pytest.mark.parametrize(
    ("backend", "message"),
    [
        (lambda p, tol: p.solve().round().z, "triangle: .*stopped at a gap"),
        (lambda p, tol: np.where(p.solve().z == 0, -1, p.solve().z), "no pixels: its z is not feasible"),
        (lambda p, tol: p.solve().z + 0 * p.cost.max(), "no hypotheses: ValueError"),
        (lambda p, tol: p.solve().z.ravel(), "z has shape"),
        ("plain", "leak of 1e-6"),
    ],
)
def test_a_wrong_backend_fails_by_case(backend, message, monkeypatch):
    monkeypatch.setattr("vparse.solve.relaxed.descent.MAX_PLAIN_STEPS", 20)
    with pytest.raises(VerificationError, match=message):
        check_backend(backend, cases=SMALL)


@pytest.mark.parametrize("name", ["exact", "quick"])
def test_a_name_that_cannot_be_checked_is_bad_usage(name):
    with pytest.raises(InputError, match=name):
        check_backend(name)


@pytest.mark.slow
def test_strategy_reaches_hard_cases():
    assert find(problems(), lambda p: (np.abs(p.cost) == 1e6).any()).cost.size == 1


def test_strategies_say_how_to_get_hypothesis(monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(ImportError, match="pip install hypothesis"):
        patch.setitem(sys.modules, "hypothesis", None)
        problems()


@pytest.mark.parametrize("case", SMALL, ids=lambda case: case.name)
def test_known_parses_are_those_of_enumeration(case):
    assert case.problem.solve("exact").energy == pytest.approx(case.integral, abs=1e-9)
