import itertools
import random
import re
import subprocess
import sys
from pathlib import Path

import networkx as nx
import numpy as np
import pytest

import vparse
from vparse import Evidence, InputError, Network, models

CLINIC = Path(models.__file__).with_name("clinic.toml")
MARKUP = '</script><img src="x"> & $1$ {{ 7 }}'
GARDEN = Evidence(
    priors={"rain": 0.2, "sprinkler": 0.1, MARKUP: 0.03, "a burst pipe " + "very" * 20: 1e-4},
    strengths={
        "wet grass": {"rain": 0.9, "sprinkler": 1, MARKUP: 0.4},
        "wet road": {"rain": 0.8, "a burst pipe " + "very" * 20: 0.99},
        "שלולית": {MARKUP: 0.6, "sprinkler": 0.2},
        "a bird sings": {},
    },
    seen={"wet grass": True},
    leaks={"wet grass": 0.02, "wet road": 1e-6},
)
NEXT = {None: True, True: False, False: None}


def show(page, network, folder):
    page.goto(vparse.write_lesson(folder, network).as_uri())


def click(page, name):
    page.locator(".name").get_by_text(name, exact=True).click()


def chances(page, kind="cause"):
    return page.locator(f".{kind}-node data").evaluate_all("all => all.map(each => parseFloat(each.value))")


def check(page, evidence):
    problem = models.alarm().compile(evidence)
    assert chances(page) == pytest.approx(problem.marginals()[:, 0], abs=1e-6)
    parse = [[text == "MAP on"] for text in page.locator(".parse").all_text_contents()]
    assert problem.energy(np.array(parse, float)) == pytest.approx(problem.solve("exact").energy, abs=1e-6)


@pytest.mark.parametrize(("width", "clicks"), [(1280, 4), (390, 20)])
def test_each_click_gives_pythons_posteriors_and_parse(page, tmp_path, width, clicks):
    page.set_viewport_size({"width": width, "height": 800})
    show(page, GARDEN, tmp_path)
    evidence, names = GARDEN, [name for name in GARDEN.names + GARDEN.pixel_names if name != "sprinkler"]
    for name in random.Random(width).choices(names, k=clicks):
        click(page, name)
        evidence = evidence.given({name: NEXT[evidence.seen.get(name)]})
        check(page, evidence)
    page.click("#restart")
    check(page, GARDEN)
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.locator("#arrows .arrow").count() == 7
    assert page.locator(".node .name").all_text_contents() == [*GARDEN.names, *GARDEN.pixel_names]
    assert page.locator("img").count() == 0


def test_with_nothing_observed_effects_have_the_noisy_ors_chance(page, tmp_path):
    show(page, GARDEN, tmp_path)
    page.click("#forget")
    assert chances(page) == pytest.approx([*GARDEN.priors.values()])
    assert chances(page, "effect")[0] == pytest.approx(1 - 0.98 * (1 - 0.18) * (1 - 0.1) * (1 - 0.012))


def test_what_python_refuses_as_impossible_gets_no_numbers(page, tmp_path):
    show(page, GARDEN.given(sprinkler=True), tmp_path)
    click(page, "wet grass")
    assert re.search("cannot be.*“sprinkler” on with “wet grass” off", page.text_content("#news"))
    assert np.isnan(chances(page)).all()


def test_what_is_certain_is_exact_on_the_page_of_a_large_bif_file(page, tmp_path):
    strengths = {"veto": {"a": 1}, "only": {"b": 1e-9}, **{f"e{n}": {"a": 0.9} for n in range(30)}}
    seen = dict.fromkeys(strengths, True) | {"veto": False}
    Evidence({"a": 0.5, "b": 1e-9}, strengths, seen, dict.fromkeys(strengths, 1e-9) | {"only": 0}).save(
        tmp_path / "n.bif"
    )
    show(page, tmp_path / "n.bif", tmp_path)
    assert chances(page) == [0, 1]
    assert page.locator("#stories tbody tr").count() == 1
    click(page, "b")
    click(page, "b")
    assert "“b” off with “only” on" in page.text_content("#news")


def test_in_the_clinic_the_class_predicts_that_sneezing_explains_flu_away(page, tmp_path):
    show(page, CLINIC, tmp_path)
    assert page.text_content("h1") == "A cough at the clinic"
    page.check("#predict")
    click(page, "sneezing")
    assert np.isnan(chances(page)).all()
    page.click("#reveal")
    check(page, Evidence.load(CLINIC).given(sneezing=True))
    assert re.search("“flu” fell .* explains its effects away", page.text_content("#news"))


