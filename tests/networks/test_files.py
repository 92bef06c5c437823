"""UAI and BIF files."""

import math
import re
import warnings
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from vparse import Evidence, InputError, models
from vparse.networks import bif, uai

CLINIC = Evidence.load(models.__path__[0] + "/clinic.toml")
# Rain and a sprinkler wet the grass. In BAYES the child comes last, and changes fastest.
UAI = "BAYES\n3\n2 2 2\n3\n1 0\n1 1\n3 0 1 2\n\n2\n0.8 0.2\n2\n0.9 0.1\n"
UAI += "8\n0.9 0.1 0.45 0.55 0.18 0.82 0.09 0.91\n"
CHAIN = "MARKOV\n4\n2 2 2 2\n4\n2 2 3\n3 3 0 1\n1 1\n1 0\n"
CHAIN += "4 0.9 0 0.1 1\n8 1 0.5 0.2 0.1 0 0.5 0.8 0.9\n2 0.9 0.1\n2 0.8 0.2"
BIF = """network unknown {
}
variable rain { type discrete [ 2 ] { yes, no }; }
variable sprinkler { type discrete [ 2 ] { False, True }; property position = (1, 2) ; }
variable wet { type discrete [ 2 ] { yes, no }; }
probability ( rain ) { table 0.2, 0.8; }
probability ( sprinkler ) { table 0.9, 0.1; }
probability ( wet | rain, sprinkler ) {
  (yes, True) 0.91, 0.09;
  (no, True) 0.55, 0.45;
  (yes, False) 0.82, 0.18;
  (no, False) 0.1, 0.9;
}
"""
THREE_STATES = """variable sky { type discrete [3] { clear, grey, black }; property observed = grey; }
variable wet { type discrete [2] { yes, no }; }
probability (sky) { table 0.5 0.3 0.2; }
probability (wet | sky) { table 0.1 0.4 0.8 0.9 0.6 0.2; }
"""
ROWS = BIF[BIF.index("  (yes, True)") : BIF.rindex("}")]
FUZZ = settings(max_examples=400, suppress_health_check=[HealthCheck.function_scoped_fixture])


def load(folder, name, content, evid=None):
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    if evid is not None:
        (folder / f"{name}.evid").write_text(evid)
    return Evidence.load(folder / name)


def answers(evidence):
    posterior = models.alarm().compile(evidence).posterior()
    return [*posterior, posterior.log_evidence]


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("n.uai", UAI),
        ("n.UAI", ("c made by hand\n" + UAI.replace("\n", " # so\r\n")).encode("utf-16")),
        ("n.uai", UAI.replace("BAYES", "MARKOV")),
        ("n.uai", CHAIN),
        ("n.bif", BIF),
        ("n.bif", ("// garden\n/* a { b */" + BIF.replace(",", "")).encode("utf-8-sig")),
        (
            "n.bif",
            BIF.replace(ROWS, "table 0.82 0.91 0.1 0.55 0.18 0.09 0.9 0.45;").replace("wet |", '"wet"'),
        ),
        ("n.bif", BIF.replace("(no, False) 0.1", "default 0.1").replace("table", "default")),
    ],
)
def test_every_form_gives_the_same_network(tmp_path, name, content):
    found = load(tmp_path, name, content)
    (effect,) = found.pixel_names
    numbers = [*found.priors.values(), *map(found.strengths[effect].get, found.names), found.leaks[effect]]
    assert numbers == pytest.approx([0.2, 0.1, 0.8, 0.5, 0.1])


def test_the_readers_give_tables_with_any_number_of_states(tmp_path):
    (tmp_path / "n.bif").write_text(THREE_STATES)
    (tmp_path / "n.uai").write_text("BAYES 2 3 2 2 1 0 2 0 1  3 0.5 0.3 0.2  6 0.1 0.9 0.4 0.6 0.8 0.2")
    (tmp_path / "n.uai.evid").write_text("1 0 1")
    for (sky, wet), seen in bif.read(tmp_path / "n.bif"), uai.read(tmp_path / "n.uai"):
        assert (len(sky.states), wet.parents, seen) == (3, (sky.variable,), {sky.variable: sky.states[1]})
        assert wet.values.tolist() == [[0.1, 0.9], [0.4, 0.6], [0.8, 0.2]]


