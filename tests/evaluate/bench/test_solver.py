import json
import os

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import optimize

from vparse.evaluate.bench import solver
from vparse.evaluate.bench.highs import prove_by_highs
from vparse.evaluate.bench.solver import Proof, Run, SolverBench, measure_growth
from vparse.testing import bank, crowd

KNOWN = {case.name: case for case in bank()}


@pytest.mark.slow
def test_all_backends_are_set_side_by_side(monkeypatch):
    monkeypatch.setattr(solver, "SIZES", (5, 10))
    case = KNOWN["explained away"]
    result = solver.bench_solver([case.problem, KNOWN["no hypotheses"].problem], repeats=1, within=5)
    energies = {run.backend: run.energy for run in result.runs if run.problem == "problem 0"}
    assert [energies[name] for name in ("fast", "cvxpy", "baseline")] == pytest.approx([case.optimum] * 3)
    assert energies["plain"] > case.optimum
    assert "times faster than baseline" in repr(result) and "peak MB" in repr(result)
    assert "highs: 2 of 2 proved within 5 nats" in repr(result) and "than highs" in repr(result)
    axes = Figure().add_subplot()
    result.plot(axes)
    assert set(axes.get_legend_handles_labels()[1]) == {*solver.RELAXERS, "tol"}


@pytest.mark.slow
def test_gradients_are_timed_and_held_to_differences():
    pytest.importorskip("diffcp")
    result = solver.bench_solver(crowd(5, 2), ["backward", "diffcp"], repeats=1, scaling=False)
    ours, theirs = result.gradients
    assert ours.error < 1e-6 and ours.error < theirs.error < 1
    assert result.gradient_speedup == pytest.approx(theirs.seconds / ours.seconds)
    assert "times faster than diffcp" in repr(result)


def test_speedup_is_a_geometric_mean_that_counts_a_failed_baseline():
    times = [("a", "fast", 1, 0), ("a", "baseline", 2, 0), ("b", "fast", 2, 0), ("b", "baseline", 16, np.inf)]
    runs = [
        Run(name, backend, seconds, gap, gap, "", np.empty((0, 2))) for name, backend, seconds, gap in times
    ]
    result = SolverBench(1e-6, tuple(runs), (), ())
    assert result.speedups == {"baseline": pytest.approx(4)}
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["runs"][3]["gap"] is None


@pytest.mark.slow
def test_memory_grows_in_proportion_to_a_connected_crowd():
    small, large = measure_growth((50, 500), 1e-6, 1)
    assert large.components == 1 and 9 < large.pixels / small.pixels < 11
    assert 5 < large.memory / small.memory <= 15


@pytest.mark.parametrize("name", ["no pixels", "cost of -1e6", "triangle", "explained away"])
def test_highs_finds_known_parses(name):
    energy, bound = prove_by_highs(KNOWN[name].problem, 0.01, 60)
    assert energy - 0.01 <= bound <= KNOWN[name].integral + 1e-6 <= energy + 2e-6


@pytest.mark.parametrize("seed", range(3))
def test_highs_finds_the_parse_of_enumeration(seed):
    problem = crowd(5, 3, seed)
    parse, (energy, bound) = problem.solve("exact"), prove_by_highs(problem, 0.01, 60)
    assert energy - 0.01 <= bound <= parse.energy + 1e-6 <= energy + 2e-6


def test_a_proof_that_was_cut_short_counts_only_for_highs():
    times = [("a", 1, True, 2, True), ("b", 1, True, 8, False), ("c", 1, False, 100, True)]
    proofs = [
        Proof(name, seconds, 5, 5 * proved, prover, proved)
        for name, *rest in times
        for prover, seconds, proved in (("prove", *rest[:2]), ("highs", *rest[2:]))
    ]
    result = SolverBench(1e-6, (), (), (), 1, tuple(proofs))
    assert result.to_dict()["proof_speedup"] == pytest.approx(4)
    assert "at least 4.0 times" in repr(result) and "prove: 2 of 3" in repr(result)


def test_what_highs_prints_stays_out_of_the_results(monkeypatch, capfd):
    milp, written = optimize.milp, []
    monkeypatch.setattr(optimize, "milp", lambda *a, **k: written.append(os.write(1, b"x")) or milp(*a, **k))
    prove_by_highs(KNOWN["triangle"].problem, 0.01, 60)
    os.write(1, b"result")
    assert written and capfd.readouterr().out == "result"


def test_the_profile_counts_an_answer_by_the_best_bound_and_a_failure_as_never():
    answers = [
        ("a", "one", 1, 10, 0),
        ("a", "two", 3, 10 + 1e-6, 1e-3),
        ("b", "one", 8, 5, 0),
        ("b", "two", 2, 5, 0),
    ]
    answers += [("c", "one", 1, 7.1, 0.1), ("c", "two", 9, 7, 0), ("d", "one", 1), ("d", "two", 1)]
    result = SolverBench(1e-6, [Run(*answer) for answer in answers], (), ())
    assert {name: row.tolist() for name, row in result.profile().items()} == {
        "one": [1, 4, np.inf, np.inf],
        "two": [1, 1, 3, np.inf],
    }
    result.plot_profile(axes := Figure().add_subplot())
    assert axes.lines[1].get_xydata().tolist() == [[1, 0.5], [1, 0.5], [1, 0.5], [3, 0.75], [8, 0.75]]


def test_a_backend_of_ones_own_gets_a_line_and_skips_what_it_does_not_support(tmp_path):
    def mine(problem, tol):
        yield from problem.solve(keep_iterates=True).iterates[:-1]

    mine.unsupported = ["constraints"]
    result = solver.bench_solver(["bank:weights", "bank:cap"], [mine, "plain"], repeats=1, scaling=False)
    short, _, skipped, refused = result.runs
    assert len(short.trace) > 3 and short.note.startswith("cut short") and short.gap > 1e-6
    assert (skipped.note, refused.note) == ("skipped: constraints", "failed")
    result.save_profile(tmp_path / "profile.png")
    assert (tmp_path / "profile.png").read_bytes().startswith(b"\x89PNG")
