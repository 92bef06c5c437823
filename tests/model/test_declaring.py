import networkx as nx
import numpy as np
import pytest

from vparse import Cost, InputError, Model, ModelError, TrackReadout, models
from vparse.terms import GibbsMatch, Location, Motion, NoisyOr, Objectness, Unexplained
from vparse.testing import sample_window


class Flat(Cost):
    price = 2.0

    def cost(self, window):
        return np.full(len(window), self.price)


def bare():
    model = Model("bare")
    model.plate("h").switch("o", Flat())
    return model


def test_the_papers_model_has_its_eleven_edges():
    edges = "d>o d>m o>m m>l o>f m>f l>f o>a m>a a>a_pixel f>a_pixel"
    assert set(models.stvp().graph.edges) == {tuple(edge.split(">")) for edge in edges.split()}


def test_a_cycle_is_refused_by_name():
    with pytest.raises(ModelError, match=r"depends on itself: .*m -> l"):
        models.stvp().add("m", Flat("l"))


def test_a_missing_parent_is_refused_by_name():
    with pytest.raises(ModelError, match="node 'o' has an undeclared parent 'dd'; did you mean d"):
        models.stvp().add("o", Flat("dd"))
    with pytest.raises(ModelError, match="'location' of node 'o' lacks a parent"):
        bare().add("o", Location())


def test_a_term_on_the_wrong_plate_is_refused_by_name():
    with pytest.raises(ModelError, match=r"node 'o' .* cannot hold term 'noisy_or'"):
        bare().add("o", NoisyOr("o"))
    with pytest.raises(ModelError, match=r"node 'f' .* cannot hold term 'objectness'"):
        bare().plate("pixel").observed("f", Objectness())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda model: model.add("o", Objectness("d")), "repeats the term name"),
        (lambda model: model.add("f", NoisyOr("o", name="again")), "second likelihood"),
        (lambda model: model.add("o", Flat), "give an instance"),
        (lambda model: model.add("o", Flat("a")), "depends on"),
        (lambda model: model.add("x", Flat()), "no node 'x'"),
        (lambda model: model.without("velocty"), "did you mean velocity"),
        (lambda model: model.plate("pixels"), "did you mean pixel"),
        (lambda model: model.plate("h").observed("d"), "declared twice"),
        (lambda model: model.configure({"noisy_or.leek": 0.1}), "did you mean leak"),
        (lambda model: model.reweight("velocity", -1), "give a number from 0"),
    ],
)
def test_a_faulty_change_names_its_cause(change, message):
    with pytest.raises(InputError, match=message):
        change(models.stvp())


def test_deriving_leaves_the_original_alone():
    model = models.stvp()
    before = repr(model)
    derived = model.without("velocity").reweight("location", 2).add("o", Flat()).named("mine")
    derived = derived.replace("gibbs_match", GibbsMatch(beta=3))
    assert repr(model) == before
    assert "velocity" not in derived.terms
    assert (derived.terms["location"].weight, derived.terms["gibbs_match"].beta) == (2, 3)
    assert derived.terms["gibbs_match"].parents == ("o", "d")


def test_removing_the_terms_of_a_node_removes_its_edges():
    assert not models.stvp().without("location", "velocity").graph.has_edge("m", "l")


def test_a_class_attribute_is_a_setting_that_text_can_set():
    problem = bare().configure({"flat.price": "0.5"}).reweight("flat", 3).compile(sample_window())
    assert problem.cost.ravel().tolist() == [1.5] * 12


@pytest.mark.parametrize(
    ("cost", "message"),
    [
        (lambda window: np.ones(3), r"gave the shape \(3,\)"),
        (lambda window: np.full(len(window), np.nan), "NaN"),
        (lambda window: None, "NoneType"),
        (lambda window: 1 / 0, r"test_declaring.py, line \d+: ZeroDivisionError"),
        (lambda window: window["colour"], "nothing named 'colour'"),
    ],
)
def test_a_failing_term_is_blamed(cost, message):
    faulty = type("Faulty", (Cost,), {"cost": staticmethod(cost)})
    with pytest.raises(ModelError, match=f"term 'faulty'.*{message}"):
        bare().add("o", faulty()).compile(sample_window())


def test_an_unfitted_model_says_so():
    with pytest.raises(ModelError, match="fit the model"):
        models.stvp().compile(sample_window())


def test_switches_of_a_window_are_independent_until_a_shared_pixel_is_seen(taught):
    graph = taught.unroll(sample_window())
    first, second = ("o", 0), ("o", 1)
    shared = next(node for node in set(graph[first]) & set(graph[second]) if node[0] == "f")
    assert nx.is_d_separator(graph, {first}, {second}, set())
    assert not nx.is_d_separator(graph, {first}, {second}, {shared})


def test_the_text_of_a_model_lists_its_terms_and_escapes_them_for_notebooks():
    model = bare().named("<script>")
    model.plate("h").readout("a", Unexplained("o"))
    assert "unexplained" in repr(model)
    assert "<script>" not in model._repr_html_()


def test_an_observed_cause_is_certain_under_any_factor_on_its_prior():
    evidence = models.alarm_evidence().given(earthquake=True)
    posterior = models.alarm().configure({"objectness.prior": 0.5}).compile(evidence).posterior()
    assert posterior["earthquake"] == 1
    assert (posterior["burglary"], posterior.log_evidence) == pytest.approx((0.0005, np.log(0.0005)))


def test_terms_that_need_video_refuse_typed_evidence(taught):
    with pytest.raises(ModelError, match="remove the terms that need video"):
        taught.compile(models.alarm_evidence())


def test_a_weight_on_a_read_out_is_its_emphasis():
    model = models.default()
    for changed in (
        model.reweight("motion", 3),
        model.reweight("motion", 3).reweight("motion", 3),
        model.configure({"motion.weight": "6", "motion.emphasis": 0.5}),
        model.replace("motion", Motion(weight=3)),
    ):
        assert changed.flat_settings() == model.flat_settings() | {"motion.emphasis": 3}
        assert "3 × distance" in repr(changed)
    assert "staying" not in [term.name for term in model.reweight("staying", 0).reasons]


def test_what_describes_a_class_is_no_setting():
    class Pacing(TrackReadout):
        unit = 2.0
        turns = 3

    assert Pacing().settings == {"emphasis": 1, "turns": 3}
    with pytest.raises(ModelError, match="'unit'; set that attribute in a subclass"):
        Pacing(unit=1)
