"""Snapshots, devices, certificates, and what a source's address gives away."""

import io
import threading
import time
from itertools import count, islice
from pathlib import Path

import av
import numpy as np
import pytest
from PIL import Image

import vparse
from vparse.io.video import live


def jpeg(level, size=(64, 48)):
    Image.new("L", size, level).save(picture := io.BytesIO(), "JPEG")
    return picture.getvalue()


def motion_jpeg(request, pictures):
    request.begin(Content_Type="multipart/x-mixed-replace;boundary=frame")
    for each in pictures:
        head = f"--frame\r\nContent-Type: image/jpeg\r\nContent-Length: {len(each)}\r\n\r\n"
        request.wfile.write(head.encode() + each + b"\r\n")


@pytest.mark.parametrize("suffix", ["/snapshot.jpg", ".cgi?channel=1"])
def test_a_snapshot_is_polled_at_the_given_rate(web, feeds, suffix):
    asked = []

    def answer(request, _):
        asked.append(time.monotonic())
        request.send(jpeg(10 * len(asked)))

    feed = feeds(web(answer) + suffix, 20)
    assert feed.connect()
    frames = list(islice(feed.frames(), 6))
    assert [round(frame.image.mean() / 10) for frame in frames] == [1, 2, 3, 4, 5, 6]
    assert (feed.rate, frames[5].time) == (20, 0.25)
    assert asked[5] - asked[0] > 0.9 * 0.25


def test_a_snapshot_is_polled_twice_a_second_by_default(web, feeds):
    feed = feeds(web(lambda request, _: request.send(jpeg(90))))
    assert (feed.connect(), feed.rate) == (True, 2)


def test_a_recording_of_bare_pictures_is_read_once(web, feeds):
    feed = feeds(web(lambda request, _: request.send(5 * jpeg(90))))
    assert feed.connect()
    assert (len(list(feed.frames())), feed.connect()) == (5, False)


@pytest.mark.parametrize(
    ("chunked", "user", "suffix"),
    [(True, "", ".jpg"), (False, "me%40door:pw@", ".jpg"), (False, "", "%40d.jpg")],
)
def test_a_snapshot_may_come_in_chunks_or_look_like_a_pattern(web, feeds, chunked, user, suffix):
    levels = count(10, 10)

    def answer(request, _):
        picture = jpeg(next(levels))
        if not chunked:
            return request.send(picture)
        request.protocol_version = "HTTP/1.1"
        request.begin(Content_Type="image/jpeg", Transfer_Encoding="chunked")
        for chunk in picture[:100], picture[100:], b"":
            request.wfile.write(b"%x\r\n%s\r\n" % (len(chunk), chunk))

    feed = feeds(web(answer).replace("//", f"//{user}") + suffix, 50)
    assert feed.connect()
    assert [round(frame.image.mean()) for frame in islice(feed.frames(), 4)] == [10, 20, 30, 40]


@pytest.mark.parametrize("most", [10**9, 50_000])
def test_a_recording_may_have_its_index_at_the_end(web, feeds, tmp_path, most):
    noise = np.random.default_rng(0).integers(256, size=(40, 96, 128, 3), dtype=np.uint8)
    with av.open(str(tmp_path / "a.mp4"), "w") as output:
        stream = output.add_stream("libx264", 10, {"crf": "5"}, width=128, height=96)
        for frame in [*(av.VideoFrame.from_ndarray(image, "rgb24") for image in noise), None]:
            output.mux(stream.encode(frame))
    content = (tmp_path / "a.mp4").read_bytes()
    assert content.rindex(b"moov") > 200_000

    def answer(request, _):
        first = int(request.headers["Range"].removeprefix("bytes=").partition("-")[0])
        part = content[first : first + most]
        span = f"bytes {first}-{first + len(part) - 1}/{len(content)}"
        request.begin(206, Content_Range=span, Content_Length=len(part))
        request.wfile.write(part)

    feed = feeds(web(answer))
    assert feed.connect()
    assert ([frame.damaged for frame in feed.frames()], feed.connect()) == ([False] * 40, False)


def test_a_device_gets_the_rate_and_may_have_no_frame_ready(transport, feeds, monkeypatch):
    calls, really_open = [], av.open

    class Device:
        def __init__(self):
            self._container, self._turns = really_open(str(transport)), count()
            self._packets = self._container.demux()

        def __getattr__(self, name):
            return getattr(self._container, name)

        def demux(self):
            for packet in self._packets:
                yield packet
                if next(self._turns) % 3 == 0:
                    raise av.BlockingIOError(35, "Resource temporarily unavailable")

    monkeypatch.setattr(av, "open", lambda target, **given: calls.append((target, given)) or Device())
    feed = feeds("avfoundation:0", 30)
    assert feed.connect()
    assert [frame.damaged for frame in feed.frames()] == [False] * 120
    ((target, given),) = calls
    assert (target, given["format"], given["options"]["framerate"]) == ("0", "avfoundation", "30")


@pytest.fixture(params=["stream", "playlist"])
def secure(request, web, hls, certificates, monkeypatch):
    """A function that serves video under a certificate, and returns its URL and the requests that came."""
    monkeypatch.setattr(live, "FIRST_CONTACT", 0)
    stream = hls([np.zeros((48, 64, 3), np.uint8)] * 20, 10, 1)
    stream.finish()

    def answer(asking, ended):
        stream.requests.append(asking.path)
        stream(asking, ended) if request.param == "playlist" else motion_jpeg(asking, [jpeg(90)] * 20)

    suffix = ".m3u8" * (request.param == "playlist")
    return lambda name: (web(answer, certificates[name]) + suffix, stream.requests)


