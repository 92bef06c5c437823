"""`watch` against a real RTSP server."""

import signal
import threading
import traceback
from contextlib import nullcontext
from itertools import islice

import numpy as np
import pytest

import vparse
from vparse.io.video import live as camera
from vparse.io.video import sources


def test_it_outlives_a_restart_ends_on_sigterm_and_keeps_the_password(rtsp, watcher, tmp_path):
    run = watcher(rtsp.url, "-o", tmp_path / "out")
    run.until(type="alarm")
    rtsp.stop()
    lost = run.until(type="camera", states=["lost"])
    assert vparse.read_run(tmp_path / "out").clips["camera"].last == lost["frame"]
    rtsp.start()
    back = run.until(type="camera")
    assert back["frame"] == lost["frame"] + 1
    assert back["time"] > lost["time"] + 0.5
    run.until(type="alarm")
    run.process.terminate()
    end = run.until(type="end")
    assert run.process.wait() == 0
    clip = vparse.read_run(tmp_path / "out").clips["camera"]
    assert (clip.last, len(clip.events())) == (end["frame"], end["events"])
    assert len(list(clip.folder.glob("events/*.mp4"))) == end["events"]
    ids = [
        {found.id for frame, found in clip.objects() if (frame > lost["frame"]) == late} for late in (0, 1)
    ]
    assert max(ids[0]) < min(ids[1])
    assert f"rtsp://127.0.0.1:{rtsp.port}/..." in run.errors
    files = [path.read_bytes() for path in (tmp_path / "out").rglob("*") if path.is_file()]
    assert rtsp.password not in repr([run.errors, run.notices, files])


def test_a_server_that_stalls_is_left_and_found_again(rtsp, monkeypatch, caplog):
    feed = camera.open_feed(rtsp.url, None, threading.Event())
    monkeypatch.setattr(sources, "STALL", 3)
    assert feed.connect()
    rtsp.process.send_signal(signal.SIGSTOP)
    before = list(feed.frames())
    assert feed.lost
    threading.Timer(1, rtsp.process.send_signal, [signal.SIGCONT]).start()
    assert feed.connect()
    after = list(islice(feed.frames(), 10))
    feed.close()
    assert (after[0].number, after[0].resumed, after[0].damaged) == (len(before) + 1, True, False)
    assert "sent no video for 3 s" in caplog.text


def test_a_wrong_password_is_refused_without_being_quoted(rtsp, scene, caplog):
    url = rtsp.url.replace(rtsp.password, password := "wr0ng")
    with pytest.raises(vparse.InputError, match="401") as caught:
        list(vparse.watch(scene, url))
    assert password not in "".join(traceback.format_exception(caught.value)) + caplog.text


def test_an_outage_within_a_connection_is_in_the_times(rtsp, feeds):
    """The camera stands still for 4 s, and its timestamps then go on as if it had not."""
    feed = feeds(rtsp.url)
    assert feed.connect()
    frames = feed.frames()
    list(islice(frames, 30))
    rtsp.pause = 4
    times = [(each.time, feed.time_of_day(each.number, each.time).timestamp()) for each in islice(frames, 40)]
    assert np.diff(times, axis=0).max(axis=0) == pytest.approx([4, 4], abs=1)
    assert not feed.lost


@pytest.mark.parametrize(
    ("rtsp", "trusted", "accepted"),
    [
        ("ours", "ours", True),
        ("forged", "ours", False),
        ("elsewhere", "elsewhere", False),
        ("ours", None, False),
    ],
    indirect=["rtsp"],
)
def test_ca_decides_whether_a_certificate_is_accepted(
    rtsp, feeds, certificates, monkeypatch, trusted, accepted
):
    monkeypatch.setattr(camera, "FIRST_CONTACT", 0)
    with nullcontext() if accepted else pytest.raises(vparse.InputError, match="vouched for by --ca"):
        assert feeds(rtsp.secure_url, ca=certificates.get(trusted)).connect()


def test_insecure_accepts_any_certificate(rtsp, watcher, monkeypatch):
    monkeypatch.setenv("CAMERA", rtsp.secure_url)
    assert watcher("env:CAMERA", "--insecure").until(type="alarm")
