import random
import re
from pathlib import Path

import numpy as np
import pytest

import vparse
from vparse import Evidence, InputError, models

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
    page.locator(".node", has=page.get_by_text(name, exact=True)).click()


def chances(page, kind="cause"):
    return page.locator(f".{kind}-node data").evaluate_all("all => all.map(each => parseFloat(each.value))")


def check(page, evidence):
    problem = models.alarm().compile(evidence)
    assert chances(page) == pytest.approx(problem.marginals()[:, 0], abs=1e-6)
    parse = [[text == "MAP on"] for text in page.locator(".parse").all_text_contents()]
    assert problem.energy(np.array(parse, float)) == pytest.approx(problem.solve("exact").energy, abs=1e-6)


@pytest.mark.parametrize("width", [1280, 390])
def test_each_click_gives_pythons_posteriors_and_parse(page, tmp_path, width):
    page.set_viewport_size({"width": width, "height": 800})
    show(page, GARDEN, tmp_path)
    evidence, names = GARDEN, [name for name in GARDEN.names + GARDEN.pixel_names if name != "sprinkler"]
    for name in random.Random(width).choices(names, k=20):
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


def test_what_is_certain_is_exact_on_the_page_of_a_bif_file(page, tmp_path):
    strengths = {"veto": {"a": 1}, "only": {"b": 1e-9}, **{f"e{n}": {"a": 0.9} for n in range(8)}}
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


def test_the_example_in_the_docs_runs(tmp_path, monkeypatch):
    text = (Path(__file__).parents[3] / "docs/guides/teaching.md").read_text(encoding="utf-8")
    blocks = dict(re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL))
    monkeypatch.chdir(tmp_path)
    Path("alarm.toml").write_text(blocks["toml"])
    exec(blocks["python"], {})
    assert "small quake" in Path("page/lesson.html").read_text(encoding="utf-8")
