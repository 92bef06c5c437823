"""`Network`: exact answers against enumeration, and general tables in each format."""

import gzip
import itertools
import json
import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from vparse import Evidence, InputError, Network, models
from vparse.networks import noisy_or
from vparse.solve.problem import energy

MODELS = Path(models.__file__).parent
WET = [[[0.9, 0.1], [0.3, 0.7]], [[0.6, 0.4], [0.2, 0.8]], [[0.25, 0.75], [0.25, 0.75]]]  # sky, hose, wet
TOML = """\
[priors]
hose = 0.1

[tables.sky]
states = ["clear", "light grey", ">=7.5"]
prior = [0.5, 0.3, 0.2]

[tables.wet]
parents = ["sky", "hose"]
"clear, no" = 0.1
"clear,yes" = [0.3, 0.7]
"light grey, no" = 0.4
"light grey, Yes" = 0.8
default = 0.75

[observed]
sky = "light grey"
"""
BIF = """network "a {garden}" { property source = http://example.org/{id}; }
variable hose { type discrete [ 2 ] { no, yes }; property "a; b" ; }
variable sky { // its colour
  type discrete[3] { clear, light grey, >=7.5 }; property observed = light grey; }
variable wet { type discrete [ 2 ] { "no" "yes" }; }
probability ( hose ) { default 0.9 0.1; }
probability ( sky ) { table .5, 3e-1, 0.2; }
probability ( wet | sky, hose ) { ROWS }
"""
ROWS = """default 0.25 0.75; (clear, no) 0.9, 0.1; ("light grey" no) 0.6 0.4; /* ; } */
(clear, yes) 0.3, 0.7; ( light grey, yes ) 0.2, 0.8;"""
UAI = "BAYES\n3\n2 3 2\n3\n1 0\n1 1\n3 1 0 2\n2 0.9 0.1\n3 0.5 0.3 0.2\n12 "


def entries(order):
    return " ".join(map(str, np.transpose(WET, order).ravel()))


def load(folder, name, text):
    (folder / name).write_bytes(gzip.compress(text.encode()) if name.endswith(".gz") else text.encode())
    return Network.load(folder / name)


