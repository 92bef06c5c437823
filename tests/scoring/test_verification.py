import logging

import numpy as np
import pytest

import vparse
from vparse import terms
from vparse.model.settings import Settings
from vparse.pipeline.parsing import Checker, Parser
from vparse.pipeline.workers import Pool
from vparse.testing import crowd, sample_window

SPAN = {"frames": (56, 65)}


def test_a_backend_from_a_file_is_verified_on_the_answers_that_it_gave(scene, walkway, tmp_path):
    (tmp_path / "mine.py").write_text(
        "def rough(problem, tol):\n"
        "    assert tol == 1e-3\n"
        "    solution = problem.solve('fast', tol)\n"
        f"    print(solution.energy, file=open({str(tmp_path / 'energies')!r}, 'a'), flush=True)\n"
        "    return solution.z\n"
    )
    run = vparse.detect(
        scene, walkway / "Test", tmp_path / "out", backend=f"{tmp_path}/mine.py:rough", **SPAN
    )
    [check], energies = run.verified, np.loadtxt(tmp_path / "energies")
    assert check["backend"] == "rough" and len(energies) == 2
    assert np.abs(energies - check["energy"]).min() < 1e-6


def test_a_run_from_the_cache_says_that_nothing_was_verified(scene, walkway, tmp_path, caplog):
    vparse.detect(scene, walkway / "Test", tmp_path / "a", cache=tmp_path / "cache", verify="none", **SPAN)
    with caplog.at_level(logging.INFO, "vparse"):
        run = vparse.detect(scene, walkway / "Test", tmp_path / "b", cache=tmp_path / "cache", **SPAN)
    assert run.verified == [] and "nothing was verified against CVXPY: this run solved no" in caplog.text


def test_a_model_without_a_likelihood_is_verified():
    parser, checker = Parser([terms.Objectness(prior=0.5)], Settings()), Checker("sample", Pool())
    problem = parser.problem(sample_window())
    checker.offer(parser, 1, parser.parse(sample_window()).claim, lambda: problem, "here")
    [check] = checker.conclude()
    assert check["witness_energy"] == pytest.approx(problem.constant + problem.cost.clip(max=0).sum())


def test_a_window_that_compiles_otherwise_is_not_called_verified(caplog):
    parser, checker = Parser([], Settings()), Checker("sample", Pool())
    checker.offer(parser, 1, crowd(5, 2).solve().claim, lambda: crowd(5, 2, seed=1), "here")
    assert checker.conclude() == [] and "could not be verified" in caplog.text
