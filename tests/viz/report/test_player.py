"""The player and the lists, on made-up results whose every frame is known."""

import io
import json

import numpy as np
import pytest
from PIL import Image

import vparse
from vparse.io.video.writing import write_video

FIRST, FRAMES = 101, 60


def scores(length, *bumps):
    """Scores of 0.5, but for bumps of (first index, last index, score)."""
    values = np.full(length, 0.5)
    for first, last, score in bumps:
        values[first : last + 1] = score
    return values


def film(folder):
    """A video whose grey level is four times the frame's index."""
    write_video(
        folder / "video.mp4", (np.full((48, 64), 4 * n, np.uint8) for n in range(FRAMES)), 25, quality=5
    )


def index_in(picture):
    image = np.asarray(Image.open(io.BytesIO(picture)).convert("L"))
    return round(np.median(image) / 4)


def on_screen(page):
    """The frame that is painted. On a busy machine, painting follows the end of a seek by up to a second."""
    page.wait_for_function("video.currentTime > 0 && video.readyState >= 2 && !video.seeking")
    for _ in range(20):
        if (frame := FIRST + index_in(page.locator("#video").screenshot())) == playhead(page):
            break
        page.wait_for_timeout(200)
    return frame


def playhead(page):
    return int(page.get_attribute("#timeline", "aria-valuenow"))


@pytest.fixture
def run(made_up):
    """Two clips that begin at frame 101, with events at 111-115 and 151-155 of a, and 131-133 of b."""
    clips = {"a": scores(FRAMES, (10, 14, 2), (50, 54, 4)), "b #1?": scores(FRAMES, (30, 32, 3))}
    folder = made_up(clips, {"place": 0.1, "speed": 0.6, "shape": 0.3}, FIRST)
    for name in clips:
        film(folder / name)
    return folder


def test_events_are_ranked_across_clips_and_each_seeks_to_its_very_frame(page, run):
    page.goto(vparse.write_report(run).as_uri())
    cards = page.locator("#events .card").all()
    for card, (clip, frame) in zip(cards, [("a", 153), ("b #1?", 132), ("a", 113)], strict=True):
        card.locator(".thumbnail").press("Enter")
        assert (page.input_value("#clip"), playhead(page), on_screen(page)) == (clip, frame, frame)
        assert FIRST + index_in((run / card.locator("img").get_attribute("src")).read_bytes()) == frame


def test_the_timeline_seeks_by_keyboard_and_pointer_and_a_played_event_stops_at_its_end(page, run):
    page.goto(vparse.write_report(run).as_uri())
    timeline = page.get_by_role("slider")
    for key, frame in ("Home", 101), ("ArrowLeft", 101), ("Shift+ArrowRight", 111), ("ArrowRight", 112):
        timeline.press(key)
        assert playhead(page) == frame
    assert page.inner_text("#readout") == "frame 112 · score 2.00 · alarm"
    timeline.press("End")
    assert playhead(page) == 160
    timeline.click()
    assert on_screen(page) == playhead(page) == pytest.approx(130, abs=2)

    page.locator("#events .card").nth(1).get_by_role("button", name="Play", exact=True).click()
    page.wait_for_function("video.paused && timeline.ariaValueNow > 132")
    assert playhead(page) == 133


def test_names_that_look_like_markup_stay_text(page, made_up):
    name, term = "<script>throw 1<!--'", "</script><img src=x>$^$"
    folder = made_up({name: scores(FRAMES, (5, 9, 2)), "<b>": scores(FRAMES)}, {term: 1})
    film(folder / name)
    index = json.loads((folder / "run.json").read_text())
    index["scene"]["model"] = term
    index["clips"]["<i>"] = {"state": "failed", "error": term}
    (folder / "run.json").write_text(json.dumps(index))
    page.goto(vparse.write_report(folder).as_uri())
    page.wait_for_function("video.readyState >= 2")
    assert page.locator("#clip option").all_inner_texts() == [name, "<b>"]
    assert page.inner_text("#events dt") == page.locator(".facts dd").nth(1).inner_text() == term
    assert page.inner_text("#unfinished li") == f"<i>: {term}"
    page.locator(".overview button").nth(1).click()
    assert "clip <b> was handed over in memory" in page.inner_text("#no-video")


def test_among_36_clips_one_is_found_and_its_events_are_listed_alone(page, made_up):
    clips = {f"Test{n:03}": scores(200, (n, n + 4, 2 + n), (150, 160, 1.5)) for n in range(1, 37)}
    page.goto(vparse.write_report(made_up(clips)).as_uri())
    shown = page.locator("#events .card:visible")
    assert shown.count() == 4
    page.locator("#watch .more").click()
    assert shown.count() == 12
    page.locator(".overview button", has_text="Test009").click()
    page.check("#own")
    assert [text.split(" · ")[:2] for text in shown.locator(".where").all_inner_texts()] == [
        ["Test009", "frames 10–14"],
        ["Test009", "frames 151–161"],
    ]
    assert playhead(page) == 10


def test_an_hour_keeps_a_single_frames_peak_and_gets_a_close_up(page, made_up):
    values = scores(90_000, *((n, n + 20, 1.2) for n in range(100, 90_000, 300)), (77_777, 77_777, 9))
    path = vparse.write_report(made_up({"hour": values}))
    assert path.stat().st_size < 2**21
    page.goto(path.as_uri())
    assert page.inner_text("h1") == "301 abnormal events in hour"
    assert page.locator("#events .where").first.inner_text() == "frame 77778 · 51:51"
    page.locator("#closeup").click()
    assert abs(playhead(page) - 77_778) < 30
    page.get_by_role("slider").press("Home")
    picture = np.asarray(Image.open(io.BytesIO(page.locator("#timeline").screenshot())).convert("RGB"), int)
    red, _, blue = picture[len(picture) // 5].T
    assert np.flatnonzero(blue - red > 40).mean() / len(red) == pytest.approx(77_778 / 90_000, abs=0.02)
