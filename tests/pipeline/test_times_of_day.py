"""When things happened by the wall's clock."""

import json
import struct
import time
from datetime import UTC, datetime, timedelta

import av
import pytest
from hypothesis import given
from hypothesis import strategies as st

import vparse
from vparse.io.video import clip as clock
from vparse.io.video.finding import find_clips

BERLIN = "CET-1CEST,M3.5.0,M10.5.0/3"


@pytest.fixture(scope="module", autouse=True)
def in_berlin():
    if not hasattr(time, "tzset"):
        pytest.skip("this system cannot change its time zone")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TZ", BERLIN)
        time.tzset()
        yield
    time.tzset()


def events(clip):
    return [json.loads(line) for line in (clip.folder / "events.jsonl").read_text().splitlines()]


@pytest.mark.parametrize(
    ("start", "after_six_seconds"),
    [
        ("2026-12-31T23:59:56", "2027-01-01T00:00:02.000+01:00"),
        ("2026-03-29T01:59:56", "2026-03-29T03:00:02.000+02:00"),
        ("2026-10-25T02:59:56+02:00", "2026-10-25T02:00:02.000+01:00"),
        ("2026-03-29T00:59:56Z", "2026-03-29T01:00:02.000+00:00"),
    ],
)
@pytest.mark.slow
def test_times_run_on_through_midnight_and_daylight_saving(
    scene, walkway, tmp_path, start, after_six_seconds
):
    options = {"start": start, "fps": 15, "frames": (71, 95), "verify": "none"}
    run = vparse.detect(scene, walkway / "Test/Test001.mp4", tmp_path, **options)
    results, (event, *_) = list(run.clips["Test001"].results()), events(run.clips["Test001"])
    assert clock.written(results[20].at) == after_six_seconds
    for key, frame in ("start", event["first"]), ("end", event["last"]):
        passed = datetime.fromisoformat(event[key]).timestamp() - datetime.fromisoformat(start).timestamp()
        assert passed == pytest.approx((frame - 1) / 15, abs=1e-3)


@pytest.mark.parametrize("start", ["2026-03-29T02:30:00", "2026-10-25T02:30:00", "noon", "0001-01-01", ""])
def test_a_start_that_is_no_single_time_is_refused(start):
    with pytest.raises(vparse.InputError, match="write it as"):
        clock.read_start(start)


def test_a_start_is_of_one_clip_with_a_rate(scene, walkway, tmp_path):
    with pytest.raises(vparse.InputError, match="--join"):
        vparse.detect(scene, walkway / "Train", tmp_path, start="2026-01-01T12:00")


@given(st.datetimes(datetime(2026, 1, 1), datetime(2027, 1, 1)), st.integers(0, 10**8))
def test_later_is_so_many_seconds_later_whatever_the_clocks_do(moment, seconds):
    start = moment.replace(microsecond=0, tzinfo=UTC).astimezone()
    end = datetime.fromisoformat(clock.written(clock.later(start, seconds)))
    assert (end - start, end.utcoffset()) == (timedelta(seconds=seconds), end.astimezone().utcoffset())


@pytest.mark.parametrize(
    ("stated", "meant"),
    [
        ("Wed Jul 01 10:00:00 2026\n", "2026-07-01T10:00:00.000+02:00"),
        ("2026/01/05 10:00:00", "2026-01-05T10:00:00.000+01:00"),
        ("Sun Oct 25 02:30:00 2026\n", None),  # the clocks show that twice
    ],
)
def test_the_time_of_an_avi_is_local(tmp_path, stated, meant):
    with av.open(str(path := tmp_path / "gate.avi"), "w") as container:
        stream = container.add_stream("mpeg4", 10, width=32, height=32)
        container.mux(stream.encode(av.VideoFrame(32, 32)) + stream.encode(None))
    # FFmpeg writes no time into an AVI, so the chunk that cameras write takes the place of some padding.
    content = bytearray(path.read_bytes())
    at = content.rindex(b"JUNK", 0, content.index(b"movi"))
    rest = int.from_bytes(content[at + 4 : at + 8], "little") - 40
    content[at : at + 48] = struct.pack("<4sI32s4sI", b"IDIT", 32, stated.encode(), b"JUNK", rest)
    path.write_bytes(content)
    assert clock.written(find_clips(path)[0].time_of_day(1, 0)) == meant


def test_a_recording_is_timed_by_its_own_creation_time_or_not_at_all(
    scene, walkway, detected, tmp_path, browser
):
    assert {event["start"] for event in events(detected.clips["Test001"])} == {None}
    with av.open(str(walkway / "Test/Test001.mp4")) as old, av.open(str(tmp_path / "gate.mp4"), "w") as new:
        new.metadata["creation_time"] = "2026-07-01T10:00:00Z"
        stream = new.add_stream_from_template(old.streams.video[0])
        for packet in filter(lambda packet: packet.size, old.demux(video=0)):
            packet.stream = stream
            new.mux(packet)
    alarm = next(
        n for n in vparse.watch(scene, tmp_path / "gate.mp4", tmp_path / "out") if n["type"] == "alarm"
    )
    noon = datetime.fromisoformat("2026-07-01T12:00:00+02:00")
    assert alarm["at"] == clock.written(noon + timedelta(seconds=round(alarm["time"], 3)))
    page = browser.new_page()
    page.goto(vparse.write_report(tmp_path / "out").as_uri())
    assert f"2026-07-01 12:00:{int(alarm['time']):02d} +0200" in page.inner_text("main")
