"""The constructor and the problem file: whatever is wrong is named, and reaches no kernel."""

import inspect
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from scipy import sparse

from vparse.errors import InputError
from vparse.solve import Problem
from vparse.solve.problem import objective
from vparse.testing import problems

FIELDS = {
    "cost": np.array([[1.0, 2], [3, 4]]),
    "constant": 0.5,
    "leak": 0.05,
    "foreground": np.array([1, 0.5, 0]),
    "cover_data": np.array([1.0, 2, 3, 4]),
    "cover_indices": np.array([0, 3, 1, 2]),
    "cover_indptr": np.array([0, 2, 3, 4]),
}
ODD_TYPES = [
    "?",
    "f2",
    ">f8",
    ">i2",
    "u1",
    "c16",
    "U2",
    "S2",
    "M8[s]",
    "m8[ns]",
    "i4,f8",
    [("é", "f4", (2,))],
]
DENSE = np.array([[1, 0, 0, 2], [0, 3, 0, 0], [0, 0, 4, 0]])


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("files") / "window.npz"


def test_a_file_written_by_numpy_loads(path):
    np.savez(path, **FIELDS)
    problem = Problem.load(path)
    assert (problem.cover.toarray() == DENSE).all() and problem.constant == 0.5


@pytest.mark.slow
@given(problems())
def test_saving_and_pickling_keep_the_problem(path, problem):
    problem.save(path)
    z = np.full(problem.cost.shape, 0.2)
    for copy in (Problem.load(path), pickle.loads(pickle.dumps(problem))):
        assert copy.energy(z) == problem.energy(z)
        assert (copy.gradient(z) == problem.gradient(z)).all()


def test_names_and_parts_survive_the_file(path):
    Problem([[1]], [[1]], [1], 0.1, parts={"prior": [[1]]}, names=["red"], likelihood="f").save(path)
    copy = Problem.load(path)
    assert (copy.names, list(copy.parts), copy.likelihood) == (("red",), ["prior"], "f")


@pytest.mark.parametrize(
    ("indices", "indptr"),
    [
        ([0, 1, 2, 3], [0, 4, 4]),
        ([2, 3, 0, 1], [0, 4, 4]),
        ([1, 0, 3, 2], [0, 4, 4]),
        ([0, 1, 0, 1], [0, 4, 4]),
        ([0, 3, 2, 3], [0, 2, 4]),
        ([1, 2, 1, 2], [0, 2, 4]),
        ([0, 1, 2, 3], [0, 1, 4]),
        ([3, 3, 3, 3], [0, 3, 4]),
    ],
)
@pytest.mark.parametrize(("shared", "shape"), [(False, (2, 2)), (True, (2, 2)), (True, (4, 1))])
def test_unsorted_repeated_and_partial_blocks_mean_what_scipy_means(indices, indptr, shared, shape):
    cover = sparse.csr_array(([1.0, 2, 4, 8], np.int32(indices), np.int32(indptr)), shape=(2, 4))
    for array in (cover.data, cover.indices, cover.indptr):
        array.flags.writeable = not shared  # a read-only matrix is not copied, nor tidied on the way
    z = np.reshape([0.1, 0.2, 0.3, 0.5], shape)
    expected = cover.toarray() @ z.ravel() + np.log(2)
    problem, dense = (Problem(np.ones(shape), given, [1, 1], 0.5) for given in (cover, cover.toarray()))
    assert problem.exposure(z) == pytest.approx(expected)
    assert problem.cover.has_canonical_format
    assert problem.prove(0).energy == pytest.approx(dense.solve("exact").energy)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"cost": [[1, np.nan], [0, 0]]}, "cost holds NaN"),
        ({"cost": [[1, np.inf], [0, 0]]}, "cost holds inf"),
        ({"cost": np.ones(4)}, "cost has shape"),
        ({"cost": np.ones((2, 2), complex)}, "real numbers"),
        ({"cover_data": [1, np.nan, 1, 1]}, "cover holds NaN"),
        ({"cover_data": [1, -1, 1, 1]}, "cover holds a negative number"),
        ({"cover_data": [1, 1]}, "cover_indices has shape"),
        ({"cover_indices": [0, 4, 1, 2]}, "out of range"),
        ({"cover_indices": [0, -1, 1, 2]}, "out of range"),
        ({"cover_indices": [0, 2**32, 1, 2]}, "out of range"),
        ({"cover_indices": [0.0, 3, 1, 2]}, "must hold integers"),
        ({"cover_indptr": [0, 3, 2, 4]}, "must rise"),
        ({"cover_indptr": [0, 2, 3, 9]}, "must rise"),
        ({"foreground": [1, 1]}, "cover_indptr has shape"),
        ({"foreground": [1, 2, 0]}, "foreground holds 2"),
        ({"leak": 1e-40}, "leak holds 1e-40"),
        ({"leak": 1}, "leak is 1"),
        ({"leak": [0.1, 0.1]}, "leak has shape"),
        ({"weight": [1, -1, 1]}, "weight holds a negative number"),
        ({"constant": [1, 2]}, "must be a scalar"),
        ({"version": 3}, "format version 3"),
        ({"cost": None}, "lacks cost"),
        ({"cost": np.zeros((2**20, 5), bool)}, "past the limit of 4,194,304"),
    ],
)
def test_a_bad_file_is_named_and_reaches_no_kernel(path, monkeypatch, change, message):
    monkeypatch.delattr(objective, "lay_out")
    np.savez(path, **{key: value for key, value in (FIELDS | change).items() if value is not None})
    with pytest.raises(InputError, match=rf"window\.npz.*{message}"):
        Problem.load(path)


