"""The report of a real run, in a browser."""

import csv
import json
import math
import re
import shutil

import pytest

import vparse
from vparse.viz.report.exhibits import EFFORT

CHOSEN = 7


@pytest.fixture(scope="module")
def report(tmp_path_factory, detected, walkway):
    """Written in one place and opened in another, as a copied folder is. A worker finds its rivals."""
    folder = tmp_path_factory.mktemp("page")
    shutil.copytree(detected.directory, folder / "here")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("vparse.viz.report.page.MOST_EXHIBITS", 1)
        path = vparse.write_report(folder / "here", walkway / "Test", frame=CHOSEN, jobs=2)
    return (folder / "here").rename(folder / "there") / path.name


@pytest.fixture
def page(page, report):
    page.goto(report.as_uri())
    page.wait_for_function("video.readyState >= 2 && !video.seeking")
    return page


@pytest.fixture(scope="module")
def events(report):
    with (report.parent / "Test001" / "events.csv").open() as file:
        return sorted(csv.DictReader(file), key=lambda row: -float(row["score"]))


def test_the_video_made_from_the_source_plays_and_a_click_on_an_event_seeks_it(page, events, detected):
    assert page.evaluate("video.duration") == pytest.approx(120 / detected.clips["Test001"].rate)
    page.get_by_role("slider").press("Home")
    page.locator("#play").click()
    page.wait_for_function("timeline.ariaValueNow > 3")
    assert page.evaluate("video.currentTime") > 0.1

    page.get_by_role("slider").press("Home")
    page.locator("#events .reason").first.click()
    frame = 1 + int(page.evaluate("video.currentTime") * detected.clips["Test001"].rate)
    assert 1 < int(events[0]["first"]) <= frame <= int(events[0]["last"])
    assert f"frame {frame} " in page.inner_text("#readout")


def test_the_page_holds_every_figure_and_reason_in_a_narrow_window(page, events, scene, detected):
    page.set_viewport_size({"width": 360, "height": 700})
    names = page.locator("main img").evaluate_all(
        "images => Promise.all(images.map(i => (i.loading = 'eager', i.decode().then(() => i.alt))))"
    )
    assert {"Objective", "Gap", "Shape prototypes", "Learning", "Frame ROC", "Pixel ROC"} <= set(names)
    assert {"Location density", "Velocity density"} <= set(names)
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    assert page.locator(".note:not(.rivalry *, #camera)").count() == 0
    assert page.locator("#verified td").evaluate_all(
        "all => all.every(each => each.getBoundingClientRect().right <= 360)"
    )

    card, reason = page.locator("#events .card").first, events[0]["reason"]
    assert card.locator("img").count() == 1
    assert scene.model.terms[reason].reason in card.locator(".reason").inner_text()
    terms = card.locator("dt").all_text_contents()
    assert terms[0] == reason
    assert sorted(terms) == sorted(detected.clips["Test001"].terms)


def test_the_stages_open_on_the_chosen_frame_and_are_browsed_from_the_keyboard(page):
    stages = page.locator("#stages figure:visible")
    assert stages.locator("b").all_inner_texts() == [
        *("Source", "Foreground probability", "Candidates", "Tubes"),
        *("Selected hypotheses", "Pixel abnormality"),
    ]
    assert f"Frame {CHOSEN}," in stages.first.inner_text()
    card = page.locator("#events .card").first
    card.get_by_role("link", name="Stages").press("Enter")
    assert f"Frame {card.get_attribute('data-frame')}," in stages.first.inner_text()
    assert "Event 1" in page.inner_text("#solver label:has(:checked)")
    page.locator("#stages input:checked").press("ArrowLeft")
    assert f"Frame {CHOSEN}," in stages.first.inner_text()

    stages.locator("a").first.press("Enter")
    page.keyboard.press("ArrowRight")
    assert page.inner_text("#viewer b") == "Foreground probability"
    page.keyboard.press("Escape")
    assert page.is_hidden("#viewer")


@pytest.mark.slow
def test_the_page_quotes_the_evaluation_and_what_was_verified(report, detected, walkway):
    text, check = report.read_text(), detected.verified[0]
    assert f"<dd>{vparse.evaluate_run(detected.directory, walkway / 'Test').frame_auc:.1f}%</dd>" in text
    assert f"<td>{check['where']}</td>" in text
    assert f"{check['witness_energy']:.6f}" in text


def test_a_card_states_the_probability_of_its_event(page, report, scene):
    lines = (report.parent / "Test001/events.jsonl").read_text().splitlines()
    top = max(map(json.loads, lines), key=lambda line: line["score"])
    frames = vparse.read_run(report.parent).clips["Test001"].frames()[top["first"] - 1 : top["last"]]
    ratio, prior = math.exp(min(top["score"], max(row.score for row in frames)) / 2) / 2, 0.01
    card = page.locator("#events .card").first
    chance = 100 * prior * ratio / (prior * ratio + 1 - prior)
    assert value(card.locator(".chance").inner_text()) == pytest.approx(chance, abs=1)
    assert card.locator(".reason b").inner_text() == top["description"]
    assert "1 object in 100 " in page.inner_text("#prior")


def test_each_check_has_its_tolerance_and_a_verdict(page, detected, scene):
    row, check = page.locator("#verified tbody tr").first, detected.verified[0]
    tolerance = float(row.locator('[data-label="Tolerance"]').inner_text())
    assert tolerance == pytest.approx(scene.settings["parse.tol"] * abs(check["energy"]), rel=0.05)
    assert row.locator('[data-label="Verdict"]').inner_text() == "✓ agrees"


