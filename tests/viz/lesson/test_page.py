import itertools
import math
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import vparse
from vparse.synthetic import Walkway
from vparse.vision import geometry
from vparse.viz.lesson import parts

STRENGTHS = {"top": (0, 0.9, 0), "middle": (0.9, 0.7, 0.7), "bottom": (0, 0, 0.9)}  # yellow, red, blue


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    """The folder given to `vparse lesson`, and what the command printed."""
    folder = tmp_path_factory.mktemp("lesson") / "new"
    nothing_compiled = os.environ | {"NUMBA_CACHE_DIR": str(folder.parent / "numba")}
    command = [sys.executable, "-m", "vparse", "lesson", "-o", folder]
    run = subprocess.run(command, env=nothing_compiled, capture_output=True, text=True, check=True)
    assert "warning" not in run.stderr.lower()
    return folder, run.stdout


@pytest.fixture
def fresh(page, written):
    """The lesson as it opens, for a test that reads or changes more than a part of its own."""
    page.goto((written[0] / "lesson.html").as_uri())
    return page


@pytest.fixture
def lesson(tab, written):
    """The lesson, which stays open. No two of the tests that share it touch the same part."""
    if tab.url != (address := (written[0] / "lesson.html").as_uri()):
        tab.set_viewport_size({"width": 1280, "height": 900})
        tab.goto(address)
    yield tab
    assert tab.errors == []


def shown(page, part, name):
    return page.locator(f'#{part} [data-shows="{name}"]').text_content()


def number(page, part, name):
    return float(shown(page, part, name).replace("−", "-"))


def choose(page, part, **values):
    for name, value in values.items():
        page.check(f'#{part} [name="{name}"][value="{value}"]')


def slide(page, part, name, *keys):
    for key in keys:
        page.press(f'#{part} [name="{name}"]', key)


def joint(prior, leak, **seen):
    """The probability of each parse together with what was seen, by the noisy-OR's definition."""
    table = {}
    for parse in itertools.product((0, 1), repeat=3):
        table[parse] = math.prod(prior if on else 1 - prior for on in parse)
        for pixel, lit in seen.items():
            off = (1 - leak) * math.prod(1 - s * on for s, on in zip(STRENGTHS[pixel], parse, strict=True))
            table[parse] *= 1 - off if lit else off
    return table


def chance(table, h):
    return sum(p for parse, p in table.items() if parse[h]) / sum(table.values())


@pytest.mark.slow
def test_the_command_writes_one_file_and_prints_its_path(written):
    folder, output = written
    assert list(folder.iterdir()) == [Path(output.strip())]


@pytest.mark.slow
def test_the_lesson_compiles_only_the_two_loops_that_lay_out_the_crowd(written):
    kept = (written[0].parent / "numba").rglob("*.nbi")
    assert {path.name.split("-")[0] for path in kept} <= {"energy._count_blocks", "energy._transpose"}


def test_a_file_in_the_folders_place_is_refused(tmp_path):
    (tmp_path / "taken").touch()
    with pytest.raises(vparse.InputError, match="choose a writable folder"):
        vparse.write_lesson(tmp_path / "taken")


def test_the_earthquake_turns_the_posterior_and_the_parse_from_the_keyboard(lesson):
    def burglary():
        return shown(lesson, "alarm", "posterior burglary"), shown(lesson, "alarm", "parse burglary")

    def posterior(*quakes):
        def rings(b, q):
            return (0.99, 0.01)[b] * (0.99, 0.01)[q] * (1 - 0.999 * 0.05**b * 0.7**q)

        without, with_one = (sum(rings(b, q) for q in quakes) for b in (0, 1))
        return f"{with_one / (without + with_one):.3f}"

    lesson.focus('#alarm [name="alarm"]:checked')
    lesson.keyboard.press("ArrowRight")  # from "unobserved" round to "on"
    assert burglary() == (posterior(0, 1), "on")
    lesson.keyboard.press("Tab")
    lesson.keyboard.press("ArrowRight")
    assert burglary() == (posterior(1), "off")


def test_the_crowd_comes_before_the_relaxed_z_and_the_proof_comes_last(lesson):
    sections = lesson.locator("section").evaluate_all("all => all.map(each => [each.id, each.innerText])")
    assert [name for name, _ in sections[3:6] + sections[-2:]] == [
        "synergy",
        "crowd",
        "phi",
        "tight",
        "proof",
    ]
    assert not any("relax" in text.lower() for _, text in sections[:5])


def test_editing_the_four_numbers_reverses_explaining_away(lesson):
    for both, verdict in (0.488, "explains roadworks away"), (0.648, "leaves"), (0.7, "more likely"):
        lesson.fill("#synergy [name=p11]", str(both))
        assert verdict in shown(lesson, "synergy", "verdict")
        with_works, without = 0.3 * (0.7 * 0.36 + 0.3 * both), 0.7 * (0.7 * 0.2 + 0.3 * 0.36)
        true = [with_works / (with_works + without), 0.108 / 0.248, 0.3 * both / (0.3 * both + 0.252)]
        assert [shown(lesson, "synergy", f"chance {n}") for n in range(3)] == [f"{p:.3f}" for p in true]
    for typed in "", "2":
        lesson.fill("#synergy [name=p11]", typed)
        assert "from 0 to 1" in shown(lesson, "synergy", "reason")


