"""`watch` on live playlists."""

import threading
import time
from base64 import b64encode
from itertools import count, islice
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import vparse
from vparse.video import find_clips
from vparse.video.live import camera, connection, playlist, sources

RATE = 10


def numbered(length):
    """Pictures whose grey level tells their place."""
    return [np.full((48, 64, 3), 4 * n, np.uint8) for n in range(length)]


def places(frames):
    return [None if frame.damaged else round(frame.image.mean() / 4) for frame in frames]


def challenge(request, text):
    request.send_response(401)
    request.send_header("WWW-Authenticate", text)
    request.end_headers()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "name"), [("mpegts", "live.m3u8"), ("fmp4", "master.m3u8"), ("mpegts", "live.m3u8?token=1")]
)
def test_each_frame_comes_once_and_the_end_tag_ends_it(hls, web, feeds, caplog, kind, name):
    stream = hls(numbered(50), RATE, 1, kind)
    stream.published = 2
    feed = feeds(f"{web(stream)}/{name}")
    assert feed.connect()
    stream.finish()
    frames = list(feed.frames())
    assert places(frames) == list(range(50))
    assert [frame.time for frame in frames] == pytest.approx(np.arange(50) / RATE)
    assert (feed.lost, feed.connect(), caplog.messages) == (False, False, [])
    assert [name for name in stream.requests if name in stream.names] == stream.names


def test_the_alarms_of_a_playlist_that_ends_come_once(hls, web, watcher, walkway, detected):
    (clip,) = find_clips(walkway / "Test/Test001.mp4")
    stream = hls([frame.image for frame in clip.frames(colour=True)], round(clip.rate), 2)
    run = watcher(web(stream) + ".m3u8")
    while stream.names[0] not in stream.requests:
        assert run.process.poll() is None
        time.sleep(0.05)
    stream.finish()
    end = run.until(type="end")
    assert run.process.wait() == 0
    assert (end["frame"], end["skipped"]) == (120, 0)
    assert end["events"] == len(detected.clips["Test001"].events()) > 0
    assert not any("lost" in notice.get("states", ()) for notice in run.notices)


@pytest.mark.slow
def test_long_segments_are_not_skipped_by_a_reader_that_is_faster_than_real_time(
    hls, web, feeds, monkeypatch
):
    """Three segments come at once, and each frame takes a quarter of its time, far past the usual lag."""
    monkeypatch.setattr(connection, "LAG", 0.2)
    stream = hls(numbered(60), RATE, 2)
    stream.published = 3
    feed, frames = feeds(web(stream) + ".m3u8"), []
    assert feed.connect()
    stream.finish()
    for frame in feed.frames():
        frames.append(frame)
        time.sleep(0.25 / RATE)
    assert (places(frames), feed.skipped) == (list(range(60)), 0)


@pytest.mark.slow
def test_a_playlist_that_stops_growing_is_lost_until_there_is_new_video(hls, web, feeds, monkeypatch, caplog):
    monkeypatch.setattr(sources, "PLAYLIST_STALL", 2)
    monkeypatch.setattr(camera, "FIRST_DELAY", 0.1)
    stream = hls(numbered(40), RATE, 1)
    stream.published = 2
    feed = feeds(web(stream) + ".m3u8")
    assert feed.connect()
    before = list(feed.frames())
    assert (places(before), feed.lost) == (list(range(20)), True)
    threading.Timer(3, stream.finish).start()
    assert feed.connect()
    after = list(feed.frames())
    assert (places(after), after[0].number, after[0].resumed) == (list(range(20, 40)), 21, True)
    assert after[0].time - before[-1].time > 2.5  # 5 s have passed, and 2 s of them were filmed
    assert caplog.text.count("sent no video for 2 s") == 1


@pytest.mark.slow
def test_an_outage_that_the_timestamps_leave_out_is_in_the_times(hls, web, feeds):
    stream = hls(numbered(30), RATE, 1)
    stream.published = 2
    feed = feeds(web(stream) + ".m3u8")
    assert feed.connect()
    began = time.time()
    threading.Timer(5.5, stream.finish).start()
    frames = list(feed.frames())
    passed, clock = time.time() - began, [feed.time_of_day(each.number, each.time) for each in frames]
    assert (places(frames), feed.lost) == (list(range(30)), False)
    assert frames[29].time - frames[19].time == pytest.approx(passed, abs=1)
    assert (clock[29] - clock[19]).total_seconds() == pytest.approx(passed, abs=1)
    assert (clock[29] - clock[21]).total_seconds() == pytest.approx(0.8, abs=0.3)