def refused_or_right(path, formula):
    try:
        problem = Problem.load(path)
    except InputError as error:
        return path.name in str(error)
    solution = problem.solve(iterations=20)
    return solution.round().energy < np.inf and solution.energy == pytest.approx(formula(problem, solution.z))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Stored array in format")
@settings(max_examples=300)
@given(st.sampled_from([*FIELDS, "weight", "version", "names", "likelihood", "part_x"]), st.data())
def test_any_array_in_any_field_is_refused_or_solved(path, formula, key, data):
    shapes = st.just(np.shape(FIELDS.get(key, [1, 1, 1]))) | arrays.array_shapes(min_dims=0, min_side=0)
    kinds = st.sampled_from([float, np.float32, np.int8, np.uint64]) | st.sampled_from(ODD_TYPES)
    np.savez(path, **FIELDS | {key: data.draw(arrays.arrays(kinds, shapes))})
    assert refused_or_right(path, formula)


@pytest.mark.slow
@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_damaged_bytes_are_refused_or_solved(path, formula, save):
    save(path, **FIELDS)
    whole, random = np.frombuffer(path.read_bytes(), np.uint8), np.random.default_rng(0)
    for trial in range(300):
        damaged = whole[: random.integers(1, len(whole)) if trial % 5 == 0 else None].copy()
        damaged[random.integers(len(damaged), size=2)] = random.integers(256, size=2)
        path.write_bytes(damaged.tobytes())
        assert refused_or_right(path, formula)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"cover": np.ones((2, 2))}, "cover has shape"),
        ({"cost": [[1], [1, 2]]}, "rows of one length"),
        ({"names": ["a", "b"]}, "one for each hypothesis"),
        ({"extras": [len]}, "call problem.add"),
    ],
)
def test_bad_arguments_are_named(change, message):
    with pytest.raises(InputError, match=message):
        Problem(**{"cost": [[1]], "cover": [[1]], "foreground": [1], "leak": 0.1} | change)


def test_thousands_of_hypotheses_are_refused_only_if_they_pile_up():
    count = 10_000
    with pytest.raises(InputError, match="10,000 of them on one pixel"):
        Problem(np.ones((count, 1)), np.ones((1, count)), [1], 0.05)
    apart = Problem(np.ones((count, 1)), sparse.eye_array(count), np.ones(count), 0.05)
    assert apart.solve().z == pytest.approx(np.log(2 * 0.95), abs=1e-3)


def test_only_documented_members_are_listed():
    problem = Problem([[2]], [[4]], [1], leak=0.01)
    problem.solve().round()
    methods = {"add", "best", "energy", "exposure", "feasible", "gap", "gradient", "load", "marginals"}
    methods |= {"posterior", "prove", "route", "save", "solve", "to_cvxpy"}
    arguments = set(inspect.signature(Problem).parameters)
    assert {name for name in dir(Problem) if name[0] != "_"} == methods
    assert {name for name in dir(problem) if name[0] != "_"} == methods | arguments


def test_a_problems_arguments_cannot_be_replaced():
    with pytest.raises(AttributeError, match="cost cannot change"):
        Problem([[2]], [[4]], [1], leak=0.01).cost = np.zeros((1, 1))
