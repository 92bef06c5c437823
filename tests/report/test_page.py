"""The report of a real run, in a browser."""

import csv
import shutil

import pytest

import vparse

CHOSEN = 7


@pytest.fixture(scope="module")
def report(tmp_path_factory, detected, walkway):
    """Written in one place and opened in another, as a copied folder is."""
    folder = tmp_path_factory.mktemp("page")
    shutil.copytree(detected.directory, folder / "here")
    path = vparse.write_report(folder / "here", walkway / "Test", frame=CHOSEN)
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
    assert page.locator(".note").count() == 0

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


def test_the_page_quotes_the_evaluation_and_what_was_verified(report, detected, walkway):
    text, check = report.read_text(), detected.verified[0]
    assert f"<dd>{vparse.evaluate_run(detected.directory, walkway / 'Test').frame_auc:.1f}%</dd>" in text
    assert f"<td>{check['where']}</td>" in text
    assert f"{check['witness_energy']:.6f}" in text