@pytest.mark.parametrize("evid", ["2 2 1 0 0", "1\n2 2 1 0 0\n"])
def test_observations_are_read_from_beside_the_file(tmp_path, evid):
    assert load(tmp_path, "n.uai", UAI, evid).seen == {"2": True, "0": False}


@pytest.mark.parametrize(
    ("name", "content", "evid", "message"),
    [
        ("n.uai", UAI.replace("0.09 0.91", "0.2 0.8"), None, "variable '2' is no noisy-OR: with 0, 1 on"),
        ("n.uai", UAI.replace("0.9 0.1\n", "0.9 0.2\n"), None, "variable '1' do not add up"),
        ("n.uai", "BAYES 2 2 3 2 1 0 1 1  2 1 0  3 1 0 0", None, "variable '1' has 3 states"),
        ("n.uai", UAI.replace("2 2 2", "2 3 2"), None, "table 1 has 2 entries, where its variables need 3"),
        ("n.uai", "BAYES 1 99999999999 1 1 0", None, "rows, past the limit"),
        ("n.uai", "BAYES 1 0 1 1 0 0", None, "variable '0' has no state"),
        ("n.uai", UAI[:-10], None, "ends within table 2"),
        ("n.uai", "BAYES 99999999999", None, "past the limit"),
        (
            "n.uai",
            f"BAYES 40 {'2 ' * 40} 40 " + f"40 {' '.join(map(str, range(40)))} " * 40,
            None,
            "39 parents",
        ),
        ("n.uai", "BAYES 2 2 2 2 2 0 1 2 1 0" + " 4 1 0 0 1" * 2, None, "its own ancestor"),
        ("n.uai", CHAIN, "1 3 1", "variable '3' has both parents and children, and is observed"),
        (
            "n.uai",
            CHAIN.replace("0.9 0 0.1 1", "0.9 0.45 0.1 0.55"),
            None,
            "variable '2' is no noisy-OR of its",
        ),
        ("n.uai", UAI, "1 7 1", r"n.uai.evid: variable '7' cannot"),
        ("n.uai", UAI, "2 0 1", "the number of observations"),
        ("n.bif", BIF.replace("0.55, 0.45", "0.05, 0.95"), None, "variable 'wet' is no noisy-OR"),
        ("n.bif", THREE_STATES, None, "variable 'sky' has 3 states"),
        ("n.bif", BIF.replace("[ 2 ] { False,", "[ 3 ] { False,"), None, "'sprinkler' does not have as many"),
        (
            "n.bif",
            BIF.replace("  (no, True) 0.55, 0.45;", ""),
            None,
            "variable 'wet' in line 8: it lacks a row",
        ),
        ("n.bif", BIF.replace("0.2, 0.8", "0,2, 0,8"), None, "with decimal points"),
        ("n.bif", BIF[:-3], None, "line 8 has no end"),
        ("n.bif", "<?xml version='1.0'?>", None, "XML"),
    ],
)
def test_a_fault_is_refused_by_its_name(tmp_path, name, content, evid, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, name, content, evid)


@pytest.mark.parametrize("name", ["n.evid", "n.EVID"])
def test_observations_may_be_named_by_the_stem(tmp_path, name):
    (tmp_path / name).write_text("1 2 1")
    wet = load(tmp_path, "n.uai", UAI)
    assert wet.seen == {"2": True}
    wet.given({"2": False}).save(tmp_path / "n.uai")
    assert Evidence.load(tmp_path / "n.uai").seen == {"2": False}
    with pytest.raises(InputError, match="hold different observations"):
        load(tmp_path, "n.uai", UAI, "1 2 1")


def observing(statement):
    return BIF.replace("wet { type", f"wet {{ {statement}; type")


@pytest.mark.parametrize(
    "statement",
    [
        "property observed = Yes",
        "property observed=yes",
        "PROPERTY Observed: YES",
        'property "observed = yes"',
        'property observed "yes"',
    ],
)
def test_an_observation_is_read_however_it_is_spelled(tmp_path, statement):
    assert load(tmp_path, "n.bif", observing(statement)).seen == {"wet": True}


