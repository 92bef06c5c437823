"""CBF files, read strictly by the format's specification with none of the writer's code, and solved."""

import re

import clarabel
import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

from vparse import InputError, Penalty, Problem
from vparse.testing import bank, check_answer, crowd

ORDER = ["VER", "OBJSENSE", "VAR", "CON", "OBJACOORD", "OBJBCOORD", "ACOORD", "BCOORD"]
EXTREME = r"tiny|huge|1e6|70000|66000|1100|window|ring|cliques"  # for a solver that is given them unscaled
CASES = [case for case in bank(conic=True) if not re.search(EXTREME, case.name)]


def read(path):
    """c, the offset, A, b and the cones of: minimise c·x + offset, with Ax + b in the cones."""
    text = path.read_bytes().decode("ascii")
    assert max(map(len, text.splitlines())) <= 509 and text.endswith("\n")
    blocks = [block.split("\n") for block in re.sub(r"(?m)^#.*\n", "", text).strip().split("\n\n")]
    keywords, items = [block[0] for block in blocks], {b[0]: [line.split() for line in b[1:]] for b in blocks}
    assert keywords == [keyword for keyword in ORDER if keyword in keywords]
    assert items["VER"] == [["3"]] and items["OBJSENSE"] == [["MIN"]]

    def cones(keyword):
        (total, count), *listed = items[keyword]
        assert len(listed) == int(count) and sum(int(size) for _, size in listed) == int(total)
        return int(total), [(name, int(size)) for name, size in listed]

    def coordinates(keyword, *shape):
        (count,), *rows = items.get(keyword, [["0"]])
        places = [tuple(map(int, row[:-1])) for row in rows]
        assert int(count) == len(rows) == len(set(places))
        array = np.zeros(shape)
        for place, row in zip(places, rows, strict=True):
            array[place] = float(row[-1])
        return array

    (n, domains), (m, constraints) = cones("VAR"), cones("CON")
    assert domains == [("F", n)]
    arrays = coordinates("ACOORD", m, n), coordinates("BCOORD", m)
    return coordinates("OBJACOORD", n), float(items["OBJBCOORD"][0][0]), *arrays, constraints


def solve(path):
    c, offset, a, b, cones = read(path)
    order, made = [], []
    for name, size in cones:
        rows = list(range(len(order), len(order) + size))
        # The format's cone is x1 >= x2 exp(x3 / x2), and Clarabel's has the bound last.
        order += rows[::-1] if name == "EXP" else rows
        kinds = {"L=": clarabel.ZeroConeT, "L+": clarabel.NonnegativeConeT, "Q": clarabel.SecondOrderConeT}
        made.append(clarabel.ExponentialConeT() if (name, size) == ("EXP", 3) else kinds[name](size))
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.tol_gap_rel, settings.tol_gap_abs, settings.tol_feas = (
        False,
        1e-11,
        1e-11,
        1e-11,
    )
    nothing, matrix = sparse.csc_array((len(c), len(c))), sparse.csc_array(-a[order])
    x = np.array(clarabel.DefaultSolver(nothing, c, matrix, b[order], made, settings).solve().x)
    return x, c @ x + offset


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_another_solver_finds_the_known_optimum_in_the_file(case, tmp_path):
    case.problem.save(tmp_path / "case.cbf")
    x, optimum = solve(tmp_path / "case.cbf")
    assert optimum == pytest.approx(case.optimum, rel=1e-5, abs=1e-5)
    assert check_answer(case.problem, x, tol=1e-5)


def test_the_file_replaces_only_its_kind_and_is_not_loaded(tmp_path):
    problem, path = crowd(5, 2), tmp_path / "window.CBF"
    problem.save(path)
    problem.save(path)
    with pytest.raises(InputError, match="for other solvers"):
        Problem.load(path)
    kept = path.read_bytes()
    with pytest.raises(InputError, match="semidefinite"):
        problem.add(Penalty("rank", lambda z, _: cp.normNuc(z))).save(path)
    assert path.read_bytes() == kept
    path.write_text("notes")
    with pytest.raises(InputError, match="no conic problem"):
        problem.save(path)