@pytest.mark.parametrize("has_clipboard", [True, False])
def test_a_button_copies_the_update_command(page, has_clipboard):
    if not has_clipboard:  # as on a page from another machine, by http
        page.evaluate("delete Navigator.prototype.clipboard")
    page.evaluate("document.body.append(Object.assign(document.createElement('textarea'), {id: 'shell'}))")
    page.fill("#shell", "something else")
    page.press("#shell", "ControlOrMeta+a")
    page.press("#shell", "ControlOrMeta+x")
    remedy = page.locator(".remedy").first
    remedy.locator("summary").click()
    remedy.get_by_role("button", name="Copy").click()
    remedy.get_by_role("button", name="Copied").wait_for()
    page.press("#shell", "ControlOrMeta+v")
    assert page.input_value("#shell") == remedy.locator("> code").inner_text()
    assert page.input_value("#shell").startswith("vparse update ")


# The pairs of texts that are written over each other.
OVERLAPS = """() => {
  const lines = [], walker = document.createTreeWalker(document.querySelector("main"), NodeFilter.SHOW_TEXT);
  for (let text; (text = walker.nextNode()); ) {
    const holder = text.parentElement, range = new Range();
    if (!text.data.trim() || !holder.checkVisibility() || holder.closest("svg, select")) continue;
    range.selectNodeContents(text);
    for (const box of range.getClientRects()) lines.push([text, box]);
  }
  const meet = (a, b) =>
    Math.min(a.right, b.right) - Math.max(a.left, b.left) > 1 &&
    Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top) > 4;
  return lines.flatMap(([one, a]) =>
    lines.filter(([other, b]) => one !== other && meet(a, b)).map(([other]) => [one.data, other.data]));
}"""


def test_nothing_overlaps_or_sticks_out_at_any_width(page):
    page.locator("details").evaluate_all("all => all.forEach(each => (each.open = true))")
    for width in 320, 390, 980, 1160, 1280, 1920:
        page.set_viewport_size({"width": width, "height": 720})
        assert (width, page.evaluate(OVERLAPS)) == (width, [])
        assert page.evaluate("document.documentElement.scrollWidth") == width


@pytest.fixture(scope="module")
def parsed(scene, walkway):
    parse = scene.parse(scene.window(walkway / "Test", CHOSEN))
    return parse, parse.problem.posterior(effort=EFFORT)


def table(form, name):
    rows = form.locator(f'[data-part="{name}"] tbody tr').all()
    return {row[0]: row[1:] for row in (each.locator("td").all_text_contents() for each in rows)}


def value(text):
    return float(re.search(r"-?[\d.]+", text.replace("−", "-"))[0])


@pytest.mark.parametrize("width", [1280, 390])
def test_a_click_on_a_rejected_hypothesis_shows_what_python_says_of_it(page, parsed, width):
    (parse, posterior), form, rivalled = parsed, page.locator(".rivalry:visible"), 0
    page.set_viewport_size({"width": width, "height": 800})
    for box in form.locator("rect.rejected").all()[::15]:
        wanted, menu = box.get_attribute("data-number"), form.get_by_label("Rejected hypothesis")
        box.scroll_into_view_if_needed()
        x, y, across, down = box.bounding_box().values()
        for _ in range(60):  # each click at one place goes on to the next box there
            page.mouse.click(x + across / 2, y + down / 2)
            if menu.input_value() == wanted:
                break
        why = parse.why(int(wanted))
        assert not why.on
        assert form.locator('[data-part="verdict"]').inner_text().startswith(f"Hypothesis {wanted} ")
        terms = {name: value(cells[0]) for name, cells in table(form, "terms").items()}
        assert terms == pytest.approx(why.terms, abs=0.06)
        rivals = {int(h): cells for h, cells in table(form, "rivals").items()}
        assert {h: value(cells[0]) for h, cells in rivals.items()} == pytest.approx(
            why.explained_away_by, abs=0.06
        )
        drawn = form.locator('[data-part="close"] rect.rival').evaluate_all(
            "all => all.map(r => +r.dataset.number)"
        )
        assert drawn == list(rivals)
        chances = {h: cells[1] for h, cells in rivals.items()}
        for h, text in (
            chances | {int(wanted): form.locator('[data-part="posterior"]').inner_text()}
        ).items():
            assert value(text) == pytest.approx(posterior[h], abs=0.0101)
            assert text.endswith("?") != posterior.settled[h]
        rivalled += bool(rivals)
    assert rivalled
    assert page.evaluate("document.documentElement.scrollWidth") == width


def test_a_posterior_that_has_not_settled_is_marked_and_the_keyboard_goes_round(page, report):
    text = re.sub(r'"settled":[^]]*', lambda found: found[0].replace("true", "false"), report.read_text())
    (unsure := report.with_name("unsure.html")).write_text(text)
    page.goto(unsure.as_uri())
    form = page.locator(".rivalry:visible")
    assert form.locator('[data-part="posterior"]').inner_text().endswith("?")
    assert "--effort" in form.locator(".note:visible").inner_text()
    form.get_by_label("Rejected hypothesis").select_option(index=0)
    form.get_by_label("The hypothesis to the left").press("Enter")
    last = form.locator('[name="hypothesis"] option').last.get_attribute("value")
    assert form.locator("rect.chosen").first.get_attribute("data-number") == last