@pytest.mark.parametrize("rest", ["= ja", "", "= yes no", "= yes; property observed = no"])
def test_an_observation_that_names_no_single_state_is_refused(tmp_path, rest):
    with pytest.raises(InputError, match=r"'wet' has (no state .*; .*yes|.* twice)"):
        load(tmp_path, "n.bif", observing(f"property observed {rest}"))


@pytest.mark.parametrize(
    ("states", "prior", "warning"),
    [
        ("1, 2", 0.25, "second"),
        ("s1, s2", 0.25, "second"),
        ("State1, State2", 0.25, "second"),
        ("low, normal", 0.75, "first"),
        ("present, none", 0.75, "first"),
        ("0, 1", 0.25, None),
        ("1, 0", 0.75, None),
        ("1, -1", 0.75, None),
    ],
)
def test_which_state_is_on_is_never_guessed_in_silence(tmp_path, caplog, states, prior, warning):
    text = f"variable a {{ type discrete [2] {{ {states} }}; }} probability (a) {{ table 0.75 0.25; }}"
    assert load(tmp_path, "n.bif", text).priors == {"a": prior}
    assert re.findall(r"the (\w+) is taken as on", caplog.text) == ([warning] if warning else [])


@pytest.mark.parametrize("comment", ["c", "c\t", "  c by hand", "C", "c-----", "#"])
def test_a_comment_may_stand_between_any_lines(tmp_path, comment):
    text = f"{comment}\n" + UAI.replace("\n", f"\n{comment}\n")
    assert load(tmp_path, "n.uai", text, f"{comment}\n1 2 1") == load(tmp_path, "m.uai", UAI, "1 2 1")


def test_pyagrums_order_of_entries_is_read_or_else_refused_where_it_matters(tmp_path, caplog):
    """The layouts are those of pyAgrum 3.3."""
    bayes = (
        "BAYES\n3\n2 2 2 \n3\n1 0   # rain\n1 1   # sprinkler\n3 0 1 2   # wet\n\n2 0.8 0.2\n2 0.9 0.1\n8 "
    )
    markov = UAI.replace("BAYES\n3\n2 2 2\n3", "MARKOV\n3 # nbr Nodes\n2 2 2 \n3 # nbr Factors ")
    theirs = bayes + "0.9 0.1 0.18 0.82 0.45 0.55 0.09 0.91"
    assert load(tmp_path, "n.uai", theirs) == load(tmp_path, "n.uai", UAI) and "from pyAgrum" in caplog.text
    for text in theirs.replace("   #", " #"), markov:
        with pytest.raises(InputError, match=r"from pyAgrum.*save it as \.bif"):
            load(tmp_path, "n.uai", text)
    alike = load(tmp_path, "n.uai", bayes + "1 0 0.5 0.5 0.5 0.5 0.25 0.75")
    assert alike.strengths == {"2": {"0": 0.5, "1": 0.5}}


def test_a_table_that_a_default_would_fill_is_refused_before_it_is_built(tmp_path):
    names = [f"v{n}" for n in range(60)]
    text = "".join(f"variable {name} {{ type discrete [2] {{0, 1}}; }}\n" for name in names)
    text += "".join(
        f"probability ({' '.join(names[: n + 1][::-1])}) {{ default 1, 0; }}\n" for n in range(60)
    )
    with pytest.raises(InputError, match="'v19' has 19 parents, past the limit of 18"):
        load(tmp_path, "n.bif", text)


def test_states_of_unknown_meaning_and_rounded_tables_get_a_warning(tmp_path, caplog):
    load(
        tmp_path,
        "n.bif",
        BIF.replace("False", "dry").replace("True", "running").replace("0.91, 0.09", "0.9101, 0.0899"),
    )
    assert "'running', and the second is taken as on" in caplog.text and "differs by 0.0001" in caplog.text


