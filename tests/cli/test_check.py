"""`solve --check` and `bank`, as a solver in another language would use them."""

import csv
import json

import numpy as np
import pytest

from vparse import InputError, Problem
from vparse.testing import bank, check_answer, write_bank

KNOWN = {case.name: case for case in bank(conic=True)}
CASE = KNOWN["weights"]


@pytest.fixture
def built_bank(monkeypatch):
    """Spares each command the building of the whole bank."""
    monkeypatch.setattr("vparse.testing.cases.bank", lambda **_: [*KNOWN.values()])


@pytest.mark.slow
def test_the_bank_is_written_with_answers_that_pass(vparse, tmp_path):
    assert vparse("bank -o", tmp_path)[0] == 0
    with (tmp_path / "bank.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["case"] for row in rows] == [name.replace(" ", "-") for name in KNOWN]
    for row, case in zip(rows, KNOWN.values(), strict=True):
        stem = f"{tmp_path}/{row['case']}"
        assert (tmp_path / f"{row['case']}.cbf").exists()
        assert (tmp_path / f"{row['case']}.npz").exists() == case.problem.plain
        verdict = check_answer(
            Problem.load(f"{stem}.npz") if case.problem.plain else case.problem, f"{stem}.txt"
        )
        assert verdict and verdict.energy == pytest.approx(float(row["optimum"]), rel=1e-7, abs=1e-7)
    (tmp_path / "cap.txt").write_text("my own answer")
    with pytest.raises(InputError, match=r"cap\.txt: it exists"):
        write_bank(tmp_path)


def test_the_status_and_the_figures_tell_right_from_wrong(vparse, tmp_path, built_bank):
    case, answer = KNOWN["cap"], tmp_path / "z.npy"
    np.save(answer, case.z)
    assert vparse("solve bank:cap --check", answer)[0] == 0
    np.save(answer, 0.99 * case.z)
    status, out, _ = vparse("solve bank:cap --check", answer, "--json")
    facts, energy = json.loads(out), case.problem.energy(0.99 * case.z)
    assert status == 1 and facts["violation"] == 0 and "lowers the energy" in facts["reason"]
    assert [facts["energy"], facts["gap"]] == pytest.approx([energy, energy - case.optimum], rel=1e-4)
    assert vparse("solve bank:cap --check", answer, "--tol", "0.01")[0] == 0
    np.save(answer, case.problem._replace(extras=()).solve().z)
    status, out, _ = vparse("solve bank:cap --check", answer)
    assert status == 1 and f"violation  {np.load(answer).sum() - case.z.sum():.3g}" in out
    assert "did you mean cap" in vparse("solve bank:kap --check", answer)[2]
    assert vparse("solve bank:cap --check", answer, "--prove")[0] == 2


@pytest.mark.parametrize(
    ("row", "between", "encoding"),
    [
        (" ".join, "\n", "utf-8"),
        (",".join, "\r\n", "utf-8-sig"),
        ("\t".join, "\r\n", "utf-16"),
        (lambda cells: ";".join(cells).replace(".", ","), "\r\n", "ascii"),
        ("\n".join, "\n", "ascii"),
        (" ".join, " ", "ascii"),
    ],
)
def test_text_is_read_as_programs_and_spreadsheets_write_it(tmp_path, row, between, encoding):
    text = between.join(row([*map(repr, cells)]) for cells in CASE.z.tolist())
    (tmp_path / "z.txt").write_bytes(text.encode(encoding))
    assert check_answer(CASE.problem, tmp_path / "z.txt").energy == pytest.approx(CASE.optimum, rel=1e-12)


def test_archives_and_all_variables_of_a_conic_solver_are_read(tmp_path):
    np.savez(tmp_path / "z.npz", z=np.append(CASE.z, [7, 8]))
    assert check_answer(CASE.problem, tmp_path / "z.npz")
    np.savez(tmp_path / "z.npz", x=CASE.z)
    with pytest.raises(InputError, match="no array z"):
        check_answer(CASE.problem, tmp_path / "z.npz")


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("z.npy", b"nonsense", "damaged"),
        ("z.txt", b"x y z\n1 2 3", "line 1: 'x' is no number"),
        ("z.txt", b"1 2 3\n4 5", "line 2 has 2 numbers"),
        ("z.txt", b"0 0 0 0 0 0 0 0\n" * 3, r"shape \(3, 8\); it must be \(8, 3\)"),
        ("z.txt", b"", "must be"),
    ],
)
def test_what_is_no_answer_is_refused(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=message):
        check_answer(CASE.problem, tmp_path / name)


@pytest.mark.parametrize(
    ("name", "change", "reason"),
    [
        ("weights", lambda z: z * np.nan, "NaN"),
        (
            "weights",
            lambda z: z - 0.5 * np.eye(8, 3, -7) - z * np.eye(8, 3, -7),
            r"z[7, 0] is below 0, by 0.5",
        ),
        ("one hypothesis", lambda z: z * 0 + 1.25, "z[0] adds up to over 1, by 0.25"),
        ("prototypes ruled out", lambda z: z * 0 + 0.2, "is ruled out by allowed, by 0.2"),
        ("hypotheses that must be on", lambda z: z * 0, "z[0] must be on"),
        ("leaks of 0", lambda z: z * 0, "pixel 0 has a leak of 0"),
        ("many rows", lambda z: z * 0 + 0.3, "of a constraint of 'many rows' is broken"),
    ],
)
def test_the_broken_condition_is_named(name, change, reason):
    verdict = check_answer(KNOWN[name].problem, change(KNOWN[name].z))
    assert not verdict and reason in verdict.reason and verdict.gap == np.inf


def test_a_problem_file_with_several_choices_is_answered_by_name(vparse):
    Problem([[3, 3, 3, 1, 3, 3]], [[2] * 6], [1], 0.05, choices={"m": 2, "s": 3}).save("two.npz")
    facts = json.loads(vparse("solve two.npz --verify none --posterior --json -o answer.npz")[1])
    assert facts["choices"] == {"m": [1], "s": [0]} and np.argmax(facts["posterior_of"]["m"]) == 1
    assert np.load("answer.npz")["choice_m"] == 1
    assert "0 (m = 1, s = 0)" in vparse("solve two.npz --verify none")[1]


def test_the_profile_is_drawn_over_the_problems_that_are_named(vparse, tmp_path, built_bank):
    status, out, _ = vparse(
        "bench solver bank:equality-that-holds-up bank:triangle --repeats 1 --profile profile.svg --json"
    )
    assert status == 0 and len(json.loads(out)["runs"]) == 6 and not json.loads(out)["sizes"]
    assert "<svg" in (tmp_path / "profile.svg").read_text()
