"""Models with several choices on plain arrays, against sums that are written out here."""

import itertools
from functools import partial

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.special import softmax

import vparse
from vparse import InputError, Model, ModelError, terms

LEAK = 0.05


def spots(likelihood=None, first=2):
    model = Model("spots")
    h, pixel = model.plate("h"), model.plate("pixel")
    o = h.switch("o", terms.Given(h.observed("price")))
    m = h.choice("m", states=first)
    s = h.choice("s", terms.Given(m, h.observed("fit")), states=3)
    pixel.observed("noise")
    pixel.observed("f", (likelihood or partial(terms.NoisyOr, leak=LEAK))(o, s, shapes=h.observed("shapes")))
    return model


def arrays(count=4, seed=0):
    random = np.random.default_rng(seed)
    shapes = random.random((count, 3, 6)) * (random.random((count, 3, 6)) < 0.6)
    costs = {"price": random.uniform(0, 2, count), "fit": random.uniform(0, 2, (count, 2, 3))}
    return costs | {"shapes": shapes, "f": np.array([1, 1, 0, 1, 0, 1])}


@st.composite
def declared(draw):
    """A model whose terms depend on random choices, its arrays, and the energy of states (H, choices)."""
    sizes = draw(st.lists(st.integers(1, 3), min_size=2, max_size=3))
    count, random = 2 + (np.prod(sizes) <= 6), np.random.default_rng(draw(st.integers(0, 99)))
    model, data, read = Model("random"), {"price": random.normal(1, 1, count)}, {}
    h, names = model.plate("h"), [f"c{n}" for n in range(len(sizes))]
    o = h.switch("o", terms.Given(h.observed("price")))

    def some(axes):
        return draw(st.permutations(axes))[: draw(st.integers(0, len(axes)))]

    for n, name in enumerate(names):
        parents = some(range(n))
        read[f"cost {n}"] = [*parents, n]
        h.choice(name, terms.Given(*(names[p] for p in parents), h.observed(f"cost {n}")), states=sizes[n])
        data[f"cost {n}"] = random.normal(0, 1, (count, *(sizes[a] for a in read[f"cost {n}"])))
    drawn = some(range(len(sizes)))
    likelihood = terms.NoisyOr(o, *(names[a] for a in drawn), shapes=h.observed("shapes"), leak=LEAK)
    model.plate("pixel").observed("f", likelihood)
    data["shapes"] = random.random((count, *(sizes[a] for a in drawn), 5)).round(1) * 0.9
    data["f"] = random.random(5) < 0.7

    def energy(states):
        on = [(h, np.array(state)) for h, state in enumerate(states) if state]
        dark = (1 - LEAK) * np.prod([np.ones(5), *(1 - data["shapes"][h, *s[drawn]] for h, s in on)], axis=0)
        costs = sum(data["price"][h] + sum(data[key][h, *s[read[key]]] for key in read) for h, s in on)
        return costs - np.log(np.where(data["f"], 1 - dark, dark)).sum()

    return model, data, sizes, energy


@settings(max_examples=25)
@given(declared())
def test_two_and_three_choices_agree_with_enumeration_and_cvxpy(case):
    model, data, sizes, energy = case
    problem, options = model.compile(data), [*itertools.product(*map(range, sizes)), None]
    parses = [*itertools.product(options, repeat=len(data["price"]))]
    energies = np.array([energy(parse) for parse in parses])
    states = np.array([[state or (-1,) * len(sizes) for state in parse] for parse in parses])

    solution = problem.solve(verify=True)
    assert solution.backend == "fast" and solution.bound <= energies.min() + 1e-9
    assert solution.energy == pytest.approx(solution.check.witness_energy, rel=2e-6, abs=2e-6)
    proved, posterior = problem.prove(within=0), problem.posterior()
    found = np.column_stack([proved[name] for name in problem.choices])
    assert proved.energy == pytest.approx(energies.min())
    assert energy([tuple(row) if row[0] >= 0 else None for row in found]) == pytest.approx(energies.min())
    assert [parse.energy for parse in problem.best(3)] == pytest.approx(np.sort(energies)[:3])
    for n, name in enumerate(problem.choices):
        expected = np.einsum("p,phs->hs", softmax(-energies), states[..., n, None] == np.arange(sizes[n]))
        assert posterior.of(name) == pytest.approx(expected, abs=1e-9)


