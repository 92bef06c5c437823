import itertools
import re
import sys

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import find

from vparse import InputError, Penalty, Problem, VerificationError
from vparse.testing import backend_tests, bank, check_backend, crowd, problems
from vparse.testing.cases import FEATURES, features

BANK = bank()
SMALL = [case for case in BANK if len(case.z) <= 3]


@pytest.mark.parametrize("case", BANK, ids=lambda case: case.name)
def test_known_answers_meet_the_optimality_conditions(case):
    """A planted answer is rounded to double precision, which tells where the costs are huge.

    With terms of a user's, the certificate is only as good as a cone solver.
    """
    largest = np.abs(case.problem.cost).max(initial=0)
    error = 1e-13 * largest if largest > 1e4 and case.choice is None else 1e-9
    assert case.problem.gap(case.z) <= (error if case.problem.plain else 1e-8 * max(10, abs(case.optimum)))
    assert case.problem.energy(case.z) == pytest.approx(case.optimum, abs=error)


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


def unweighted(problem, tol):
    return problem._replace(weight=None).solve("fast", tol).z


def test_a_failure_is_shrunk_saved_and_explained(tmp_path):
    with pytest.raises(VerificationError) as caught:
        check_backend(unweighted, cases=["bank:all by pixel", "bank:cap"], save_to=tmp_path)
    message, saved = str(caught.value), Problem.load(tmp_path / "all-by-pixel-shrunk.npz")
    assert "fails 1 of 2" in message and "shrinks to H = 1, K = 1 and P = 1" in message
    assert saved.cover.shape == (1, 1) and saved.weight is not None
    z, best = unweighted(saved, 1e-6), saved.solve(tol=1e-10)
    said = re.search(r"moving z\[0, 0\] from (\S+) to (\S+) lowers the energy by (\S+) nats", message)
    expected = [z.item(), best.z.item(), saved.energy(z) - best.energy]
    assert [*map(float, said.groups())] == pytest.approx(expected, rel=1e-3)


def test_a_broken_constraint_is_named_and_saved_for_other_solvers(tmp_path):
    capped = Problem([[1], [1]], 2 * np.eye(2), [1, 1], 0.05).add(
        Penalty("cap", lambda z, _: cp.sum(z) <= 0.25)
    )
    with pytest.raises(
        VerificationError, match=r"(?s)not feasible: a constraint of 'cap' is broken, by .*\.cbf"
    ):
        check_backend(lambda p, tol: p._replace(extras=()).solve().z, cases=capped, save_to=tmp_path)
    assert (tmp_path / "problem-0-shrunk.cbf").exists()


def test_unsupported_cases_are_listed_as_skipped(caplog):
    def mine(problem, tol):
        return unweighted(problem, tol)

    mine.unsupported = ["weight", "large"]
    check_backend(mine, cases=BANK)
    skipped = [case.name for case in BANK if f"{case.name} (" in caplog.text]
    assert {"weights", "weighted pixels", "cliques"} <= set(skipped) and "one hypothesis" not in skipped
    assert re.search(r"passes (\d+) cases, and skipped (\d+)", caplog.text)[1] != str(len(BANK))
    with pytest.raises(pytest.skip.Exception, match="does not support weight"):
        backend_tests(mine)(next(case for case in BANK if case.name == "weights"), None)
    with pytest.raises(InputError, match="nothing would be checked"):
        check_backend(mine, cases="bank:weights")
    mine.unsupported = "weights"
    with pytest.raises(InputError, match="did you mean weight"):
        check_backend(mine, cases=BANK)


def test_every_feature_has_cases_and_seeds_change_only_the_numbers():
    assert {name for case in BANK for name in features(case.problem)} == set(FEATURES)
    other = bank(seed=1)
    assert [case.name for case in other] == [case.name for case in BANK]
    assert other[-3].optimum != BANK[-3].optimum == bank(conic=True)[-3].optimum


def test_a_backend_that_yields_has_a_trace_and_is_stopped_at_the_tolerance():
    problem = crowd(5, 2)
    best = problem.solve(tol=1e-12).z

    def halving(problem, tol):
        for step in itertools.count():
            yield best * (1 - 0.5**step)

    solution = problem.solve(halving, keep_iterates=True)
    assert solution.trace[0, 1] == problem.energy(0 * best) and (np.diff(solution.trace[:, 0]) >= 0).all()
    assert solution.trace[-1, 2] <= 1e-6 * solution.energy < solution.trace[-2, 2]
    assert solution.iterates[1] == pytest.approx(best / 2)
    assert not problem.solve(halving, iterations=2).finished