def test_a_certificate_needs_ca_or_insecure(secure, feeds, certificates, caplog):
    url, requests = secure("ours")
    with pytest.raises(vparse.InputError, match=r"not trusted .* --ca camera\.pem"):
        feeds(url.replace("//", "//guard:secret@")).connect()
    assert not requests
    assert feeds(url, ca=certificates["ours"]).connect()
    assert feeds(secure("elsewhere")[0], insecure=True).connect()
    assert not caplog.messages


@pytest.mark.parametrize(("shown", "trusted"), [("forged", "ours"), ("elsewhere", "elsewhere")])
def test_nothing_is_sent_to_a_host_that_ca_does_not_vouch_for(secure, feeds, certificates, shown, trusted):
    url, requests = secure(shown)
    with pytest.raises(vparse.InputError, match="vouched for by --ca"):
        feeds(url, ca=certificates[trusted]).connect()
    assert not requests


def test_under_ca_segments_are_checked_too_whatever_the_playlist_is_called(
    web, feeds, certificates, monkeypatch
):
    monkeypatch.setattr(live, "FIRST_CONTACT", 0)
    fetched, listed = [], []
    segment = web(lambda request, _: fetched.append(request.path), certificates["forged"]) + ".ts"

    def answer(request, _):
        listed.append(request.path)
        request.begin(Content_Type="application/vnd.apple.mpegurl")
        request.wfile.write(f"#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXTINF:1,\n{segment}\n".encode())

    with pytest.raises(vparse.InputError, match="certificate verify failed"):
        feeds(web(answer, certificates["ours"]), ca=certificates["ours"]).connect()
    assert (bool(listed), fetched) == (True, [])


def test_ca_needs_certificates_and_an_encrypted_source(feeds, certificates, transport):
    with pytest.raises(vparse.InputError, match="this source has none"):
        feeds(transport, ca=certificates["ours"])
    with pytest.raises(vparse.InputError, match="give a PEM file"):
        feeds("https://127.0.0.1:1/", ca=transport)
    with pytest.raises(vparse.InputError, match="--insecure accepts any"):
        feeds("https://127.0.0.1:1/", ca=certificates["ours"], insecure=True)


@pytest.mark.parametrize("value", ["", '"rtsp://guard:secret@camera.invalid/gate"'])
def test_a_variable_without_a_source_is_refused_and_not_quoted(feeds, monkeypatch, value):
    monkeypatch.setenv("CAMERA", value)
    with pytest.raises(vparse.InputError, match="env:CAMERA is unset, or holds no URL") as caught:
        feeds("env:CAMERA")
    assert "secret" not in str(caught.value)


@pytest.mark.slow
def test_a_token_in_the_path_is_in_no_message_and_no_file(
    web, transport, scene, tmp_path, caplog, monkeypatch
):
    monkeypatch.setattr(live, "FIRST_DELAY", 0.01)

    def answer(request, _):
        request.begin()
        request.wfile.write(transport.read_bytes()[:60_000])

    stop, notices = threading.Event(), []
    caplog.set_level("INFO")
    for notice in vparse.watch(scene, web(answer) + "/t0ken/live", tmp_path, stop=stop):
        notices.append(notice)
        if "connecting again" in caplog.text:
            stop.set()
    files = [path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()]
    assert "127.0.0.1" in caplog.text
    assert "t0ken" not in repr([caplog.text, notices, files])


def test_a_camera_that_returns_at_another_resolution_is_resampled(web, feeds, monkeypatch):
    monkeypatch.setattr(live, "FIRST_DELAY", 0.01)
    sizes = iter([(64, 48), (128, 96)])
    feed = feeds(web(lambda request, _: motion_jpeg(request, [jpeg(90, next(sizes))] * 5)), 5)
    shapes = [frame.image.shape for _ in range(2) if feed.connect() for frame in feed.frames()]
    assert shapes == [(48, 64)] * 10


@pytest.mark.slow
def test_a_camera_that_sends_nothing_decodable_is_lost(web, feeds, monkeypatch, caplog):
    monkeypatch.setattr(live, "UNDECODED", 0.1)
    monkeypatch.setattr(live, "FIRST_DELAY", 0.01)

    def pictures(ended):
        yield from [jpeg(90)] * 30
        while not ended.wait(0.005):
            yield jpeg(90)[:40]

    feed = feeds(web(lambda request, ended: motion_jpeg(request, pictures(ended))), 5)
    assert feed.connect()
    assert sum(not frame.damaged for frame in feed.frames()) == 30
    assert feed.lost
    assert feed.connect()
    assert "nothing of it could be decoded" in caplog.text


@pytest.mark.slow
@pytest.mark.skipif(not Path("/proc/self/fd").is_dir(), reason="open files are counted in /proc")
def test_connecting_again_and_again_leaves_no_files_and_no_threads(web, feeds, monkeypatch):
    monkeypatch.setattr(live, "FIRST_DELAY", 0)
    feed, counts = feeds(web(lambda request, _: motion_jpeg(request, [jpeg(90)] * 10)), 5), []
    for _ in range(30):
        assert feed.connect()
        assert len(list(feed.frames())) == 10
        counts.append([len(list(Path("/proc/self", kind).iterdir())) for kind in ("fd", "task")])
    assert (np.min(counts[-10:], axis=0) <= np.max(counts[:10], axis=0)).all()
