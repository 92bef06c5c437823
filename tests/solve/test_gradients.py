"""`Solution.backward`, against central differences of the solver's own answers."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import vparse
from vparse import InputError, Penalty, Problem, SolverError
from vparse.testing import crowd

RIDGE = Penalty("ridge", lambda z, _: cp.sum_squares(z) / 2)
STIFF = np.vstack([np.full(10, 100.0), np.diff(np.eye(10), axis=0) / 100])


def small(seed=0, **changes):
    random = np.random.default_rng(seed)
    arrays = {"cost": random.uniform(-1, 3, (5, 2)), "cover": random.uniform(0.05, 1, (9, 10)) ** 2}
    arrays |= {"foreground": random.uniform(0.5, 0.95, 9), "weight": random.uniform(1, 3, 9)}
    return Problem(**arrays | {"leak": np.full(9, 0.05)} | changes)


def value_of(problem, dz):
    """The certificate vouches for `precise`, which shares its equations with the gradient."""
    z = problem.solve(tol=1e-8).precise
    assert problem.gap(z) <= 1e-8 * max(1, abs(problem.energy(z)))
    return (z * dz).sum()


def check_arrays(problem, names=("cost", "weight", "foreground", "cover"), step=1e-5, dz=None):
    random = np.random.default_rng(1)
    dz = random.normal(size=problem.cost.shape) if dz is None else dz
    gradient = problem.solve().backward(dz)
    for name in names:
        given = getattr(problem, name)
        given = given.astype(float) if name == "cover" else given
        move = given.copy()
        if name == "cover":
            move.data *= random.normal(size=move.nnz)
        else:
            move = random.normal(size=given.shape) * (1 if name == "cost" else given)
        ends = [value_of(problem._replace(**{name: given + s * step * move}), dz) for s in (1, -1)]
        slope = (getattr(gradient, name) * move).sum()
        assert slope == pytest.approx((ends[0] - ends[1]) / (2 * step), rel=1e-4, abs=1e-6), name
    return gradient


def test_one_hypothesis_has_the_gradient_of_its_formula():
    """z = (log(1 + a / c) + log(1 - leak)) / a, for the cost c and the cover a."""
    gradient = Problem([[1]], [[2]], [1], leak=0.05).solve(tol=1e-2).backward([[1]])
    assert gradient.cost[0, 0] == pytest.approx(-1 / 3) and gradient.leak[0] == pytest.approx(-1 / 1.9)
    assert gradient.cover[0, 0] == pytest.approx(1 / 6 - np.log(3 * 0.95) / 4)


@settings(max_examples=8)
@given(st.integers(0, 1000))
def test_random_problems(seed):
    check_arrays(small(seed), ("cost", "weight", "foreground", "cover", "leak"))


def terms(p):
    """Terms in which the parameter p, of about 1, matters."""
    u, slack = cp.Variable(), cp.Variable(nonneg=True)
    return {
        "ridge": lambda z, _: p * cp.sum_squares(z),
        "count": lambda z, _: cp.square(cp.sum(z) - p) + cp.sum_squares(z[1:] - z[:-1]),
        "unequal parts": lambda z, _: (1e5 * cp.square(cp.sum(z) - 2) + p * cp.sum_squares(z)) / 2,
        "unequal parts in one atom": lambda z, _: cp.sum_squares(STIFF @ cp.vec(z, order="C") - 100 * p),
        "soft maximum": lambda z, _: cp.log_sum_exp(p * z),
        "cap": lambda z, _: cp.sum(z) <= 1.5 * p,
        "equality": lambda z, _: p * cp.sum(z[:, 0]) == 1.2,
        "hinge at its kink": lambda z, _: 50 * cp.pos(cp.sum(z) - 1.5 * p),
        "squared hinge": lambda z, _: cp.square(cp.pos(cp.sum(z) - p)),
        "total variation": lambda z, _: 0.3 * p * cp.norm1(z[1:] - z[:-1]),
        "ball": lambda z, _: cp.sum_squares(z) <= 0.5 * p,
        "largest": lambda z, _: 8 * p * cp.max(z),
        "groups": lambda z, _: 1.2 * p * cp.sum(cp.norm(z, 2, axis=1)),
        "entropy": lambda z, _: -p * cp.sum(cp.entr(z)),
        "own variable": lambda z, _: cp.square(cp.sum(z) - u) + p * cp.square(u - 1),
        "own slack": lambda z, _: [cp.square(slack), cp.sum(z) <= p + slack],
        "own slack at 0": lambda z, _: [50 * slack, cp.sum(z) <= p + slack],
    }


@pytest.mark.parametrize("name", terms(1))
def test_terms_of_ones_own_and_their_parameters(name):
    p = cp.Parameter(nonneg=True, value=1.0)
    problem, dz = small().add(RIDGE, Penalty("mine", terms(p)[name])), np.arange(10.0).reshape(5, 2) % 3
    check_arrays(problem, ["cost", "weight"], dz=dz)
    gradient, ends = p.gradient, []
    for p.value in 1 + 1e-5, 1 - 1e-5:
        ends.append(value_of(problem, dz))
    assert abs(gradient) > 1e-3 and gradient == pytest.approx((ends[0] - ends[1]) / 2e-5, rel=1e-4)


def test_a_parameter_has_its_gradient_on_any_scale():
    divisor, shift, dz = cp.Parameter(pos=True, value=5e-7), cp.Parameter(value=0.0), np.ones((5, 2))
    term = Penalty(
        "mine", lambda z, _: 5e-7 * cp.sum_squares(z) / divisor + 1e6 * cp.square(shift + 1) + shift * z[0, 0]
    )
    solution = small().add(term).solve()
    gradient = solution.backward(dz).cost
    assert divisor.gradient == pytest.approx(-(gradient * 2 * solution.precise).sum() / 5e-7, rel=1e-5)
    assert shift.gradient == pytest.approx(gradient[0, 0], rel=1e-5, abs=1e-9)


def test_a_parameter_that_ends_a_tie_of_constraints_has_no_gradient():
    cap, pull = cp.Parameter(value=1.0), cp.Parameter(nonneg=True, value=0.1)
    term = Penalty("cap", lambda z, _: [cp.sum(z) <= cap, pull * cp.sum_squares(z)])
    problem = Problem([[-9], [-3]], [[1, 1]], [1], 0.05).add(term)
    problem.solve().backward([[1], [1]])
    assert np.isnan(cap.gradient) and pull.gradient == pytest.approx(0, abs=1e-9)
    cap.value = 1.5
    problem.solve().backward([[1], [1]])
    assert cap.gradient == pytest.approx(1)


def test_a_parameter_in_the_place_of_the_cost_has_its_gradient():
    more, idle = cp.Parameter((5, 2), value=np.zeros((5, 2))), cp.Parameter(value=9.0)
    term = Penalty("more", lambda z, _: [cp.sum(cp.multiply(more, z)), cp.sum(z) <= idle])
    gradient = small().add(RIDGE, term).solve().backward(np.ones((5, 2)))
    assert more.gradient == pytest.approx(gradient.cost, abs=1e-6) and gradient.cost.any()
    assert idle.gradient == 0 and not more.value.any()


@pytest.mark.parametrize("name", ["huber", "poisson"])
def test_a_loss_of_ones_own(name):
    p = cp.Parameter(nonneg=True, value=1.0)
    losses = {
        "huber": lambda x, f: p * cp.huber(x - f, 0.3),
        "poisson": lambda x, f: x - cp.multiply(f, cp.log(x + 0.1 * p)),
    }
    problem, dz = small(loss=losses[name]).add(RIDGE), np.ones((5, 2))
    check_arrays(problem, dz=dz)
    gradient, ends = p.gradient, []
    for p.value in 1 + 1e-5, 1 - 1e-5:
        ends.append(value_of(problem, dz))
    assert gradient == pytest.approx((ends[0] - ends[1]) / 2e-5, rel=1e-4)


def test_a_large_constant_and_a_loose_tolerance_change_no_gradient():
    dz = np.arange(10.0).reshape(5, 2)
    plain, raised = (small(constant=c).add(RIDGE).solve(tol=1e-2).backward(dz).cost for c in (0, 1e12))
    assert raised == pytest.approx(plain, abs=1e-6) and plain.any()


def test_what_is_certain_does_not_move():
    allowed = np.ones((5, 3), bool)
    allowed[0, :2] = allowed[1, 2] = False
    gradient = check_arrays(small(allowed=allowed).add(RIDGE), ["cost"])
    assert not gradient.cost[0].any() and gradient.cost[1].sum() == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("start", [[[0.2], [0.2]], [[0.5], [0]]])
def test_a_flat_face_has_no_gradient_and_the_remedy_gives_one(start):
    twins = Problem([[1], [1]], [[2, 2]], [1], leak=0.05)
    with pytest.raises(SolverError, match=r"no gradient.*flat.*sum_squares"):
        twins.solve(start=start).backward([[1], [0]])
    assert twins.add(RIDGE).solve().backward([[1], [-1]]).cost.ravel() == pytest.approx([-1, 1])


def test_what_has_no_gradient_is_refused():
    p, dz = cp.Parameter(nonneg=True, value=1.0), np.ones((5, 2))
    solution = small().add(Penalty("ridge", lambda z, _: p * cp.sum_squares(z))).solve()
    with pytest.raises(InputError, match="dz has shape"):
        solution.backward(dz.ravel())
    p.value = 2.0
    with pytest.raises(SolverError, match="solve again"):
        solution.backward(dz)
    with pytest.raises(InputError, match="exact gives a parse"):
        small().solve("exact").backward(dz)
    with pytest.raises(InputError, match=r"cp\.huber"):
        small(loss=lambda x, f: cp.abs(x - f)).solve().backward(dz)
    with pytest.raises(SolverError, match="kink"):
        small().add(RIDGE, Penalty("three", lambda z, _: 5 * cp.sum_largest(z, 2))).solve().backward(dz)


def test_nothing_on_and_no_hypotheses_have_the_gradient_0():
    assert not small(cost=np.full((5, 2), 1e3)).add(RIDGE).solve().backward(np.ones((5, 2))).cost.any()
    nothing = Problem(np.empty((0, 2)), np.empty((3, 0)), [1, 0, 1], 0.05).add(RIDGE)
    assert nothing.solve().backward(np.empty((0, 2))).weight.tolist() == [0, 0, 0]


@pytest.mark.parametrize("name", ["ped1-test019-frame101.npz", "ped2-test004-frame121.npz"])
def test_real_windows(windows, name):
    problem = windows[name][0]
    problem = problem._replace(weight=np.ones(len(problem.foreground)), cover=problem.cover.astype(float))
    check_arrays(problem.add(RIDGE), ["cost", "weight", "cover"], step=1e-6)
    cap = Penalty("cap", lambda z, _: cp.sum(z) <= 5)
    check_arrays(problem.add(RIDGE, cap), ["cost"], step=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ridge", "cap", "own variable"])
def test_torch_passes_gradcheck(name):
    torch = pytest.importorskip("torch")
    problem = small().add(RIDGE, Penalty("mine", terms(1.0)[name]))
    given = [torch.tensor(x, requires_grad=True) for x in (problem.cost, problem.weight, problem.foreground)]

    def solve(cost, weight, foreground):
        return vparse.torch.solve(problem, cost, weight=weight, foreground=foreground)

    assert torch.autograd.gradcheck(solve, given, fast_mode=True)


@pytest.mark.slow
def test_torch_keeps_the_type_and_tells_of_a_flat_face():
    torch = pytest.importorskip("torch")
    cost = torch.tensor(crowd(5, 2).cost, dtype=torch.float32, requires_grad=True)
    z = vparse.torch.solve(crowd(5, 2), cost)
    z.sum().backward()
    assert z.dtype == cost.grad.dtype == torch.float32 and cost.grad.any()
    for wrong in cost.T, cost.long(), crowd(5, 2).cost:
        with pytest.raises(InputError, match=r"tensor of floats, of the problem's shape \(5, 2\)"):
            vparse.torch.solve(crowd(5, 2), wrong)
    z = vparse.torch.solve(Problem([[1], [1]], [[2, 2]], [1], 0.05), torch.ones(2, 1, requires_grad=True))
    with pytest.raises(SolverError, match="flat"):
        z.sum().backward()