@pytest.mark.parametrize("suffix", [".toml", ".uai", ".bif"])
def test_what_is_saved_is_loaded_again(tmp_path, suffix):
    priors = {f'cause "{n}"; é': 0.01 * n for n in range(30)} | {"cause__1____": 1}
    strengths = {
        "many": {name: n / 30 for n, name in enumerate(priors)},
        "none": {},
        "sure": {'cause "3"; é': 1},
    }
    first = Evidence(priors, strengths, {"many": True, "sure": True, 'cause "4"; é': False}, {"sure": 0})
    first.save(path := tmp_path / f"n{suffix}")
    assert answers(again := Evidence.load(path)) == pytest.approx(answers(first), abs=1e-12)
    assert suffix == ".uai" or (again.names, again.pixel_names) == (first.names, first.pixel_names)
    models.alarm_evidence().save(path)
    assert not Evidence.load(path).seen
    with pytest.raises(InputError, match="end the name in"):
        first.save(tmp_path / "n.xml")


@settings(max_examples=60)
@given(
    names=st.lists(
        st.text(st.characters() | st.sampled_from(' "e\u0301é=;\udc80'), max_size=3), max_size=5, unique=True
    ),
    causes=st.integers(0, 4),
    numbers=st.lists(
        st.floats(0, 1) | st.sampled_from([1e-30, 1e-9, 1 - 1e-9, 1 - 2**-53]), min_size=3, max_size=3
    ),
    suffix=st.sampled_from([".toml", ".uai", ".bif"]),
)
def test_whatever_is_saved_loads_and_a_refusal_writes_nothing(
    tmp_path_factory, names, causes, numbers, suffix
):
    prior, strength, leak = numbers
    priors, effects = dict.fromkeys(names[:causes], prior), names[causes:]
    strengths = {name: dict.fromkeys(priors, strength) for name in effects}
    first = Evidence(priors, strengths, {}, dict.fromkeys(effects, leak * (leak > 1e-30)))
    path = tmp_path_factory.mktemp("saved") / f"n{suffix}"
    try:
        first.save(path)
    except InputError:
        assert not priors or not all(re.fullmatch(r"[!-~]+", name) for name in names)
        assert not list(path.parent.iterdir())
    else:
        again = Evidence.load(path)
        assert (len(again), len(again.pixel_names)) == (len(priors), len(effects))
        assert suffix != ".bif" or [*again.names, *again.pixel_names] == names
        for table, number in (again.priors, prior), (again.leaks, leak * (leak > 1e-30)):
            for loaded in table.values():
                assert [loaded, 1 - loaded] == pytest.approx([number, 1 - number], rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("priors", "suffix", "cause"),
    [
        ({" ": 0.5}, ".toml", "a name is blank"),
        *(({}, suffix, "no cause") for suffix in (".toml", ".uai", ".bif")),
    ],
)
def test_a_network_that_would_not_load_leaves_the_old_file(tmp_path, priors, suffix, cause):
    CLINIC.save(path := tmp_path / f"n{suffix}")
    before = path.read_bytes()
    with pytest.raises(InputError, match=f"cannot save .*{cause}"):
        Evidence(priors, {"fever": {}}).save(path)
    assert path.read_bytes() == before


