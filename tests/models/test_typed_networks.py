import itertools
import math
import warnings

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from vparse import Evidence, models

STATES = st.sampled_from([True, False, None])


def posterior(model, evidence):
    return dict(zip(evidence.names, model.compile(evidence).marginals()[:, 0], strict=True))


def best_parse(model, evidence):
    choice = model.compile(evidence).solve("exact").round().choice
    return {name for name, k in zip(evidence.names, choice, strict=True) if k >= 0}


def test_an_earthquake_explains_the_alarm_away():
    ringing = models.alarm_evidence().given(alarm=True)
    assert posterior(models.alarm(), ringing)["burglary"] == pytest.approx(0.495255, abs=5e-7)
    shaken = ringing.given(earthquake=True)
    assert posterior(models.alarm(), shaken)["burglary"] == pytest.approx(0.082722, abs=5e-7)


def test_with_nothing_observed_the_posterior_is_the_prior():
    assert posterior(models.overlap(), models.overlap_evidence(0.3)) == pytest.approx(
        {"yellow": 0.3, "red": 0.3, "blue": 0.3}
    )


def test_red_and_blue_explain_yellow_away():
    middle = models.overlap_evidence().given(middle=True)
    assert best_parse(models.overlap(), middle) == {"yellow"}
    parse = models.overlap().compile(middle.given(top=True, bottom=True)).solve().round()
    assert parse.choice.tolist() == [-1, 0, 0]
    assert set(parse.why("yellow").explained_away_by) == {"red", "blue"}


def test_the_energy_of_a_parse_is_minus_the_log_of_its_probability():
    problem = models.alarm().compile(models.alarm_evidence().given(alarm=True))
    burglary_alone = 0.001 * 0.999 * (1 - 0.999 * 0.01)
    assert problem.energy([[1], [0]]) == pytest.approx(-math.log(burglary_alone))


@st.composite
def networks(draw):
    names = [f"h{n}" for n in range(draw(st.integers(1, 4)))]
    pixels = [f"p{n}" for n in range(draw(st.integers(1, 4)))]
    causes = st.dictionaries(st.sampled_from(names), st.floats(0.01, 0.99))
    evidence = Evidence(
        {name: draw(st.floats(0.001, 0.999)) for name in names},
        {pixel: draw(causes) for pixel in pixels},
        {name: draw(STATES) for name in [*names[1:], *pixels]},
        draw(st.dictionaries(st.sampled_from(pixels), st.floats(0.001, 0.5))),
    )
    return evidence, draw(st.floats(0.001, 0.5))


@pytest.fixture(scope="module")
def eliminate():
    """pgmpy's exact joint posterior of the unobserved hypotheses, from full tables."""
    with warnings.catch_warnings(action="ignore"):
        pytest.importorskip("pgmpy", reason="install pgmpy to compare with its inference")
        from pgmpy.factors.discrete import TabularCPD
        from pgmpy.inference import VariableElimination
        from pgmpy.models import DiscreteBayesianNetwork

    def run(evidence, leak):
        network = DiscreteBayesianNetwork()
        network.add_nodes_from([*evidence.priors, *evidence.strengths])
        network.add_cpds(*(TabularCPD(name, 2, [[1 - p], [p]]) for name, p in evidence.priors.items()))
        for pixel, causes in evidence.strengths.items():
            network.add_edges_from((name, pixel) for name in causes)
            spared = itertools.product(*((1, 1 - strength) for strength in causes.values()))
            off = (1 - evidence.leaks.get(pixel, leak)) * np.array([math.prod(each) for each in spared])
            network.add_cpds(TabularCPD(pixel, 2, [off, 1 - off], list(causes), [2] * len(causes)))
        seen = {name: int(state) for name, state in evidence.seen.items() if state is not None}
        hidden = [name for name in evidence.priors if name not in seen]
        return VariableElimination(network).query(hidden, seen, show_progress=False)

    return run


@pytest.mark.slow
@given(network=networks())
def test_random_networks_agree_with_pgmpy(eliminate, network):
    evidence, leak = network
    model, joint = models.alarm().configure({"noisy_or.leak": leak}), eliminate(evidence, leak)
    expected = {name: float(state) for name, state in evidence.seen.items() if state is not None}
    for axis, name in enumerate(joint.variables):
        expected[name] = joint.values.take(1, axis).sum()
    assert posterior(model, evidence) == pytest.approx(
        {name: expected[name] for name in evidence.names}, abs=1e-7
    )
    on = best_parse(model, evidence)
    assert joint.values[tuple(int(name in on) for name in joint.variables)] == pytest.approx(
        joint.values.max()
    )


@given(networks())
def test_the_relaxed_optimum_lies_below_every_parse(network):
    evidence, leak = network
    problem = models.alarm().configure({"noisy_or.leak": leak}).compile(evidence)
    corners = itertools.product([[0], [1]], repeat=len(evidence))
    assert problem.solve().bound <= min(map(problem.energy, corners)) + 1e-9


@pytest.mark.parametrize(
    ("pixels", "separated"),
    [([], True), (["top"], True), (["top", "bottom"], True), (["middle"], False)],
)
def test_hypotheses_are_separated_until_a_shared_pixel_is_observed(pixels, separated):
    graph = models.overlap().unroll(models.overlap_evidence())
    observed = {("f", pixel) for pixel in pixels}
    assert nx.is_d_separator(graph, ("o", "yellow"), ("o", "red"), observed) == separated


@pytest.mark.slow
@given(networks())
def test_separated_hypotheses_tell_nothing_of_each_other(network):
    evidence, _ = network
    model = models.overlap()
    graph, first = model.unroll(evidence), evidence.names[0]
    seen = {node for node in graph if node[0] != "d" and evidence.seen.get(node[1]) is not None}
    for other in evidence.names[1:]:
        if nx.is_d_separator(graph, ("o", first), ("o", other), seen - {("o", other)}):
            on, off = (posterior(model, evidence.given({other: state}))[first] for state in (True, False))
            assert on == pytest.approx(off, abs=1e-7)
