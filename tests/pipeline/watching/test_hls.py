"""`watch` on live playlists."""

import re
import shutil
import subprocess
import threading
from base64 import b64encode
from itertools import count, islice
from types import SimpleNamespace
from urllib.parse import unquote

import av
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import vparse
from vparse.io.video import live, sources
from vparse.io.video.finding import find_clips

RATE = 10


def numbered(length, first=0, shape=(48, 64, 3)):
    """Pictures whose grey level tells their place."""
    return [np.full(shape, 4 * n, np.uint8) for n in range(first, first + length)]


def places(frames):
    return [None if frame.damaged else round(frame.image.mean() / 4) for frame in frames]


def files(folder):
    """Serves a folder's files whole, whatever range is asked for."""
    return lambda request, _: request.send((folder / unquote(request.path.rpartition("/")[2])).read_bytes())


def whole(feed):
    """The frames of a source that ends, in one connection."""
    assert feed.connect()
    frames = list(feed.frames())
    assert not feed.connect()
    return frames


def challenge(request, text):
    request.send_response(401)
    request.send_header("WWW-Authenticate", text)
    request.end_headers()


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


@pytest.mark.slow
def test_the_alarms_of_a_playlist_that_ends_come_once(hls, web, scene, walkway, detected):
    (clip,) = find_clips(walkway / "Test/Test001.mp4")
    stream = hls([frame.image for frame in clip.frames(colour=True)], round(clip.rate), 2)

    def answer(request, ended):
        stream(request, ended)
        stream.finish()

    *notices, end = vparse.watch(scene, web(answer) + ".m3u8")
    assert (end["frame"], end["skipped"]) == (120, 0)
    assert end["events"] == len(detected.clips["Test001"].events()) > 0
    assert not any("lost" in notice.get("states", ()) for notice in notices)


def test_long_segments_are_not_skipped_by_a_reader_that_is_faster_than_real_time(hls, web, feeds, clock):
    """Three segments come at once, and each frame takes half its time, far past the usual lag."""
    stream = hls(numbered(60), 2, 10)
    stream.published = 3
    feed, frames = feeds(web(stream) + ".m3u8"), []
    assert feed.connect()
    stream.finish()
    for frame in feed.frames():
        frames.append(frame)
        clock.set(skip=0.25)
    assert (places(frames), feed.skipped) == (list(range(60)), 0)


def test_a_playlist_that_stops_growing_is_lost_until_there_is_new_video(hls, web, feeds, clock, caplog):
    stream = hls(numbered(40), RATE, 1)
    stream.published = 2
    feed = feeds(web(stream) + ".m3u8")
    assert feed.connect()
    frames = feed.frames()
    before = list(islice(frames, 12))  # so the second segment has come
    clock.set(skip=31)
    before += frames
    assert (places(before), feed.lost) == (list(range(20)), True)
    threading.Timer(0.7, stream.finish).start()  # the new connection finds nothing new at first
    assert feed.connect()
    after = list(feed.frames())
    assert (places(after), after[0].number, after[0].resumed) == (list(range(20, 40)), 21, True)
    assert after[0].time - before[-1].time > 29.5  # 32 s have passed, and 2 s of them were filmed
    assert caplog.text.count("sent no video for 30 s") == 1


def test_an_outage_that_the_timestamps_leave_out_is_in_the_times(hls, web, feeds, clock):
    stream = hls(numbered(30), RATE, 1)
    stream.published = 2
    feed = feeds(web(stream) + ".m3u8")
    assert feed.connect()
    began = clock.time()
    clock.set(skip=5.5)
    stream.finish()
    frames = list(feed.frames())
    passed, taken = clock.time() - began, [feed.time_of_day(each.number, each.time) for each in frames]
    assert (places(frames), feed.lost) == (list(range(30)), False)
    assert frames[29].time - frames[19].time == pytest.approx(passed, abs=1)
    assert (taken[29] - taken[19]).total_seconds() == pytest.approx(passed, abs=1)
    assert (taken[29] - taken[21]).total_seconds() == pytest.approx(0.8, abs=0.3)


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
    assert feeds(url).connect()  # which is no playlist
    with pytest.raises(vparse.InputError, match="check its host"):
        feeds(url.replace("@", "@["))


