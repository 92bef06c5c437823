import json

import numpy as np
import pytest
from matplotlib.figure import Figure

from vparse.bench.solver import comparison as solver
from vparse.bench.solver.runs import Run
from vparse.bench.solver.scaling import measure_growth
from vparse.bench.solver.table import SolverBench
from vparse.testing import bank

KNOWN = {case.name: case for case in bank()}


def test_all_backends_are_set_side_by_side(monkeypatch):
    monkeypatch.setattr(solver, "SIZES", (5, 10))
    case = KNOWN["planted crowd"]
    result = solver.bench_solver([case.problem, KNOWN["no hypotheses"].problem], repeats=1)
    energies = {run.backend: run.energy for run in result.runs if run.problem == "problem 0"}
    assert [energies[name] for name in ("fast", "cvxpy", "baseline")] == pytest.approx([case.optimum] * 3)
    assert energies["plain"] > case.optimum
    assert "times faster than baseline" in repr(result) and "peak MB" in repr(result)
    axes = Figure().add_subplot()
    result.plot(axes)
    assert set(axes.get_legend_handles_labels()[1]) == {*solver.BACKENDS, "tol"}


def test_speedup_is_a_geometric_mean_that_counts_a_failed_baseline():
    times = [("a", "fast", 1, 0), ("a", "baseline", 2, 0), ("b", "fast", 2, 0), ("b", "baseline", 16, np.inf)]
    runs = [
        Run(name, backend, seconds, gap, gap, "", np.empty((0, 2))) for name, backend, seconds, gap in times
    ]
    result = SolverBench(1e-6, tuple(runs), (), ())
    assert result.speedups == {"baseline": pytest.approx(4)}
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["runs"][3]["gap"] is None


def test_memory_grows_in_proportion_to_a_connected_crowd():
    small, large = measure_growth((50, 500), 1e-6, 1)
    assert large.components == 1 and 9 < large.pixels / small.pixels < 11
    assert 5 < large.memory / small.memory <= 15
