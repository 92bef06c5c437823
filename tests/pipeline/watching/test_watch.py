"""`watch` on pipes, files and web servers."""

import io
import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import closing
from dataclasses import astuple
from datetime import UTC, datetime
from itertools import islice

import av
import numpy as np
import pytest
from PIL import Image

import vparse
from vparse.io.video import live, sources
from vparse.io.video.finding import find_clips

posix = pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="this system has no named pipes or signals")


def events(notices):
    return [(n["first"], n["frame"], pytest.approx(n["score"]), n["reason"]) for n in of("clear", notices)]


def of(kind, notices):
    return [notice for notice in notices if notice["type"] == kind]


def frames_of(feed):
    """The frames of its next connection."""
    assert feed.connect()
    return list(feed.frames())


@pytest.fixture
def stdin(transport):
    """Standard input is a pipe that sends the clip, and closes."""
    (reading, writing), before = os.pipe(), os.dup(0)

    def send():
        with os.fdopen(writing, "wb") as pipe:
            pipe.write(transport.read_bytes())

    os.dup2(reading, 0)
    threading.Thread(target=send, daemon=True).start()
    yield
    os.dup2(before, 0)
    for descriptor in reading, before:
        os.close(descriptor)


@pytest.mark.slow
def test_a_pipe_gives_the_events_and_the_tables_of_detect(command, stdin, transport, scene_file, tmp_path):
    status, notices, _ = command("watch", scene_file, "-", "-o", tmp_path / "live")
    end = notices[-1]
    assert (status, end["type"]) == (0, "end")
    expected = vparse.detect(scene_file, transport, tmp_path / "whole", verify="none").clips["clip"]
    assert expected.events()
    assert events(notices) == [astuple(event) for event in expected.events()]
    assert [n["frame"] for n in of("alarm", notices)] == [event.first for event in expected.events()]
    assert (end["frame"], end["events"], end["skipped"]) == (120, len(expected.events()), 0)
    found = vparse.read_run(tmp_path / "live").clips["stdin"]
    for table in expected.folder.glob("*.csv"):
        assert (found.folder / table.name).read_text() == table.read_text()
    for alarm, event in zip(of("alarm", notices), expected.events(), strict=True):
        (video,) = find_clips(alarm["video"])
        assert (
            event.last - event.first
            < len(list(video.frames()))
            <= event.last - event.first + 1 + 4 * found.rate
        )
    assert vparse.write_report(tmp_path / "live", effort=0).is_file()


@pytest.mark.slow
def test_an_alarm_is_announced_within_forty_frames(scene, transport, detected, web):
    """The source stops for good at that frame, so the notice cannot rest on a later one."""
    first = detected.clips["Test001"].events()[0].first
    with av.open(str(transport)) as container:
        border = [packet.pos for packet in container.demux(video=0)][first + 39]
    closed = threading.Event()

    def answer(request, ended):
        request.begin()
        request.wfile.write(transport.read_bytes()[:border])
        ended.wait(60)
        closed.set()

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sources, "STALL", 100)
        patch.setattr(live, "LAG", 100)
        notices = vparse.watch(scene, web(answer))
        assert next(notice for notice in notices if notice["type"] == "alarm")["frame"] == first
        assert not closed.is_set()
        notices.close()


@posix
def test_a_kill_leaves_the_open_event_and_its_video_and_a_new_run_keeps_them(
    watcher, transport, scene, tmp_path
):
    run, out = watcher("-", "-o", tmp_path / "out"), tmp_path / "out"
    run.send(transport.read_bytes())
    alarm, deadline = run.until(type="alarm"), time.monotonic() + 60
    while (out / "stdin/frames.csv").read_text().count("\n") < 75:
        assert time.monotonic() < deadline
        time.sleep(0.05)
    run.process.kill()
    run.process.wait()
    killed = vparse.read_run(out).clips["stdin"]
    assert killed.growing
    assert len(list(killed.results())) == killed.last
    assert all(event.last <= killed.last for event in killed.events())
    assert (killed.folder / "events.csv").read_text().splitlines()[1].startswith(f"{alarm['frame']},")
    assert len(list(find_clips(alarm["video"])[0].frames())) >= 75 - alarm["frame"] - killed.rate
    (short := tmp_path / "stdin").mkdir()
    for frame in find_clips(transport)[0].frames(1, 10):
        Image.fromarray(frame.image).save(short / f"{frame.number}.png")
    list(vparse.watch(scene, short, out))
    clips = vparse.read_run(out).clips
    assert (clips["stdin"], clips["stdin_2"].last, clips["stdin_2"].growing) == (killed, 10, False)