def test_all_that_is_printed_or_saved_names_the_choices(tmp_path):
    problem = spots().compile(arrays())
    problem.save(tmp_path / "spots.npz")
    parse = vparse.Problem.load(tmp_path / "spots.npz").prove(within=0)
    h = int(parse.choice.argmax())
    assert (parse["m"] * 3 + parse["s"])[h] == parse.choice[h] >= 0
    assert parse.why(h).states == {"m": parse["m"][h], "s": parse["s"][h]}
    said = f"m = {parse['m'][h]}, s = {parse['s'][h]}"
    assert said in repr(parse.why(h)) and said in parse._repr_html_()
    assert repr(problem.posterior()).splitlines()[1].split() == ["hypothesis", "P(on)", "m", "s"]
    assert "2 of m × 3 of s" in repr(problem)
    assert "choice of 3" in repr(spots()) and "each state of m × s" in repr(spots())
    assert set(parse.terms) == {"price", "fit", "noisy_or"}
    with pytest.raises(InputError, match="no choice 'pose'; choose from: m, s"):
        parse["pose"]


@pytest.mark.parametrize(
    "form",
    [
        sparse.coo_array,
        lambda shapes: sparse.csr_matrix(shapes.reshape(12, 6)),
        lambda shapes: sparse.csr_array((shapes.repeat(2) / 2, np.arange(144) // 2 % 6, np.arange(13) * 12)),
        lambda shapes: shapes.tolist(),
    ],
)
def test_shapes_may_be_sparse_or_lists(form):
    data, z = arrays(), np.full((4, 6), 0.1)
    other = spots().compile(data | {"shapes": form(data["shapes"])})
    assert other.energy(z) == pytest.approx(spots().compile(data).energy(z))


def test_pixels_may_be_a_picture_and_the_first_choice_may_be_open():
    data, z = arrays(), np.full((4, 6), 0.1)
    picture = data | {"f": data["f"].reshape(2, 3), "shapes": data["shapes"].reshape(4, 3, 2, 3)}
    problem = spots(first=None).compile(picture)
    assert problem.choices == {"m": 2, "s": 3}
    assert problem.energy(z) == pytest.approx(spots().compile(data).energy(z))


def test_no_hypotheses_and_lists_of_arrays_compile():
    problem = spots().compile([arrays(0), arrays(2), arrays(3)])
    alone = sum(spots().compile(arrays(count)).prove(0).energy for count in (0, 2, 3))
    assert problem.prove(0).energy == pytest.approx(alone) and problem.prove()["s"].shape == (5,)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"fit": None}, r"node 'fit' is missing; it needs \(4, 2, 3\), and compile got price, shapes, f"),
        ({"f": None}, "node 'f' is missing"),
        ({"shapes": None}, r"node 'shapes' is missing; it needs \(4, 3, 6\)"),
        ({"fit": np.ones((4, 3, 2))}, r"node 'fit' has the shape \(4, 3, 2\); it needs \(4, 2, 3\)"),
        ({"fit": np.ones((4, 6))}, r"node 'fit' has the shape \(4, 6\); it needs \(4, 2, 3\)"),
        ({"price": np.ones(5)}, r"node 'price' has the shape \(5,\); it needs \(4,\)"),
        ({"price": np.ones((4, 2))}, r"node 'price' has the shape \(4, 2\); it needs \(4,\)"),
        ({"price": 1.0}, r"node 'price' has the shape \(\)"),
        ({"f": np.ones(7)}, r"node 'shapes' has the shape \(4, 3, 6\); it needs \(4, 3, 7\).*f has \(7,\)"),
        ({"shapes": sparse.eye_array(6)}, r"node 'shapes' has the shape \(6, 6\); it needs \(12, 6\)"),
        ({"prise": np.ones(4)}, "no observed node 'prise'; did you mean price"),
        ({"price": [1, 2, np.nan, 4]}, "node 'price' holds NaN"),
        ({"f": np.ma.masked_equal([1, 1, 0, 1, 0, 1], 0)}, "node 'f' has masked entries"),
        ({"price": list("abcd")}, "node 'price' holds <U1"),
        ({"shapes": np.full((4, 3, 6), 1.5)}, "node 'shapes' holds 1.5; its entries must lie from 0 to 1"),
        ({"f": np.arange(6)}, r"node 'f', must lie in \[0, 1\], and is from 0 to 5"),
    ],
)
def test_a_wrong_array_is_named_with_what_it_needs(change, message):
    with pytest.raises(InputError, match=message):
        spots().compile({name: values for name, values in (arrays() | change).items() if values is not None})