def test_a_camera_with_digests_is_found_again_after_many_failures(hls, web, feeds, monkeypatch):
    monkeypatch.setattr(live, "FIRST_DELAY", 0)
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
    monkeypatch.setattr(live, "FIRST_CONTACT", 0)
    text = f"#EXTM3U\n#EXTINF:8,\n{transport.as_uri()}\n#EXT-X-ENDLIST"
    with pytest.raises(vparse.InputError, match="cannot read"):
        feeds(web(lambda request, _: request.send(text.encode())) + ".m3u8").connect()


@pytest.mark.parametrize("kind", ["mpegts", "fmp4"])
@pytest.mark.parametrize(
    ("shape", "muxer"), [((48, 64, 3), {}), ((96, 128, 3), {"hls_fmp4_init_filename": "b.mp4"})]
)
def test_a_discontinuity_may_bring_a_new_clock_and_a_new_header(hls, web, feeds, kind, shape, muxer):
    before, after = hls(numbered(20), RATE, 1, kind), hls(numbered(20, 20, shape), RATE, 1, kind, **muxer)
    first, second = ((stream.folder / "part.m3u8").read_text() for stream in (before, after))
    second = second[re.search("#EXT-X-MAP|#EXTINF", second).start() :]
    second = re.sub(r"\w+\.(ts|m4s|mp4)", web(files(after.folder)) + r"/\g<0>", second)
    (before.folder / "both.m3u8").write_text(first.replace("#EXT-X-ENDLIST", "#EXT-X-DISCONTINUITY") + second)
    frames = whole(feeds(web(files(before.folder)) + "/both.m3u8"))
    assert places(frames) == list(range(40))
    assert [frame.time for frame in frames] == pytest.approx(np.arange(40) / RATE)


@pytest.mark.parametrize("kind", ["mpegts", "fmp4"])
@pytest.mark.parametrize("rounds", [1, 2])
def test_a_camera_may_start_again_under_the_same_names(hls, web, feeds, kind, rounds):
    before = hls(numbered(30) * rounds, RATE, 1, kind)
    after = hls(numbered(10, 30, (96, 128, 3)), RATE, 1, kind)
    before.published = len(before.names)
    after.finish()

    def answer(request, ended):
        (after if before.names[-1] in before.requests else before)(request, ended)

    frames = whole(feeds(web(answer) + ".m3u8"))
    assert places(frames) == list(range(40))
    assert [frame.time for frame in frames] == pytest.approx(np.arange(40) / RATE)


def test_a_cache_that_lags_repeats_no_frame(hls, web, feeds):
    stream, published = hls(numbered(40), RATE, 1), iter([3, 2, 3, 4])
    stream.ended = True

    def answer(request, ended):
        stream.published = next(published) if request.path.endswith(".m3u8") else stream.published
        stream(request, ended)

    assert places(whole(feeds(web(answer) + ".m3u8"))) == list(range(40))


def test_the_index_of_fragmented_mp4_does_not_grow(hls, web, feeds):
    stream = hls(numbered(50), RATE, 1, "fmp4")
    stream.finish()
    feed = feeds(web(stream) + ".m3u8")
    assert feed.connect()
    assert len(list(feed.frames())) == 50
    assert len(feed._connection.stream.index_entries) <= RATE


@pytest.mark.parametrize("kind", ["mpegts", "fmp4"])
def test_session_ids_in_the_names_repeat_no_frame(hls, web, feeds, kind):
    stream, sessions = hls(numbered(40), RATE, 1, kind), count(1)
    stream.ended = True

    def answer(request, ended):
        if not request.path.endswith(".m3u8"):
            return stream(SimpleNamespace(path=request.path.partition("_")[2], send=request.send), ended)
        stream.published = session = next(sessions)
        request.send(re.sub("part|init", rf"{session}_\g<0>", stream.playlist()).encode())

    assert places(whole(feeds(web(answer) + ".m3u8"))) == list(range(40))


