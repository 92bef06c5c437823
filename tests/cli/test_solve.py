import json
import math
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from vparse import VerificationError, models
from vparse.solve import Problem
from vparse.solve.relaxed import descent
from vparse.testing import bank, check_backend, crowd

KNOWN = {case.name: case for case in bank()}
TRIANGLE = KNOWN["triangle"]
MODELS = Path(models.__file__).parent
CHAIN = (
    "".join(f"variable {name} {{ type discrete [2] {{ on, off }}; }}\n" for name in "abc")
    + """
probability (a) { table 0.2 0.8; }
probability (b | a) { (on) 0.9 0.1; (off) 0.1 0.9; }
probability (c | b) { (on) 0.7 0.3; (off) 0.2 0.8; }
"""
)


@pytest.fixture(autouse=True)
def small_problem(tmp_path):
    TRIANGLE.problem.save(tmp_path / "small.npz")


@pytest.mark.parametrize(
    ("flags", "backend", "solver"),
    [
        ("", "fast", "spectral-newton"),
        ("--backend cvxpy", "cvxpy", "CLARABEL"),
        ("--solver scs --verify all", "cvxpy", "SCS"),
    ],
)
def test_json_is_one_object_with_the_answer(vparse, flags, backend, solver):
    status, out, err = vparse(f"solve small.npz --json {flags}")
    facts = json.loads(out)
    assert (status, facts["backend"], facts["solver"]) == (0, backend, solver)
    assert facts["energy"] == pytest.approx(TRIANGLE.optimum) and facts["gap"] <= 2e-6
    assert facts["parse_energy"] > facts["energy"]
    assert "verified the whole problem" in err


def test_answer_file_holds_z_and_choice(vparse):
    status, out, err = vparse("solve small.npz --backend exact --verify none -o answer.npz")
    answer = np.load("answer.npz")
    assert (status, err) == (0, "") and "2 of 3 hypotheses" in out
    assert sorted(answer["choice"]) == [-1, 0, 0]
    assert (answer["z"].ravel() == (answer["choice"] == 0)).all()


@pytest.mark.slow
def test_a_large_problem_has_a_sample_verified(vparse):
    crowd(40).save("large.npz")
    status, out, err = vparse("solve large.npz --json")
    assert status == 0 and "verified a sample" in err
    assert 5 <= json.loads(out)["verified"]["hypotheses"] < 40


@pytest.mark.slow
def test_hypotheses_that_do_not_compete_are_verified_too(vparse):
    Problem(np.ones((40, 1)), np.eye(40), np.ones(40), 0.05).save("apart.npz")
    status, _, err = vparse("solve apart.npz")
    assert status == 0 and "verified the whole problem" in err


@pytest.mark.slow
def test_a_backend_from_a_file_solves_and_is_timed(vparse, tmp_path):
    (tmp_path / "mine.py").write_text("def again(problem, tol):\n    return problem.solve('fast', tol).z\n")
    status, out, _ = vparse("solve small.npz --backend mine.py:again --json")
    assert (status, json.loads(out)["backend"]) == (0, "again")
    status, out, _ = vparse("bench solver small.npz --backend mine.py:again --no-scaling --json")
    [run] = json.loads(out)["runs"]
    assert (run["backend"], run["energy"]) == ("again", pytest.approx(TRIANGLE.optimum))
    check_backend("mine.py:again", cases=["small.npz", tmp_path, TRIANGLE, TRIANGLE.problem])
    with pytest.raises(VerificationError, match=r"small.npz: .*stopped at a gap"):
        check_backend(lambda problem, tol: 0 * problem.cost, cases="small.npz")


@pytest.mark.parametrize(
    ("backend", "text", "status", "message"),
    [
        ("mine.py", "", 2, "give FILE.py:FUNCTION"),
        ("other.py:f", "", 2, "does not exist"),
        ("mine.py:f", "g = 1", 2, "has no function 'f'"),
        ("mine.py:f", "import nothing_like_it", 2, "mine.py, line 1: ModuleNotFoundError"),
        ("mine.py:f", "def f(problem, tol):\n    return 1 / 0", 1, "mine.py, line 2: ZeroDivisionError"),
        ("mine.py:f", "def f(problem, tol):\n    pass", 1, "no usable answer: z is None"),
    ],
)
def test_a_faulty_backend_is_named(vparse, tmp_path, backend, text, status, message):
    (tmp_path / "mine.py").write_text(text)
    found, _, err = vparse(f"solve small.npz --backend {backend}")
    assert found == status and message in " ".join(err.split())


def test_a_disagreement_exits_with_1_and_writes_no_answer(vparse, monkeypatch, tmp_path):
    monkeypatch.setattr(descent, "solve_fast", lambda problem, request: np.zeros(problem.cost.shape))
    status, out, err = vparse("solve small.npz --verify all -o answer.npz")
    assert (status, out) == (1, "") and "disagree" in err
    assert list(tmp_path.glob("vparse-*/unverified-*.npz")) and not (tmp_path / "answer.npz").exists()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("solve none.npz", "no such file"),
        ("solve small.npz --tol -1", "positive"),
        ("solve small.npz --backend quick", "quick"),
        ("solve small.npz -o small.npz", "overwrite"),
        ("solve small.npz -o no/answer.npz --verify none", "cannot write"),
        ("bench solver none.npz", "check the path"),
        ("bench solver --backend quick", "quick"),
        ("bench solver -o plot.doc", ".png"),
        ("bench solver -o no/plot.png", "a folder that exists"),
    ],
)
def test_bad_usage_exits_with_2(vparse, line, message):
    status, out, err = vparse(line)
    assert (status, out) == (2, "") and message in err