def test_a_term_that_needs_video_says_so():
    with pytest.raises(ModelError, match=r"size_prior.*plain arrays have no"):
        spots().add("o", terms.SizePrior()).compile(arrays())


def test_a_cost_of_ones_own_has_an_axis_for_each_of_its_choices():
    class Mine(vparse.Cost):
        def cost(self, data):
            return data["fit"].transpose(0, 2, 1)

    problem = spots().add("price", Mine("s", "m")).compile(arrays())
    assert problem.parts["mine"] == pytest.approx(problem.parts["fit"])
    with pytest.raises(ModelError, match=r"gave the shape \(4, 3, 2\); return \(4,\), or \(4, 2, 3\)"):
        spots().add("price", Mine("m", "s")).compile(arrays())


def test_too_many_columns_are_refused_where_they_are_declared():
    with pytest.raises(
        ModelError, match=r"1,026 columns \(2 of m × 3 of s × 171 of depth\).* limit of 1,024"
    ):
        spots().plate("h").choice("depth", states=171)
    model = vparse.models.default()
    model.plate("h").choice("depth", states=200)
    with pytest.raises(ModelError, match="1,600 columns"):
        vparse.fit("no such clip.mp4", model)


@pytest.mark.parametrize("states", [0, 1.5, True, "3"])
def test_states_are_a_whole_number(states):
    with pytest.raises(InputError, match="states of node 'pose'"):
        spots().plate("h").choice("pose", states=states)


class Gaussian(vparse.Likelihood):
    limits = (-np.inf, np.inf)

    def loss(self, cover, foreground, noise):
        return cp.square(cp.multiply(cover - foreground, 1 / noise)) / 2


def test_a_loss_reads_further_nodes_of_the_pixels_and_any_numbers():
    data = arrays(3) | {"f": np.array([3, -1, 0.5, 7, 2, -0.2]), "noise": np.linspace(0.5, 2, 6)}
    data["shapes"] *= 5
    problem, energies = spots(Gaussian).compile(data), []
    for choice in itertools.product(range(-1, 6), repeat=3):
        on = [(h, *divmod(k, 3)) for h, k in enumerate(choice) if k >= 0]
        miss = (sum(data["shapes"][h, s] for h, _, s in on) - data["f"]) / data["noise"]
        energies.append(miss @ miss / 2 + sum(data["price"][h] + data["fit"][h, m, s] for h, m, s in on))
    solution = problem.solve(verify=True)
    assert solution.backend == "fast"
    assert solution.round().energy >= solution.prove().energy == pytest.approx(min(energies))
    assert problem.posterior().log_evidence == pytest.approx(np.logaddexp.reduce(-np.array(energies)))
    with pytest.raises(InputError, match=r"node 'noise' is missing; it needs \(6,\)"):
        spots(Gaussian).compile(arrays())
