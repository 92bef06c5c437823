"""The player and the lists, on made-up results whose every frame is known."""

import io
import json
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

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


def hurry(page):
    """Play faster than in real time."""
    page.evaluate("video.playbackRate = video.defaultPlaybackRate = 4")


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

    hurry(page)
    page.locator("#events .card").nth(1).get_by_role("button", name="Play", exact=True).click()
    page.wait_for_function("video.paused && timeline.ariaValueNow > 132")
    assert playhead(page) == 133


@pytest.fixture
def served(run, tab):
    """The folder's address on Python's own server, which sends no parts of files."""
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=run)) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        tab.servers.append(f"http://127.0.0.1:{server.server_port}/")
        yield tab.servers[-1]
        server.shutdown()


def test_the_video_seeks_and_plays_from_a_server_without_ranges(served, page, run):
    page.goto(served + vparse.write_report(run).name)
    for card, frame in zip(page.locator("#events .card").all(), [153, 132, 113], strict=True):
        card.locator(".thumbnail").click()
        assert (playhead(page), on_screen(page)) == (frame, frame)
    hurry(page)
    page.locator("#events .card").nth(1).get_by_role("button", name="Play", exact=True).click()
    page.wait_for_function("video.paused && timeline.ariaValueNow == 133")


def test_the_keys_work_before_any_click_and_after_one_but_leave_other_controls_alone(page, run):
    page.goto(vparse.write_report(run).as_uri())
    for key, frame in ("ArrowLeft", 152), ("Shift+ArrowLeft", 142), ("ArrowRight", 143), ("ArrowDown", 143):
        page.keyboard.press(key)
        assert playhead(page) == frame
    page.keyboard.press("Space")
    page.wait_for_function("timeline.ariaValueNow > 143")
    page.locator("#events .thumbnail").nth(2).click()
    page.keyboard.press("Space")
    page.wait_for_function("timeline.ariaValueNow > 113")
    page.locator("#events summary").first.press("ArrowLeft")
    frame = playhead(page)
    page.keyboard.press("Space")
    assert page.evaluate("[video.paused, document.querySelector('#events details').open]") == [True, True]
    assert playhead(page) == frame


def test_an_event_is_played_from_a_second_or_two_before_it_as_far_as_the_clip_allows(page, run):
    page.goto(vparse.write_report(run).as_uri())
    press = "button => (button.click(), +timeline.ariaValueNow)"
    late, _, early = (button.evaluate(press) for button in page.locator("[data-play]").all())
    assert 1 <= (151 - late) / 25 <= 2
    assert early == FIRST


def test_a_watched_event_is_pictured_and_played_from_its_own_video(page, made_up):
    folder = made_up({"gate": scores(200, (50, 54, 2))}, first=FIRST)
    (events := folder / "gate/events").mkdir()
    film(events)
    (events / "video.mp4").rename(events / "frame000151.mp4")  # it begins two seconds before, at 101
    page.goto(vparse.write_report(folder).as_uri())
    assert playhead(page) == on_screen(page) == 153
    assert FIRST + index_in((folder / page.get_attribute("#events img", "src")).read_bytes()) == 153
    page.get_by_role("slider").press("End")
    assert "watch keeps only the events" in page.inner_text("#no-video")
    hurry(page)
    page.locator("[data-play]").click()
    page.wait_for_function("!video.hidden && video.paused && timeline.ariaValueNow == 155")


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