def test_a_playlist_is_known_by_its_content_too(hls, web, feeds):
    stream = hls(numbered(30), RATE, 1)

    def answer(request, ended):
        if request.path.endswith(".ts"):
            return stream(request, ended)
        request.begin(Content_Type="application/vnd.apple.mpegurl")
        request.wfile.write(stream.playlist().encode())

    stream.finish()
    feed = feeds(web(answer))
    assert feed.connect()
    assert (places(feed.frames()), feed.connect()) == (list(range(30)), False)


def test_a_password_is_sent_when_it_is_asked_for(hls, web, feeds):
    stream = hls(numbered(20), RATE, 1)
    stream.finish()

    def answer(request, ended):
        if request.headers["Authorization"] == "Basic Z3VhcmQ6YUBi":  # guard:a@b
            return stream(request, ended)
        challenge(request, 'Basic realm="camera"')

    url = web(answer) + ".m3u8"
    feed = feeds(url.replace("//", "//guard:a%40b@"))
    assert feed.connect()
    assert places(islice(feed.frames(), 20)) == list(range(20))
    with pytest.raises(vparse.InputError, match="401"):
        feeds(url.replace("//", "//guard:wrong@")).connect()


def test_a_password_may_have_brackets_and_a_host_may_not(hls, web, feeds):
    stream = hls(numbered(20), RATE, 1)
    stream.finish()

    def answer(request, ended):
        if request.headers["Authorization"] != "Basic " + b64encode(b"guard:a[b]+c").decode():
            return challenge(request, 'Basic realm="camera"')
        if request.path == "/video":
            return stream(SimpleNamespace(path=stream.names[0], send=request.send), ended)
        stream(request, ended)

    url = web(answer).replace("//", "//guard:a[b]+c@")
    assert feeds(url + ".m3u8").connect()
    assert feeds(url).connect()  # which FFmpeg reads
    with pytest.raises(vparse.InputError, match="check its host"):
        feeds(url.replace("@", "@["))


def test_a_camera_with_digests_is_found_again_after_many_failures(hls, web, feeds, monkeypatch):
    monkeypatch.setattr(camera, "FIRST_DELAY", 0)
    stream, tries = hls(numbered(20), RATE, 1), count()
    stream.finish()

    def answer(request, ended):
        if not request.headers["Authorization"]:
            return challenge(request, 'Digest realm="camera", nonce="1", qop="auth"')
        request.send_error(503) if next(tries) < 8 else stream(request, ended)

    assert feeds(web(answer).replace("//", "//guard:secret@") + ".m3u8").connect()


def test_a_recording_that_lacks_a_segment_is_an_error(hls, web, feeds):
    stream = hls(numbered(50), RATE, 1)
    stream.finish()

    def answer(request, ended):
        request.send_error(404) if request.path.endswith(stream.names[3]) else stream(request, ended)

    feed = feeds(web(answer) + ".m3u8")
    assert feed.connect()
    assert places(feed.frames()) == list(range(30))
    with pytest.raises(vparse.InputError, match=r"broke off at frame 30 .*404"):
        feed.connect()


def test_a_playlist_cannot_name_a_file(web, feeds, transport, monkeypatch):
    monkeypatch.setattr(camera, "FIRST_CONTACT", 0)
    text = f"#EXTM3U\n#EXTINF:8,\n{transport.as_uri()}\n#EXT-X-ENDLIST"
    with pytest.raises(vparse.InputError, match="cannot read"):
        feeds(web(lambda request, _: request.send(text.encode())) + ".m3u8").connect()


TAGS = [
    "#EXT-X-MEDIA-SEQUENCE:",
    "#EXT-X-TARGETDURATION:",
    "#EXT-X-MAP:",
    "#EXT-X-BYTERANGE:",
    "#EXTINF:",
    "",
]
VALUES = ["", "7", "-1", "nan", "1e999", "5@2", "x@", 'URI="a"', 'URI="a",BYTERANGE="z"', "//[", "a.ts"]


@given(st.lists(st.tuples(st.sampled_from(TAGS), st.sampled_from(VALUES)).map("".join), max_size=5))
def test_any_playlist_is_read_or_refused(lines):
    try:
        listing = playlist.parse("\r\n".join(["\ufeff#EXTM3U", *lines]), "http://camera.invalid/a.m3u8")
    except vparse.InputError:
        return
    assert 0 < listing.seconds <= 600
    assert len(listing.segments) == sum(bool(line) and line[0] != "#" for line in lines)