def test_pixels_prior_and_leak_give_the_right_posterior_and_parse(lesson):
    def check(**seen):
        table = joint(number(lesson, "overlap", "prior"), number(lesson, "overlap", "leak"), **seen)
        best = max(table, key=table.get)
        for h, name in enumerate(("yellow", "red", "blue")):
            assert shown(lesson, "overlap", f"posterior {name}") == f"{chance(table, h):.3f}"
            assert shown(lesson, "overlap", f"parse {name}") == ("off", "on")[best[h]]

    choose(lesson, "overlap", middle=1)
    check(top=False, middle=True, bottom=False)
    choose(lesson, "overlap", top=1)
    check(top=True, middle=True, bottom=False)
    lesson.click('#overlap [data-pixel="bottom"]')
    check(top=True, middle=True)
    slide(lesson, "overlap", "prior", "ArrowLeft")
    slide(lesson, "overlap", "leak", "Home")
    assert (shown(lesson, "overlap", "prior"), shown(lesson, "overlap", "leak")) == ("0.1", "0.001")
    check(top=True, middle=True)


def test_only_the_shared_pixel_opens_the_path(lesson):
    def bars():
        return [shown(lesson, "separation", f"chance {n}") for n in (1, 2)]

    choose(lesson, "separation", top=1)
    assert (shown(lesson, "separation", "verdict"), bars()) == ("Blocked.", ["0.200", "0.200"])
    assert lesson.locator("#separation .open").count() == 0
    choose(lesson, "separation", middle=1)
    table = joint(0.2, 0.05, top=True, middle=True)
    halves = [{parse: p for parse, p in table.items() if parse[1] == red} for red in (0, 1)]
    assert bars() == [f"{chance(half, 0):.3f}" for half in halves]
    assert lesson.locator("#separation .open").count() == 1
    choose(lesson, "separation", middle=0)
    assert shown(lesson, "separation", "verdict") == "Open, yet independent."


def test_phi_and_its_cones_follow_the_formula(lesson):
    slide(lesson, "phi", "x", "PageUp")
    x = number(lesson, "phi", "x")
    assert shown(lesson, "phi", "before") == f"{-math.log(1 - math.exp(-x)):.3f}"
    assert shown(lesson, "phi", "after") == f"{-math.log(1 - math.exp(-x - 1)):.3f}"
    assert shown(lesson, "phi", "lit") == f"{1 - math.exp(-x):.3f}"
    assert lesson.text_content("#cones") == "6"
    conic, fast = map(float, re.findall(r"\d\.\d{6}", lesson.text_content("#phi")))
    assert conic == pytest.approx(fast, abs=2e-6)


def test_each_step_goes_against_the_gradient_and_is_projected(lesson):
    for _ in range(2):
        z, gradient = (number(lesson, "descent", f"{column} red") for column in ("z", "gradient"))
        lesson.click("#descent button:has-text('next')")
        assert number(lesson, "descent", "z red") == pytest.approx(min(z - 0.15 * gradient, 1), abs=2e-3)


def test_the_fractional_optimum_is_the_one_found_by_calculus(lesson):
    cost, weight, floor = math.log(9), -math.log(0.01), -math.log(0.99)
    assert shown(lesson, "fractional", "z") == f"{(math.log(1 + weight / cost) - floor) / weight:.3f}"
    assert shown(lesson, "fractional", "posterior") == f"{0.09901 / (0.09901 + 0.009):.3f}"
    slide(lesson, "fractional", "prior", "End")
    assert shown(lesson, "fractional", "z") == "1.000"


def test_in_the_crowd_two_hypotheses_explain_a_third_away(lesson):
    assert shown(lesson, "trio", "verdict") == "Yellow is explained away."
    assert lesson.locator("#trio td").all_text_contents()[:3] == ["?"] * 3
    choose(lesson, "trio", red=0, blue=0, ground="image")
    assert shown(lesson, "trio", "verdict") == "Yellow is needed."
    offered = lesson.locator("#stages .thin").count()
    choose(lesson, "stages", boxes="parse")
    assert 2 <= lesson.locator("#stages .kept").count() < offered / 2


def test_the_tight_bound_lies_between_the_plain_one_and_the_best_parse(lesson):
    for states in (0, 1, 0), (1, 1, 0), (1, 0, 1), (1, 1, 1):
        seen = dict(zip(STRENGTHS, states, strict=True))
        choose(lesson, "tight", **seen)
        plain, tight, best = (
            number(lesson, "tight", f"{kind} energy") for kind in ("plain", "tight", "parse")
        )
        assert best == pytest.approx(-math.log(max(joint(0.2, 0.05, **seen).values())), abs=5e-4)
        assert plain + 0.1 < tight <= best