@posix
def test_an_alarm_has_its_time_of_day_and_a_picture_and_ctrl_c_ends_a_pipe_that_is_silent(
    watcher, transport, tmp_path
):
    run = watcher("-", "-o", tmp_path / "out", "--set", "smoothing.seconds=2")
    began = datetime.now(UTC)
    run.send(transport.read_bytes())
    alarm = run.until(type="alarm")
    assert began <= datetime.fromisoformat(alarm["at"]) <= datetime.now(UTC)
    picture = np.asarray(Image.open(alarm["picture"]))
    assert (picture.shape, picture.std() > 10) == ((240, 320, 3), True)
    run.process.send_signal(signal.SIGINT)
    run.until(type="end")
    assert run.process.wait() == 0
    assert len(of("clear", run.notices)) == len(of("alarm", run.notices))
    assert vparse.read_run(tmp_path / "out").scene["settings"]["smoothing.seconds"] == 2


@posix
def test_a_slow_reader_loses_no_frame_of_joined_streams_in_a_pipe(
    feeds, transport, tmp_path, monkeypatch, caplog
):
    monkeypatch.setattr(live, "LAG", 0)
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_bytes, args=[2 * transport.read_bytes()], daemon=True).start()
    frames = frames_of(feeds(pipe))
    once = list(find_clips(transport)[0].frames())
    assert all(np.array_equal(a.image, b.image) for a, b in zip(frames, 2 * once, strict=True))
    assert np.ptp(np.diff([frame.time for frame in frames])) < 1e-6
    assert not caplog.records


@pytest.mark.slow
def test_a_live_source_is_skipped_to_its_newest_key_frame(transport, web, feeds, monkeypatch, caplog):
    def answer(request, _):
        request.begin()
        request.wfile.write(3 * transport.read_bytes())

    feed = feeds(web(answer))
    assert feed.connect()
    monkeypatch.setattr(live, "LAG", 0)
    frames, once = [], list(find_clips(transport)[0].frames())
    for frame in feed.frames():
        frames.append(frame)
        time.sleep(0.1 * (frame.number == 1))  # in which the rest arrives
    assert (len(frames), feed.lost, frames[-1].damaged) == (360, True, False)
    assert 0 < feed.skipped <= sum(frame.damaged for frame in frames)
    assert all(f.damaged or np.array_equal(f.image, once[(f.number - 1) % 120].image) for f in frames)
    assert "fallen behind" in caplog.text


def test_a_recording_on_a_web_server_is_read_whole_and_once(transport, web, feeds, monkeypatch):
    monkeypatch.setattr(live, "LAG", 0)

    def answer(request, _):
        request.begin(Content_Length=transport.stat().st_size)
        request.wfile.write(transport.read_bytes())

    frames = frames_of(feed := feeds(web(answer)))
    assert [frame.damaged for frame in frames] == [False] * 120
    assert not feed.connect()