@pytest.mark.slow
def test_bench_prints_json_and_draws_the_plot(vparse, tmp_path):
    status, out, _ = vparse("bench solver . --backend fast --backend baseline --no-scaling --json -o gap.png")
    assert status == 0
    assert [run["energy"] for run in json.loads(out)["runs"]] == pytest.approx([TRIANGLE.optimum] * 2)
    assert (tmp_path / "gap.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("flags", ["--prove", "--within 0", "--seconds inf"])
def test_a_proof_is_printed_and_written(vparse, flags):
    case = KNOWN["cliques"]
    case.problem.save("cliques.npz")
    status, out, _ = vparse(f"solve cliques.npz --json --verify none -o answer.npz {flags}")
    facts = json.loads(out)
    assert status == 0 and facts["parse_distance"] <= 1 < facts["parse_bound"] - facts["bound"]
    assert facts["parse_bound"] - 1e-9 <= case.integral == pytest.approx(facts["parse_energy"])
    assert (np.load("answer.npz")["choice"] >= 0).sum() == facts["on"] == 120


def test_a_proof_that_runs_out_of_time_says_so(vparse):
    crowd(40).save("large.npz")
    status, out, err = vparse("solve large.npz --verify none --within 0 --seconds 0")
    assert status == 0 and "above the proved bound" in out and "raise --seconds" in err


@pytest.mark.parametrize("flags", ["--within -1", "--seconds nan"])
def test_bad_limits_of_a_proof_are_bad_usage(vparse, flags):
    status, _, err = vparse(f"solve small.npz {flags}")
    assert status == 2 and flags.split()[0][2:] in err


def test_any_network_gets_its_posteriors_its_evidence_and_its_best_explanation(vparse):
    calls = ["--given", "John calls=yes", "--given", "Mary calls = True"]
    status, out, err = vparse("solve --json", MODELS / "callers.toml", *calls)
    facts = json.loads(out)
    assert (status, err, [*facts["posterior"]]) == (0, "", ["burglary", "earthquake", "alarm"])
    assert facts["posterior"]["burglary"]["yes"] == pytest.approx(0.284, abs=5e-4)  # as in the textbook
    assert math.exp(facts["log_evidence"]) == pytest.approx(0.00059224 + 0.0014919, abs=1e-7)
    assert facts["most_probable"] == {"burglary": "no", "earthquake": "no", "alarm": "yes"}
    assert "no 0.7158  yes 0.2842" in vparse("solve --posterior", MODELS / "callers.toml", *calls)[1]


def test_a_network_that_is_no_problem_needs_no_compiler_and_no_solver():
    code = "import sys, vparse.cli; vparse.cli.app(standalone_mode=False); print(*sys.modules)"
    line = [sys.executable, "-c", code, "solve", MODELS / "sprinkler.toml", "--posterior"]
    words = subprocess.run(line, capture_output=True, text=True, check=True).stdout.split()
    assert "sprinkler" in words and not {"numba", "cvxpy", "scipy"} & {*words}


def test_a_chain_is_a_problem_until_its_link_is_observed(vparse):
    Path("chain.bif").write_text(CHAIN)
    facts = json.loads(vparse("solve chain.bif --given c=on --posterior --json --verify none")[1])
    lit = 0.26 * 0.7 + 0.74 * 0.2
    assert facts["posterior"] == pytest.approx({"a": 0.2 * 0.65 / lit}) and "parse_energy" in facts
    assert facts["effects"] == {"b": pytest.approx({"on": 0.26 * 0.7 / lit, "off": 0.74 * 0.2 / lit})}
    facts = json.loads(vparse("solve chain.bif --given b=on --json")[1])
    assert [facts["posterior"][name]["on"] for name in "ac"] == pytest.approx([0.18 / 0.26, 0.7])


def test_a_node_and_a_state_may_hold_an_equals_sign(vparse):
    Path("n.toml").write_text(
        '[priors]\n"x=1" = 0.5\n[tables.age]\nstates = ["<7", ">=7", "?"]\nprior = [0.3, 0.2, 0.5]'
    )
    out = vparse("solve n.toml --json --given x=1=yes --given age=>=7")[1]
    assert json.loads(out)["log_evidence"] == pytest.approx(math.log(0.1))


def test_an_effect_that_is_not_observed_gets_its_posterior(vparse):
    out = vparse("solve --posterior --json --verify none --given cold=true", MODELS / "clinic.toml")[1]
    assert json.loads(out)["effects"]["sneezing"]["no"] == pytest.approx(0.98 * 0.2 * (1 - 0.1 * 0.9))


@pytest.mark.parametrize(
    ("name", "words", "message"),
    [
        ("sprinkler.toml", ["--given", "rian=yes"], "did you mean rain?"),
        ("sprinkler.toml", ["--given", "RAIN=yes"], "did you mean rain?"),
        ("clinic.toml", ["--given", "flu=yess"], "did you mean yes?"),
        ("sprinkler.toml", ["--given", "rain"], "write NODE=STATE"),
        ("sprinkler.toml", ["--given=rain=yes", "--given=rain=no"], "one state for each node"),
        (
            "sprinkler.toml",
            ["--given=rain=no", "--given=sprinkler=no", "--given=wet grass=yes"],
            "impossible",
        ),
        ("sprinkler.toml", ["--best", "2"], "drop -o, --best"),
        ("alarm.py", ["--given", "a=b"], "needs a network"),
        ("alarm.xdsl", [], "export the network as BIF"),
    ],
)
def test_a_mistake_about_a_network_exits_with_2(vparse, name, words, message):
    status, out, err = vparse("solve", MODELS / name, *words)
    assert (status, out) == (2, "") and message in err