def test_one_split_proves_the_ring(lesson):
    best = -math.log(0.95 * 0.1 * 0.1 * (1 - 0.099) ** 2 * (1 - 0.0099))  # red and blue
    assert shown(lesson, "ring", "verdict") == "Open."
    assert [number(lesson, "ring", f"z {name}") for name in ("yellow", "red", "blue")] == [0.5] * 3
    choose(lesson, "ring", yellow=0)
    assert (shown(lesson, "ring", "verdict"), shown(lesson, "ring", "bound")) == ("Closed.", f"{best:.3f}")
    choose(lesson, "ring", yellow=1)
    assert shown(lesson, "ring", "verdict") == "Closed."
    assert number(lesson, "ring", "bound") > best


def test_the_proof_of_the_crowd_narrows_what_the_relaxation_left(lesson):
    labels = [float(text) for text in lesson.locator("#proved text").all_text_contents()]
    assert any(0.05 < z < 0.95 for z in labels)
    plain, found, _, bound, proved, _ = map(float, lesson.locator(".bounds tbody td").all_text_contents())
    assert plain < bound == proved < found  # the text says that the first case closes
    choose(lesson, "proved", boxes="proved")
    assert 2 <= lesson.locator("#proved .kept").count() < len(labels)


def test_the_crowds_parse_has_each_person_once_and_is_the_one_that_prove_finds(monkeypatch):
    problems, energies = [], parts._energies
    monkeypatch.setattr(
        parts, "_energies", lambda problem, z: problems.append(problem) or energies(problem, z)
    )
    crowd = parts.crowd()
    best = problems[0].prove(within=1e-3)
    assert np.flatnonzero(best.choice >= 0).tolist() == crowd["selected"].tolist()
    assert crowd["energies"][1] == pytest.approx(best.energy)
    assert crowd["bounds"]["relaxed"] == pytest.approx(problems[0].solve().energy, rel=1e-5)
    people = Walkway().render(1, take=parts.TAKE).boxes[0]
    true = geometry.centred(np.array([(box.x, box.y, box.width, box.height) for box in people]))
    found = geometry.overlap(geometry.centred(crowd["boxes"][crowd["selected"]]), true)
    assert sorted(found.argmax(axis=1)) == [*range(len(people))]


@pytest.mark.parametrize("width", [1280, 390])
def test_an_answer_appears_only_after_a_guess_and_the_figure_follows(fresh, width):
    fresh.set_viewport_size({"width": width, "height": 800})
    truths = [
        f"it {verb}"
        for verb in ("stays", "rises", "falls", "rises", "falls", "falls", "stays", "rises", "rises", "falls")
    ]
    truths += ["none", "closed", "closed"]
    for question, truth in zip(fresh.locator(".guess").all(), truths, strict=True):
        outcome, guess = question.locator(".outcome"), question.locator("button").first
        assert outcome.is_hidden()
        guess.click()
        assert outcome.inner_text().startswith("Right." if guess.inner_text() == truth else f"No: {truth}.")
    assert shown(fresh, "alarm", "posterior burglary") == fresh.locator("#alarm .outcome b").last.inner_text()
    assert shown(fresh, "trio", "verdict") == "Yellow is needed."
    assert fresh.evaluate("document.documentElement.scrollWidth") <= width


def test_the_first_guess_stands(fresh):
    question = fresh.locator(".guess").first
    for option in "it falls", "it stays":
        question.get_by_role("button", name=option).click()
        assert question.locator(".mark").inner_text() == "No: it stays."
        assert question.locator("[aria-pressed=true]").all_inner_texts() == ["it falls"]


def test_all_three_runs_end_certified_with_yellow_off(fresh):
    ends = []
    for run in ("plain", "fast", "long"):
        choose(fresh, "descent", run=run)
        slide(fresh, "descent", "step", "End")
        assert shown(fresh, "descent", "z yellow") == "0.000"
        ends.append(number(fresh, "descent", "energy"))
        assert number(fresh, "descent", "gap") <= 1e-4 * ends[-1] + 5e-5
    assert max(ends) - min(ends) < 4e-4


def test_it_fits_a_phone_and_leaves_no_blank(fresh):
    fresh.set_viewport_size({"width": 360, "height": 700})
    assert fresh.evaluate("document.documentElement.scrollWidth") <= 360
    assert fresh.locator("[data-shows]:empty, [data-draws]:empty").count() == 0
    assert not re.search("NaN|undefined", re.sub('"data:[^"]*"', "", fresh.inner_html("main")))
    diagram = fresh.locator("picture img")
    natural, right = diagram.evaluate("i => i.decode().then(() => [i.naturalWidth, i.x + i.width])")
    assert right <= 360
    assert 0 < natural < 600  # pixels; a wider one would shrink past reading