@st.composite
def networks(draw):
    """Up to seven nodes in a shuffled order, with zeros in their tables and some observed."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    sizes, tables, seen = draw(st.lists(st.integers(1, 3), min_size=1, max_size=7)), [], {}
    for n, size in enumerate(sizes):
        parents = rng.permutation(n)[: rng.integers(4)]
        values = rng.random([*(sizes[parent] for parent in parents), size])
        values *= (rng.random(values.shape) < 0.7) | (values == values.max(axis=-1, keepdims=True))
        values /= values.sum(axis=-1, keepdims=True)
        tables.append((f"v{n}", [f"v{parent}" for parent in parents], values, "abc"[:size]))
        seen |= {f"v{n}": "abc"[rng.integers(size)]} if rng.random() < 0.4 else {}
    return draw(st.permutations(tables)), seen


@settings(max_examples=150)
@given(networks())
def test_random_networks_agree_with_enumeration(network):
    tables, seen = network

    def joint(case):
        rows = (tuple("abc".index(case[node]) for node in (*parents, name)) for name, parents, *_ in tables)
        return math.prod(table[2][row] for table, row in zip(tables, rows, strict=True))

    hidden = {name: states for name, *_, states in tables if name not in seen}
    cases = [seen | dict(zip(hidden, states, strict=True)) for states in itertools.product(*hidden.values())]
    chances = np.array([*map(joint, cases)])
    if not chances.any():
        with pytest.raises(InputError, match="impossible"):
            Network(tables).given(seen)
        return
    found = Network(tables).given(seen)
    assert found.log_evidence() == pytest.approx(math.log(chances.sum()), abs=1e-12)
    assert joint(seen | found.most_probable()) == pytest.approx(chances.max())
    assert [*found.posterior()] == [*found.most_probable()] == [*hidden]
    for name, row in found.posterior().items():
        true = [chances @ [case[name] == state for case in cases] / chances.sum() for state in hidden[name]]
        assert [*row.values()] == pytest.approx(true, abs=1e-12)


def test_evidence_too_rare_for_a_float_is_exact():
    """Thirty witnesses are for each state, and each alone makes the other state's chance underflow."""
    rows = [[[1, 1e-200], [0.5, 0.5]], [[0.5, 0.5], [1, 1e-200]]]
    witnesses = [(f"w{n}", ["cause"], rows[n // 30]) for n in range(60)]
    network = Network([("cause", [], [0.7, 0.3]), *witnesses]).given({name: True for name, *_ in witnesses})
    assert network.posterior() == {"cause": pytest.approx({"no": 0.7, "yes": 0.3})}
    assert network.log_evidence() == pytest.approx(30 * math.log(0.5e-200))


def test_too_large_a_network_is_refused_with_its_size_until_enough_is_observed():
    causes = [(f"c{n}", [], [0.5, 0.5]) for n in range(40)]
    pairs = itertools.combinations([name for name, *_ in causes], 2)
    network = Network(causes + [("+".join(pair), pair, np.full((2, 2, 2), 0.5)) for pair in pairs])
    with pytest.raises(InputError, match=f"largest table would have {2**40:,} entries.* of {2**25:,}"):
        network.posterior()
    assert network.given({f"c{n}": "no" for n in range(35)}).log_evidence() == pytest.approx(
        -35 * math.log(2)
    )
    wide = Evidence(priors := {f"c{n}": 0.1 for n in range(99)}, {"effect": priors})
    with pytest.raises(InputError, match=r"about 10\^30 entries"):
        wide.to_network().posterior()


@pytest.mark.parametrize("name", ["asia", "sprinkler", "alarm", "insurance"])
def test_the_textbook_networks_have_pyagrums_answers(data, name):
    true = json.loads((data / "networks/textbook.json").read_text())[name]
    network = Network.load(data / f"networks/{name}.bif").given(true["given"])
    assert network.log_evidence() == pytest.approx(true["log_evidence"], abs=1e-6)
    assert network.posterior() == {node: pytest.approx(p, abs=1e-6) for node, p in true["posterior"].items()}


def test_the_shipped_sprinkler_is_explained_away_by_rain():
    wet = Network.load(MODELS / "sprinkler.toml").given({"wet grass": "yes"})
    assert wet.posterior()["sprinkler"]["yes"] == pytest.approx(0.2781 / 0.6471)
    assert wet.given(rain=True).posterior()["sprinkler"]["yes"] == pytest.approx(0.0891 / 0.4581)
    assert wet.given({"wet grass": None}).seen == {}


def test_a_noisy_or_has_the_same_answers_as_a_network_and_as_a_problem():
    evidence = Evidence.load(MODELS / "clinic.toml").given(cold=False)
    posterior = models.alarm().compile(evidence).posterior()
    for network in evidence.to_network(), Network.load(MODELS / "clinic.toml").given(cold="off"):
        assert network.posterior()["flu"]["yes"] == pytest.approx(posterior["flu"])
        assert network.log_evidence() == pytest.approx(posterior.log_evidence)
    assert noisy_or.SMALLEST_LEAK == energy.SMALLEST_LEAK


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("n.toml", TOML),
        ("n.bif", BIF.replace("ROWS", ROWS)),
        ("n.BIF.gz", BIF.replace("ROWS", ROWS)),
        ("n.bif", BIF.replace("ROWS", f"table {entries((2, 0, 1))}").replace("wet | sky,", '"wet" "sky"')),
        ("n.uai.gz", UAI + entries((0, 1, 2))),
        ("n.uai", UAI + entries((2, 1, 0))),  # pgmpy's order
        (
            "n.uai",
            UAI.replace("\n1 0\n1 1\n3 1 0 2", "\n1 0   # h\n1 1   # s\n3 1 0 2   # w") + entries((1, 0, 2)),
        ),
        ("n.uai", UAI.replace("BAYES", "MARKOV").replace("3 1 0 2", "3 2 1 0") + entries((2, 0, 1))),
    ],
)
def test_every_format_gives_the_same_tables(tmp_path, name, text):
    (tmp_path / "n.uai.evid").write_text("1 1 1")
    hose, sky, wet = (network := load(tmp_path, name, text)).tables
    assert (wet.parents, network.seen) == ((sky.variable, hose.variable), {sky.variable: sky.states[1]})
    assert [*hose.array, *sky.array, *wet.array.flat] == pytest.approx(
        [0.9, 0.1, 0.5, 0.3, 0.2, *np.ravel(WET)]
    )


def test_pgmpys_order_is_known_even_where_uais_nearly_adds_up(tmp_path):
    network = load(tmp_path, "n.uai", "BAYES 2 2 2 2 1 0 2 0 1  2 0.5 0.5  4 0.95 0.06 0.05 0.94")
    assert network.tables[1].array.tolist() == [[0.95, 0.05], [0.06, 0.94]]


def test_a_row_that_was_rounded_is_scaled_with_a_warning(tmp_path, caplog):
    network = load(tmp_path, "n.toml", TOML.replace("0.5, 0.3, 0.2", "0.33, 0.33, 0.33"))
    assert network.log_evidence() == pytest.approx(-math.log(3)) and "'sky' misses 1 by 0.01" in caplog.text


def test_noisy_ors_may_stand_in_three_layers(tmp_path):
    text = "[priors]\na = 0.5\n[strengths.b]\na = 0.8\n[strengths.c]\nb = 0.5\n[leaks]\nb = 0\nc = 0"
    assert load(tmp_path, "n.toml", text).posterior()["c"]["yes"] == pytest.approx(0.2)
    with pytest.raises(InputError, match=r"line 3: .*three layers; use `vparse\.Network`"):
        Evidence.load(tmp_path / "n.toml")


@pytest.mark.parametrize(
    ("line", "typed", "at", "remedy"),
    [
        (4, "[table.sky]", 4, "did you mean tables"),
        (4, "[tables.hose]", 4, "keep one of the two"),
        (5, 'states = "clear"', 5, "no list of names"),
        (5, "states = []", 5, "no list of names"),
        (6, "prior = 0.5", 6, "a list of probabilities, for clear, light grey"),
        (6, "prior = [0.5, 0.3, 0.3]", 4, "do not add up to 1"),
        (6, "", 4, "give its prior"),
        (6, 'parents = ["wet"]\ndefault = [1, 0, 0]', 9, "its own ancestor"),
        (9, 'parents = ["sky", "house"]', 9, "did you mean hose"),
        (10, '"claer, no" = 0.1', 8, "did you mean clear"),
        (10, '"clear" = 0.1', 8, "one state of each parent"),
        (10, '"clear, yes" = 0.1', 8, "twice"),
        (10, "clear, no = 0.1", 10, "in double quotes"),
        (10, '"clear, no" = 10', 10, "a probability"),
        (14, "", 8, "sky = >=7.5, hose = no"),
        (15, "[strengths.mud]\nsky = 0.5", 16, "not just off or on"),
        (17, "sky = true", 17, "has no state"),
        (17, 'ski = "clear"', 17, "did you mean sky"),
    ],
)
def test_a_mistake_in_a_table_gets_its_line_and_the_remedy(tmp_path, line, typed, at, remedy):
    lines = TOML.splitlines()
    lines[line - 1] = typed
    with pytest.raises(InputError, match=f"n.toml, line {at}: .*{remedy}"):
        load(tmp_path, "n.toml", "\n".join(lines))


@settings(max_examples=200)
@given(
    st.sampled_from([("n.toml", TOML), ("n.bif", BIF.replace("ROWS", ROWS))]),
    st.floats(0, 1),
    st.integers(0, 9),
    st.text('[]{}()=.,;|"/*\n 01', max_size=3),
)
def test_a_slip_of_the_hand_gives_a_network_or_a_refusal(tmp_path_factory, sample, place, length, typed):
    (name, text), at = sample, int(place * len(sample[1]))
    try:
        network = load(tmp_path_factory.getbasetemp(), name, text[:at] + typed + text[at + length :])
    except InputError as error:
        assert name in str(error)
    else:
        assert all(np.allclose(table.array.sum(axis=-1), 1) for table in network.tables)


def test_tables_that_a_default_would_fill_are_refused_before_they_are_built(tmp_path):
    causes = [f"c{n}" for n in range(18)]
    text = "[priors]\n" + "".join(f"{cause} = 0.5\n" for cause in causes)
    text += "".join(f"[tables.e{n}]\nparents = {causes}\ndefault = 0.5\n" for n in range(1000))
    with pytest.raises(InputError, match="rows, past the limit"):
        load(tmp_path, "n.toml", text)


def test_a_packed_file_that_was_cut_short_is_refused(tmp_path):
    (tmp_path / "n.bif.gz").write_bytes(gzip.compress(BIF.encode())[:-20])
    with pytest.raises(InputError, match="get the whole file"):
        Network.load(tmp_path / "n.bif.gz")


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ("asia.bif", "use Network.load"),
        (None, "give a list"),
        ([("a", None, [1, 0])], "give a list"),
        ([("a", [], [1, 0], 2)], "give a list"),
        ([], "no variables"),
        ([("a", [], [1, 0])] * 2, "a name twice"),
        ([("rain", [], [1, 0]), ("wet", ["rian"], np.eye(2))], "did you mean rain"),
        ([("a", [], [0.5, 0.3, 0.2])], r"in the shape \(2,\)"),
        ([("a", [], [1.5, -0.5])], "do not add up"),
        ([("a", [], [1, 0], ["x", "x"])], "a state twice"),
    ],
)
def test_a_mistake_in_python_is_named(tables, message):
    with pytest.raises(InputError, match=message):
        Network(tables)


def test_tables_may_come_from_a_generator_and_nodes_may_be_numbers():
    network = Network((n, range(n), table, [0, 1]) for n, table in enumerate([[0.5, 0.5], np.eye(2)]))
    assert network.given({0: 1}).posterior() == {"1": {"0": 0, "1": 1}}
    with pytest.raises(InputError, match="and a dict"):
        Network(network.tables, ["0"])


def test_an_accent_may_be_typed_after_its_letter():
    network = Network([("caf\xe9", [], [0.5, 0.5])], {"caf\xe9": "no"})
    assert network.given({"cafe\u0301": "yes"}).seen == {"caf\xe9": "yes"}
