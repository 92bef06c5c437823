"""`watch` against a real RTSP server."""

import signal
import threading
import traceback
from contextlib import closing, nullcontext
from itertools import islice

import numpy as np
import pytest

import vparse
from vparse.io.video import live


def test_it_outlives_a_restart_and_keeps_the_password(rtsp, scene, tmp_path, caplog):
    stop, told = threading.Event(), []

    def until(**facts):
        return next(notice for notice in notices if told.append(notice) or facts.items() <= notice.items())

    with closing(vparse.watch(scene, rtsp.url, tmp_path / "out", stop=stop)) as notices:
        until(type="alarm")
        rtsp.stop()
        lost = until(type="camera", states=["lost"])
        assert vparse.read_run(tmp_path / "out").clips["camera"].last == lost["frame"]
        # In real time: video that comes faster is a backlog, which covers a part of the outage.
        hurried, rtsp.period = rtsp.period, 0.04
        rtsp.start()
        back = until(type="camera")
        rtsp.period = hurried
        assert back["frame"] == lost["frame"] + 1
        assert back["time"] > lost["time"] + 0.5
        until(type="alarm")
        stop.set()
        end = until(type="end")
    clip = vparse.read_run(tmp_path / "out").clips["camera"]
    assert (clip.last, len(clip.events())) == (end["frame"], end["events"])
    # An alarm may outlast the outage, which ends its video. A thing that joins it then begins another.
    videos = {str(path) for path in clip.folder.glob("events/*.mp4")}
    assert videos == {notice["video"] for notice in told if notice["type"] in ("alarm", "also")}
    assert len({notice["video"] for notice in told if notice["type"] == "alarm"}) == end["events"]
    ids = [
        {found.id for frame, found in clip.objects() if (frame > lost["frame"]) == late} for late in (0, 1)
    ]
    assert max(ids[0]) < min(ids[1])
    assert f"rtsp://127.0.0.1:{rtsp.port}/..." in caplog.text
    files = [path.read_bytes() for path in (tmp_path / "out").rglob("*") if path.is_file()]
    assert rtsp.password not in repr([caplog.text, told, files])


def test_a_server_that_stalls_is_left_and_found_again(rtsp, feeds, clock, caplog):
    feed = feeds(rtsp.url)
    assert feed.connect()
    rtsp.process.send_signal(signal.SIGSTOP)
    clock.set(speed=50)
    before = list(feed.frames())
    assert feed.lost
    clock.set(speed=5)
    rtsp.process.send_signal(signal.SIGCONT)
    assert feed.connect()
    after = list(islice(feed.frames(), 10))
    assert (after[0].number, after[0].resumed, after[0].damaged) == (len(before) + 1, True, False)
    assert "sent no video for 10 s" in caplog.text


def test_a_wrong_password_is_refused_without_being_quoted(rtsp, scene, caplog):
    url = rtsp.url.replace(rtsp.password, password := "wr0ng")
    with pytest.raises(vparse.InputError, match="401") as caught:
        list(vparse.watch(scene, url))
    assert password not in "".join(traceback.format_exception(caught.value)) + caplog.text


def test_an_outage_within_a_connection_is_in_the_times(rtsp, feeds, clock):
    """The camera stands still for 4 s, and its timestamps then go on as if it had not."""
    feed = feeds(rtsp.url)
    assert feed.connect()
    frames = feed.frames()
    list(islice(frames, 5))
    rtsp.period, times = 0.04, []
    clock.set(skip=4)
    for frame in frames:
        times.append((frame.time, feed.time_of_day(frame.number, frame.time).timestamp()))
        if times[-1][1] > clock.time() - 2:  # it was taken after the outage
            break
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
    monkeypatch.setattr(live, "FIRST_CONTACT", 0)
    with nullcontext() if accepted else pytest.raises(vparse.InputError, match="vouched for by --ca"):
        assert feeds(rtsp.secure_url, ca=certificates.get(trusted)).connect()


def test_insecure_accepts_any_certificate(rtsp, feeds):
    assert feeds(rtsp.secure_url, insecure=True).connect()