def test_a_network_whose_tables_are_past_the_limits_is_saved_as_toml(tmp_path, monkeypatch):
    monkeypatch.setattr("vparse.networks.evidence.MAX_CHARACTERS", 2**25 // 20)  # for 100 effects, not 2,000
    priors = {f"c{n}": 0.01 for n in range(30)}
    large = Evidence(priors, {f"e{n}": dict.fromkeys(priors, 0.3) for n in range(100)})
    for name in "n.uai", "n.bif":
        with pytest.raises(InputError, match=r"the limit; save it as \.toml"):
            large.save(tmp_path / name)
    large.save(tmp_path / "n.toml")
    assert [Evidence.load(path) for path in tmp_path.iterdir()] == [large]


@pytest.mark.parametrize(
    ("name", "other"), [("n.toml", "n.toml"), ("n.bif", "n.bif"), ("n.uai", "n.uai"), ("n.uai", "n.uai.evid")]
)
def test_a_file_of_another_kind_is_replaced_only_by_force(tmp_path, name, other):
    (tmp_path / other).write_text(notes := '[project]\nname = "thesis"\n')
    with pytest.raises(InputError, match="force=True"):
        CLINIC.save(tmp_path / name)
    assert [path.read_text() for path in tmp_path.iterdir()] == [notes]
    CLINIC.save(tmp_path / name, force=True)
    assert answers(Evidence.load(tmp_path / name)) == pytest.approx(answers(CLINIC))


def test_bif_names_begin_with_a_letter_and_the_original_ones_come_back(tmp_path):
    """pyAgrum refuses any other. "v0" is what "0" would become, and "10" has enough causes for a chain."""
    priors = dict.fromkeys([*"0123456", "v0", "_x", "été", "2nd cause"], 0.25)
    first = Evidence(priors, {"10": dict.fromkeys(priors, 0.5)}, {"10": True, "0": False})
    first.save(path := tmp_path / "n.bif")

    declared = re.findall(r"^variable (.*) \{", path.read_text(), re.M)
    tabled = re.split(r" \| |, ", ", ".join(re.findall(r"^probability \( (.*) \)", path.read_text(), re.M)))
    assert len(set(declared)) == len(priors) + 2 and set(tabled) == set(declared)
    assert all(re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", name) for name in declared)

    again = Evidence.load(path)
    assert (again.names, again.pixel_names, again.seen) == (first.names, first.pixel_names, first.seen)
    assert again.strengths["10"] == pytest.approx(first.strengths["10"])


@pytest.mark.slow
def test_pgmpy_reads_ours_and_we_read_its(tmp_path):
    with warnings.catch_warnings(action="ignore"):
        pytest.importorskip("pgmpy", reason="install pgmpy to exchange files with it")
        from pgmpy.inference import VariableElimination
        from pgmpy.readwrite import BIFReader, BIFWriter

        CLINIC.save(tmp_path / "ours.bif")
        theirs = BIFReader(tmp_path / "ours.bif").get_model()
        seen = {"fever": "yes", "cough": "yes"}
        ask = VariableElimination(theirs).query
        found = [ask([name.replace(" ", "_")], seen, show_progress=False).values[1] for name in CLINIC.names]
        back = load(tmp_path, "theirs.bif", str(BIFWriter(theirs))).given(fever=True, cough=True)
    assert found == pytest.approx(answers(CLINIC)[:-1], abs=1e-9)
    assert sorted(answers(back)) == pytest.approx(sorted(answers(CLINIC)), abs=1e-9)


@pytest.mark.slow
@FUZZ
@given(
    st.sampled_from([("n.uai", UAI), ("n.uai", CHAIN), ("n.bif", BIF)]),
    st.lists(
        st.tuples(
            st.floats(0, 1), st.integers(0, 9), st.sampled_from([*'0129 .-e#\n\0{}();"|', "nan", "/*", ""])
        ),
        max_size=3,
    ),
    st.none() | st.text("012 \n", max_size=8),
)
def test_a_mangled_file_gives_a_network_or_a_refusal(tmp_path, sample, edits, evid):
    name, text = sample
    for place, length, piece in edits:
        text = text[: (at := int(place * len(text)))] + piece + text[at + length // 3 :]
    with suppress(InputError):
        assert np.isfinite(answers(load(tmp_path, name, text, evid))).all()


def numbers(evidence):
    arrows = {(effect, cause): p for effect, row in evidence.strengths.items() for cause, p in row.items()}
    return {**evidence.priors, **evidence.leaks, **arrows}


@pytest.mark.parametrize("number", range(11, 21))
def test_promedas_has_its_published_answers(data, number):
    path = data / f"networks/Promedus_{number}.uai"
    evidence, published = Evidence.load(path), path.with_suffix(".uai.PR").read_text().split()[1]
    *marginals, log_evidence = answers(evidence)
    true = np.array(path.with_suffix(".uai.MAR").read_text().split()[2:], float)[2::3]
    assert marginals == pytest.approx(true[[*map(int, evidence.names)]], abs=1e-6)
    assert f"{log_evidence / math.log(10):.6g}" == published


@pytest.mark.parametrize("number", range(11, 21))
def test_promedas_is_the_same_network_as_bif(data, tmp_path, number):
    evidence = Evidence.load(data / f"networks/Promedus_{number}.uai")
    evidence.save(tmp_path / "n.bif")
    again = Evidence.load(tmp_path / "n.bif")
    assert (again.names, again.pixel_names, again.seen) == (
        evidence.names,
        evidence.pixel_names,
        evidence.seen,
    )
    assert numbers(again) == pytest.approx(numbers(evidence), rel=1e-9, abs=0)
    assert answers(again) == pytest.approx(answers(evidence), abs=1e-9)
