"""Tables with chances near 0 and near 1, against enumeration in exact fractions."""

import math
from fractions import Fraction
from itertools import product

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from vparse import Evidence, InputError, models

RARE = st.builds(lambda digit, power: Fraction(digit, 10**power), st.integers(1, 9), st.integers(1, 9))
CHANCES = RARE | RARE.map(lambda chance: 1 - chance)


def states(count):
    return list(product((0, 1), repeat=count))


def load(folder, priors, tables, seen):
    """Each of `tables` has an effect's chance for each state of all the causes."""
    causes, count = len(priors), len(priors) + len(tables)
    words = ["BAYES", count, *[2] * count, count]
    words += [f"1 {cause}" for cause in range(causes)]
    words += [word for effect in range(causes, count) for word in (causes + 1, *range(causes), effect)]
    for table in [*([prior] for prior in priors), *tables]:
        words += [2 * len(table), *(f"{float(1 - on)} {float(on)}" for on in table)]
    (folder / "n.uai").write_text("\n".join(map(str, words)))
    observed = " ".join(f"{effect} {int(state)}" for effect, state in enumerate(seen, causes))
    (folder / "n.uai.evid").write_text(f"{len(seen)} {observed}")
    return Evidence.load(folder / "n.uai")


def enumerated(priors, tables, seen):
    """Each cause's posterior, and the probability of what was seen."""
    joint = {}
    for row, parse in enumerate(states(len(priors))):
        chances = zip([*priors, *(table[row] for table in tables)], [*parse, *seen], strict=True)
        joint[parse] = math.prod(chance if state else 1 - chance for chance, state in chances)
    total = sum(joint.values())
    lit = [sum(joint[parse] for parse in joint if parse[cause]) for cause in range(len(priors))]
    return [float(chance / total) for chance in lit], float(total)


def answers(evidence):
    posterior = models.alarm().compile(evidence).posterior()
    assert posterior.exact
    return list(posterior), math.exp(posterior.log_evidence)


@st.composite
def noisy_ors(draw):
    priors, tables = draw(st.lists(CHANCES, min_size=2, max_size=3)), []
    seen = draw(st.lists(st.booleans(), min_size=1, max_size=3))
    for _ in seen:
        leak, strengths = draw(CHANCES), [draw(CHANCES) for _ in priors]
        failures = (zip(strengths, parse, strict=True) for parse in states(len(priors)))
        tables.append([1 - (1 - leak) * math.prod(1 - on * p for p, on in row) for row in failures])
    return priors, tables, seen


@settings(max_examples=100)
@given(network=noisy_ors())
def test_a_noisy_or_of_rare_events_has_the_answers_of_enumeration(tmp_path_factory, network):
    found = answers(load(tmp_path_factory.mktemp("rare"), *network))
    for ours, true in zip(found, enumerated(*network), strict=True):
        assert ours == pytest.approx(true, rel=1e-5, abs=0)


@settings(max_examples=100)
@given(network=noisy_ors(), factor=st.sampled_from(["1e-3", "0.5", "0.98", "0.9999", "1.02", "2", "150"]))
def test_a_table_that_is_nearly_a_noisy_or_is_refused_or_answered_rightly(tmp_path_factory, network, factor):
    table = network[1][0]
    rarer = min(table[-1], 1 - table[-1]) * Fraction(factor)
    assume(rarer < 1)
    table[-1] = rarer if table[-1] < 0.5 else 1 - rarer
    try:
        found = answers(load(tmp_path_factory.mktemp("rare"), *network))
    except InputError as error:
        assert "is no noisy-OR" in str(error) and factor != "0.9999"
    else:
        for ours, true in zip(found, enumerated(*network), strict=True):
            assert ours == pytest.approx(true, rel=2e-4, abs=0)


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        (["0.999999 1e-6"] * 3 + ["0.99985 1.5e-4"], "a, b on, it is on with the probability 0.00015"),
        (["1e-6 0.999999"] * 3 + ["1.5e-4 0.99985"], "a, b on, it is off with the probability 0.00015"),
        (["1 0"] * 3 + ["1 1e-12"], "a, b on, it is on with the probability 1e-12"),
        (["1 1e-6", "1 1e-8"] * 2, "b on, it is on with the probability 1e-08"),
        (["1 0", "1e-20 1"] * 2, "b on, it is off with the probability 1e-20"),
    ],
)
def test_a_small_difference_in_a_rare_event_is_no_rounding(tmp_path, rows, cause):
    text = "".join(f"variable {name} {{ type discrete [2] {{ 0, 1 }}; }}\n" for name in "abe")
    text += "probability (a) { table 0.9 0.1; } probability (b) { table 0.5 0.5; } probability (e | a, b) {"
    text += "".join(f"{parse} {row};" for parse, row in zip(states(2), rows, strict=True)) + "}"
    (tmp_path / "n.bif").write_text(text)
    with pytest.raises(InputError, match=f"'e' is no noisy-OR: with {cause}"):
        Evidence.load(tmp_path / "n.bif")


def test_a_chain_does_not_make_certain_what_is_nearly_so(tmp_path):
    """The cause 0 reaches the effect 2 directly and through the link 1, and each way fails once in 1e9."""
    text = "BAYES 3 2 2 2 3 1 0 2 0 1 3 0 1 2  2 0.5 0.5  4 1 0 1e-9 0.999999999"
    (tmp_path / "n.uai").write_text(f"{text}  8 1 0 0 1 1e-9 0.999999999 0 1")
    with pytest.raises(InputError, match="'2' stays off with the probability 1e-18"):
        Evidence.load(tmp_path / "n.uai")