def test_names_may_have_spaces_and_accents_and_tags_may_be_loose(hls, web, feeds):
    stream = hls(numbered(20), RATE, 1)
    stream.finish()
    for name in stream.names:
        (stream.folder / name).rename(stream.folder / f"entrée 1 {name}")
    text = stream.playlist().replace("part", "entrée 1 part")
    text = text.replace("DURATION:1", "DURATION:1.0\n#EXT-X-PROGRAM-DATE-TIME:Monday")
    (stream.folder / "a.m3u8").write_bytes(text.replace("\n", "\r\n").encode("utf-8-sig"))
    assert places(whole(feeds(web(files(stream.folder)) + "/a.m3u8"))) == list(range(20))


@pytest.mark.parametrize("stated", ["", ",RESOLUTION=64x48"])
def test_a_variant_of_sound_alone_is_passed_over(hls, web, feeds, stated):
    folder = hls(numbered(20), RATE, 1).folder
    with av.open(str(folder / "sound.m3u8"), "w", "hls") as output:
        sound = output.add_stream("aac", 8000, layout="mono")
        frame = av.AudioFrame.from_ndarray(np.zeros((1, 8000), np.float32), "fltp", "mono")
        frame.sample_rate = 8000
        output.mux([*sound.encode(frame), *sound.encode(None)])
    variant = "#EXT-X-STREAM-INF:BANDWIDTH=1"
    (folder / "all.m3u8").write_text(f"#EXTM3U\n{variant}\nsound.m3u8\n{variant}{stated}\npart.m3u8\n")
    assert places(whole(feeds(web(files(folder)) + "/all.m3u8"))) == list(range(20))


@pytest.mark.parametrize("kind", ["mpegts", "fmp4"])
def test_segments_may_be_ranges_of_one_file(hls, web, feeds, kind):
    path = hls(numbered(30), RATE, 1, kind, hls_flags="single_file").folder / "part.m3u8"
    path.write_text(
        re.sub(r"@\d+(?=\n\S+\n#EXT-X-ENDLIST)", "", path.read_text())
    )  # it follows the one before
    assert places(whole(feeds(web(files(path.parent)) + "/part.m3u8"))) == list(range(30))


@pytest.mark.skipif(not shutil.which("openssl"), reason="openssl encrypts the segments")
@pytest.mark.parametrize("vector", [None, 77])
def test_encrypted_segments_are_read_under_ca(hls, web, feeds, certificates, vector):
    stream, key = hls(numbered(30), RATE, 1), bytes(range(16))
    stream.finish()
    for number, name in enumerate(stream.names):
        command = (
            f"openssl enc -aes-128-cbc -K {key.hex()} -iv {vector or number:032x} -in {name} -out x{name}"
        )
        subprocess.run(command.split(), cwd=stream.folder, check=True)
    tag = '#EXT-X-KEY:METHOD=AES-128,URI="key"' + (f",IV=0x{vector:032x}" if vector else "")
    (stream.folder / "key").write_bytes(key)
    text = stream.playlist().replace("#EXTINF", f"{tag}\n#EXTINF", 1).replace("part", "xpart")
    (stream.folder / "a.m3u8").write_text(text)
    url = web(files(stream.folder), certificates["ours"]) + "/a.m3u8"
    assert places(whole(feeds(url, ca=certificates["ours"]))) == list(range(30))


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
        content = "\r\n".join(["\ufeff#EXTM3U", *lines]).encode()
        listing = sources.parse(content, "http://camera.invalid/a.m3u8")
    except vparse.InputError:
        return
    assert len(listing.segments) == sum(bool(line) and line[0] != "#" for line in lines)