def test_the_largest_network_is_exact_and_a_larger_is_refused_with_the_limit(page, tmp_path):
    rng, causes = random.Random(0), [f"c{n}" for n in range(16)]
    strengths = {f"e{n}": {name: rng.random() for name in rng.sample(causes, 3)} for n in range(48)}
    seen = {name: rng.choice([*NEXT]) for name in strengths}
    largest = Evidence({name: rng.uniform(0.01, 0.5) for name in causes}, strengths, seen)
    show(page, largest, tmp_path)
    check(page, largest)
    with pytest.raises(InputError, match=r"17 causes .* limit is 1 to 16 causes"):
        vparse.write_lesson(tmp_path / "new", Evidence({**largest.priors, "more": 0.1}, strengths))
    assert not (tmp_path / "new").exists()


# Lauritzen and Spiegelhalter's numbers: the chance of yes, for the parents' states from all no to all yes.
ASIA = {
    "asia": ([], [0.01]),
    "smoker": ([], [0.5]),
    "tuberculosis": (["asia"], [0.01, 0.05]),
    "cancer": (["smoker"], [0.01, 0.1]),
    "bronchitis": (["smoker"], [0.3, 0.6]),
    "either": (["tuberculosis", "cancer"], [0, 1, 1, 1]),
    "X-ray": (["either"], [0.05, 0.98]),
    "dyspnoea": (["either", "bronchitis"], [0.1, 0.8, 0.7, 0.9]),
}


def binary(nodes):
    return Network(
        [
            (name, parents, np.reshape([(1 - p, p) for p in yes], [2] * (len(parents) + 1)))
            for name, (parents, yes) in nodes.items()
        ]
    )


def tangle(count):
    """Nodes of one to four states, with up to three parents each, and one apart from the rest."""
    rng, tables = np.random.default_rng(0), [(MARKUP, [], [1], [MARKUP])]
    for n in range(1, count):
        parents = [tables[k] for k in rng.permutation(n - 1)[: rng.integers(1, 4)]] if n < count - 1 else []
        states = ["low", MARKUP, "high", "x" * 40][: rng.integers(2, 5)]
        values = rng.dirichlet(np.ones(len(states)), [len(parent[3]) for parent in parents])
        tables.append((f"node {n}", [parent[0] for parent in parents], values, states))
    return Network(tables)


def card(page, name):
    return page.get_by_role("group", name=name, exact=True)


def rows(page, selector, script="each.textContent"):
    """By the name of each node, something of each of its states."""
    read = f"[...node.querySelectorAll('{selector}')].map(each => {script})"
    return dict(page.locator(".node").evaluate_all(f"all => all.map(node => [node.ariaLabel, {read}])"))


def paths(page):
    return [text.strip() for text in page.locator("#paths li:visible").all_text_contents()]


@pytest.mark.parametrize(
    ("network", "width", "clicks"),
    [
        (Network.load(CLINIC.with_name("sprinkler.toml")), 1920, 10),
        (binary(ASIA), 390, 14),
        (tangle(30), 360, 6),
    ],
    ids=["sprinkler", "asia", "tangle"],
)
def test_any_network_has_pythons_numbers_beside_the_last_ones(page, tmp_path, network, width, clicks):
    page.set_viewport_size({"width": width, "height": 800})
    show(page, network, tmp_path)
    rng, seen, before = random.Random(0), {}, network.posterior()
    graph = nx.DiGraph((parent, table.variable) for table in network.tables for parent in table.parents)
    for name in rng.choices([*network.states], k=clicks):
        state = rng.choice(network.states[name])
        card(page, name).locator(".chance").nth(network.states[name].index(state)).dispatch_event("click")
        seen[name] = None if seen.get(name) == state else state
        try:
            now = network.given(seen)
        except InputError:
            assert "cannot be" in page.text_content("#news")
            continue
        found, was = rows(page, "data", "parseFloat(each.value)"), rows(page, ".was")
        starred = rows(page, ".best .label")
        for node, posterior in now.posterior().items():
            assert found[node] == pytest.approx([*posterior.values()], abs=1e-8)
            assert starred[node] == [now.most_probable()[node]]
            if node in before:
                earlier = [float(re.split("[ >]", text)[-1]) for text in was[node]]
                assert earlier == pytest.approx([*before[node].values()], abs=1e-3)
        for first, last, rest in re.findall(
            r"Blocked: (.*?) [→←] .* [→←] (.*?)\. (.*)", "\n".join(paths(page))
        ):
            assert ("independent" in rest) == nx.is_d_separator(graph, first, last, now.seen.keys() & graph)
        before = now.posterior()

    boxes = {name: card(page, name).bounding_box() for name in network.states}
    assert all(
        boxes[parent]["y"] + boxes[parent]["height"] < boxes[child]["y"] for parent, child in graph.edges
    )
    for one, other in itertools.combinations(boxes.values(), 2):
        assert one["y"] != other["y"] or abs(one["x"] - other["x"]) >= min(one["width"], other["width"])
    assert page.locator("#arrows .head").count() == len(graph.edges)
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.locator("img").count() == 0 and not re.search("NaN|undefined", page.inner_html("main"))