def test_a_recording_that_breaks_off_is_an_error(transport, web, feeds):
    def answer(request, _):
        request.begin(Content_Length=transport.stat().st_size)
        request.wfile.write(transport.read_bytes()[: transport.stat().st_size // 2])

    frames = frames_of(feed := feeds(web(answer)))
    with pytest.raises(vparse.InputError, match=f"broke off at frame {len(frames)}"):
        feed.connect()


def test_a_motion_jpeg_camera_is_tried_again_with_a_growing_delay(web, feeds, monkeypatch, caplog):
    monkeypatch.setattr(live, "FIRST_DELAY", 0.01)
    monkeypatch.setattr(live, "LONGEST_DELAY", 0.05)
    picture, requests = io.BytesIO(), []
    Image.new("L", (64, 48), 90).save(picture, "JPEG")

    def answer(request, _):
        requests.append(request)
        if 1 < len(requests) < 5:
            return request.send_error(503)
        request.begin(Content_Type="multipart/x-mixed-replace;boundary=frame")
        head = f"--frame\r\nContent-Type: image/jpeg\r\nContent-Length: {picture.tell()}\r\n\r\n"
        request.wfile.write(10 * (head.encode() + picture.getvalue() + b"\r\n"))

    feed, frames = feeds(web(answer), 5), []
    for _ in range(2):
        assert feed.connect()
        frames += feed.frames()
    assert [(f.number, f.time, f.resumed) for f in frames] == [(n + 1, n / 5, n == 10) for n in range(20)]
    assert [message.split()[-2] for message in caplog.messages] == ["0.01", "0.02", "0.04", "0.05"]


def test_a_server_that_never_answers_is_given_up(web, feeds, monkeypatch):
    monkeypatch.setattr(sources, "STALL", 0.2)
    monkeypatch.setattr(live, "FIRST_CONTACT", 0)
    with pytest.raises(vparse.InputError, match=r"does not answer|sent no video"):
        feeds(web(lambda _, ended: ended.wait())).connect()


@pytest.mark.parametrize("lines", [0, 999])
@posix
def test_a_pipe_without_video_is_refused(feeds, tmp_path, lines):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_bytes, args=[b"no video\n" * lines], daemon=True).start()
    with pytest.raises(vparse.InputError, match="format that streams"):
        feeds(pipe).connect()


def test_detect_opens_no_url_and_no_command_quotes_a_password(command, web, scene_file, tmp_path):
    requests = []
    url = web(lambda request, _: requests.append(request)).replace("//", "//guard:s3cret@")
    with pytest.raises(vparse.InputError, match=r"//127\.0\.0\.1:\d+/\.\.\. is a URL"):
        vparse.detect(scene_file, url, tmp_path)
    for arguments in ["watch", url, scene_file], ["watch", scene_file, "-", url]:
        status, _, errors = command(*arguments)
        assert status == 2
        assert "127.0.0.1" in errors
        assert "s3cret" not in errors
    assert not requests


def test_settings_apply(scene, transport, detected):
    notices = vparse.watch(scene, transport, settings={"glide.emphasis": 0})
    assert of("clear", notices)[0]["score"] != pytest.approx(detected.clips["Test001"].events()[0].score)


@pytest.mark.slow
def test_python_exits_cleanly_while_a_read_hangs(transport, web):
    def answer(request, ended):
        request.begin()
        request.wfile.write(transport.read_bytes())
        ended.wait()

    code = "import sys, threading; from vparse.io.video import live, sources; sources.STALL = 1\n"
    code += "assert live.open_feed(sys.argv[1], None, threading.Event()).connect()"
    assert subprocess.run([sys.executable, "-c", code, web(answer)], timeout=60).returncode == 0


@pytest.mark.slow
def test_it_ends_when_nobody_reads_its_notices(scene_file, transport, tmp_path):
    command = [sys.executable, "-m", "vparse", "watch", scene_file, "-", "-o", tmp_path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        process.stdout.close()
        process.stdin.write(transport.read_bytes())
        process.stdin.flush()
        assert process.wait(120) == 0
    assert vparse.read_run(tmp_path).clips["stdin"].events()


@pytest.mark.slow
def test_an_event_stays_open_while_the_camera_is_lost(scene, transport, detected, web, monkeypatch):
    monkeypatch.setattr(live, "FIRST_DELAY", 0.1)
    event = detected.clips["Test001"].events()[0]
    with av.open(str(transport)) as container:
        border = [packet.pos for packet in container.demux(video=0)][(event.first + event.last) // 2]

    def answer(request, _):
        request.begin()
        request.wfile.write(transport.read_bytes()[:border])

    with closing(vparse.watch(scene, web(answer))) as notices:
        told = (notice.get("states", notice["type"]) for notice in notices)
        order = list(islice((each for each in told if each in ("alarm", "clear", ["lost"])), 3))
    assert order == ["alarm", ["lost"], "clear"]