def test_a_click_names_the_paths_that_it_opened_or_blocked(page, tmp_path):
    show(page, binary(ASIA), tmp_path)
    click(page, "X-ray")
    assert paths(page) == ["Opened: tuberculosis → either ← cancer."]
    assert page.locator("#arrows .opened").count() == 2
    click(page, "X-ray")
    assert paths(page) == ["None was opened or blocked."]
    click(page, "smoker")
    assert paths(page) == ["Blocked: cancer ← smoker → bronchitis. Its ends are now independent."]
    page.click("#forget")
    click(page, "dyspnoea")
    click(page, "smoker")
    assert paths(page) == ["Blocked: cancer ← smoker → bronchitis. Another path still joins its ends."]


@pytest.mark.parametrize(
    ("table", "verdict"),
    [
        ([0.1, 0.5, 0.6, 0.8], "“a” explains “b” away."),
        ([0.1, 0.3, 0.2, 0.6], "“a” leaves “b” alone."),
        ([0.1, 0.2, 0.3, 0.9], "“a” makes “b” more likely."),
    ],
)
def test_the_four_numbers_of_the_table_decide_what_one_cause_does_to_another(page, tmp_path, table, verdict):
    show(page, binary({"a": ([], [0.3]), "b": ([], [0.5]), "effect": (["a", "b"], table)}), tmp_path)
    assert page.is_hidden("#pair")
    click(page, "effect")
    click(page, "a")
    assert page.text_content("#pair .verdict") == verdict and page.text_content("#news").endswith(verdict)
    assert [*map(float, page.locator("#pair tbody td").all_text_contents())] == table
    without, within = (table[n + 1] / (table[n] + table[n + 1]) for n in (0, 2))
    assert re.search(
        f"{without:.3f} if “a = no”, and {within:.3f} if “a = yes”.$", page.text_content("[data-shows=whole]")
    )


def test_a_third_cause_can_be_chosen_and_another_path_can_overrule_the_table(page, tmp_path):
    table = [0.1, 0.2, 0.5, 0.3, 0.6, 0.4, 0.8, 0.9]
    nodes = {"a": ([], [0.3]), "b": (["a"], [0.1, 0.9]), "c": ([], [0.1]), "effect": (["a", "b", "c"], table)}
    show(page, binary(nodes).given(effect=True), tmp_path)
    page.get_by_label("first cause").select_option(label="a")
    page.get_by_label("second cause").select_option(label="b")
    assert "explains" in page.text_content("#pair .verdict") and "overrule" in page.text_content("#pair")
    page.get_by_label("with c").select_option(label="yes")
    assert [*map(float, page.locator("#pair tbody td").all_text_contents())] == table[1::2]


def test_a_chain_keeps_its_link_and_its_page_needs_no_compiler_and_no_solver(tmp_path):
    (tmp_path / "n.uai").write_text("BAYES 3 2 2 2 3 1 0 2 0 1 2 1 2  2 0.5 0.5" + " 4 0.9 0.1 0.2 0.8" * 2)
    code = "import sys, vparse; vparse.write_lesson('.', 'n.uai'); print(*sys.modules)"
    run = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    assert not {"numba", "cvxpy", "scipy"} & {*run.stdout.split()}
    assert (tmp_path / "lesson.html").read_text(encoding="utf-8").count('role="group"') == 3


def test_a_network_past_30_nodes_is_refused_with_the_limit(tmp_path):
    with pytest.raises(InputError, match=r"31 nodes.* or else 30 nodes"):
        vparse.write_lesson(tmp_path, tangle(31))


def test_the_example_in_the_docs_runs(tmp_path, monkeypatch):
    text = (Path(__file__).parents[3] / "docs/guides/teaching.md").read_text(encoding="utf-8")
    blocks = dict(re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL))
    monkeypatch.chdir(tmp_path)
    Path("alarm.toml").write_text(blocks["toml"])
    exec(blocks["python"], {})
    assert "small quake" in Path("page/lesson.html").read_text(encoding="utf-8")
