"""What recorders write: files joined end to end, pauses, segments, stacks of pages, and long files."""

from itertools import pairwise

import av
import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from PIL import Image

from vparse.errors import InputError
from vparse.io.video import streams
from vparse.io.video.finding import find_clips, reopen


def read(path, *span, **options):
    return list(find_clips(path)[0].frames(*span, **options))


def segment(studio, name, numbers, start=0, **settings):
    images = [studio.picture(number) for number in numbers]
    muxer = {"output_ts_offset": str(start)} | settings.pop("muxer", {})
    return studio.video(name, images=images, muxer=muxer, **settings)


def shown(studio, frames):
    return [None if frame.damaged else studio.number_in(frame.image) for frame in frames]


def resumed(frames):
    return [frame.number for frame in frames if frame.resumed]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("starts", "gap"), [((0, 0), 0), ((10, 16), 0), ((10, 16.5), 0.5), ((10, 616), 600), ((5000, 10), 0)]
)
@pytest.mark.parametrize("sound", [None, "aac"])
def test_transport_streams_joined_end_to_end_give_all_their_frames(studio, caplog, starts, gap, sound):
    one = segment(studio, "1.ts", range(1, 61), starts[0], sound=sound)
    two = segment(studio, "2.ts", range(61, 121), starts[1], sound=sound)
    (path := studio.folder / "both.ts").write_bytes(one.read_bytes() + two.read_bytes())
    frames = read(path)
    assert shown(studio, frames) == list(range(1, 121))
    assert [f.time for f in frames] == pytest.approx([n / 10 + gap * (n >= 60) for n in range(120)])
    assert resumed(frames) == [61] * (gap > 1)
    assert not caplog.records


def test_video_that_goes_on_under_another_number_loses_one_frame_and_says_so(studio, caplog):
    one = segment(studio, "1.ts", range(1, 61), 10)
    two = segment(studio, "2.ts", range(61, 121), 16, muxer={"mpegts_start_pid": "300"})
    (path := studio.folder / "both.ts").write_bytes(one.read_bytes() + two.read_bytes())
    assert shown(studio, read(path)) == [*range(1, 60), *range(61, 121)]
    assert "numbers may be too low" in caplog.text


def test_a_recorder_that_was_cut_off_and_went_on_later_lost_no_thousands_of_frames(studio, caplog):
    one, two = segment(studio, "1.ts", range(1, 61), 10), segment(studio, "2.ts", range(61, 121), 616)
    (path := studio.folder / "both.ts").write_bytes(
        one.read_bytes()[: studio.packets(one)[50][0] + 500] + two.read_bytes()
    )
    frames = read(path)
    seen = shown(studio, frames)
    assert seen[:50] == list(range(1, 51))
    assert seen[-50:] == list(range(71, 121))
    assert len(frames) <= 120
    assert len(resumed(frames)) == 1
    assert "numbers may be too low" in caplog.text


@pytest.mark.parametrize("packet", [13, 18, 19])
def test_cells_that_a_network_dropped_are_still_damage(studio, packet):
    path = studio.video("a.ts", count=40, options={"bf": "0", "crf": "5"})
    content, (offset, _) = path.read_bytes(), studio.packets(path)[packet]
    path.write_bytes(content[: offset + 188] + content[offset + 376 :])
    seen = shown(studio, read(path))
    assert seen[packet:] == [None] * (20 - packet) + list(range(21, 41))


@pytest.mark.parametrize("name", ["a.mp4", "a.mkv"])
def test_a_pause_is_marked_and_does_not_lower_the_rate(studio, name):
    stamps = [*range(0, 2000, 100), *range(600_000, 602_000, 100)]
    path = studio.video(name, count=40, stamps=stamps, options={"bf": "0"})
    (clip,) = find_clips(path)
    assert (resumed(clip.frames()), clip.rate, clip.length) == ([21], pytest.approx(10), 40)
    assert resumed(find_clips(path, fps=5)[0].frames()) == [21]


def test_a_time_lapse_has_no_pauses(studio):
    assert not resumed(read(studio.video("a.mp4", count=8, stamps=[*range(0, 80_000, 10_000)])))


@settings(max_examples=12, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.sets(st.integers(2, 40), max_size=11), st.integers(1, 40), st.integers(0, 40))
def test_segments_join_to_the_recording_that_was_cut(studio, cuts, first, more):
    borders = pairwise([1, *sorted(cuts), 41])
    paths = [segment(studio, f"s{n}.mp4", range(*border)) for n, border in enumerate(borders, 5)]
    (clip,) = find_clips(paths[::-1], join=True)
    frames, numbers = list(clip.frames(first, first + more)), list(range(first, min(first + more, 40) + 1))
    assert shown(studio, frames) == [frame.number for frame in frames] == numbers
    assert [frame.time for frame in frames] == pytest.approx([(n - 1) / 10 for n in numbers])
    assert not resumed(frames)


def test_segments_on_one_clock_show_the_pause_between_them(studio):
    for n, start in enumerate([10, 11, 100]):
        segment(studio, f"day/{n}.ts", range(10 * n + 1, 10 * n + 11), start)
    (clip,) = find_clips(studio.folder / "day", join=True)
    frames = list(clip.frames())
    assert (resumed(frames), frames[10].time, frames[20].time) == ([21], pytest.approx(1), pytest.approx(90))
    again = reopen(clip.source, clip.recipe)
    assert (again.fingerprint(), shown(studio, again.frames())) == (clip.fingerprint(), list(range(1, 31)))


def dated(studio, name, numbers, time):
    return segment(
        studio, name, numbers, prepare=lambda stream: stream.container.metadata.update(creation_time=time)
    )


def test_segments_are_joined_by_the_times_that_they_state(studio):
    old = dated(studio, "31-12-2026.mp4", range(1, 11), "2026-12-31T23:59:59Z")
    new = dated(studio, "01-01-2027.mp4", range(11, 21), "2027-01-01T01:00:00+01:00")
    late = dated(studio, "02-01-2027.mp4", range(21, 31), "2027-01-02T00:00:00Z")
    (studio.folder / "03-01-2027.mp4").write_bytes(late.read_bytes()[:500])  # still being written
    (clip,) = find_clips(studio.folder, join=True)
    frames = list(clip.frames())
    assert (clip.name, shown(studio, frames), resumed(frames)) == (old.stem, list(range(1, 31)), [21])
    stored = reopen(str(new), {"join": [str(new), str(old)]})
    assert shown(studio, stored.frames()) == [*range(11, 21), *range(1, 11)]


def test_a_segment_without_a_time_is_joined_only_where_the_names_give_the_order(studio):
    paths = [
        dated(studio, "1.mp4", range(1, 11), "2026-12-30T12:00:00Z"),
        segment(studio, "2.mp4", range(11, 21)),
        dated(studio, "3.mp4", range(21, 31), "2026-12-31T12:00:00Z"),
    ]
    assert shown(studio, find_clips(paths[::-1], join=True)[0].frames()) == list(range(1, 31))
    with pytest.raises(InputError, match=r"2\.mp4: it states no time"):
        find_clips([*paths[:2], paths[2].rename(studio.folder / "0.mp4")], join=True)


def test_a_broken_segment_is_left_out_but_a_wrong_path_or_camera_is_refused(studio, caplog):
    paths = [segment(studio, f"{n}.mp4", range(10 * n + 1, 10 * n + 11)) for n in range(3)]
    paths[1].write_bytes(paths[1].read_bytes()[:500])
    frames = list(find_clips(paths, join=True)[0].frames())
    assert (shown(studio, frames), resumed(frames)) == ([*range(1, 11), *range(21, 31)], [11])
    assert "left out" in caplog.text
    assert "1.mp4" in caplog.text
    square = studio.video("9.mp4", images=[studio.picture(1, (64, 64))])
    for other, message in (studio.folder / "gone.mp4", "does not exist"), (square, "the first segment"):
        with pytest.raises(InputError, match=message):
            list(find_clips([paths[0], other], join=True)[0].frames())


@pytest.fixture
def decoded(monkeypatch):
    """A list that grows by an entry for each frame that is decoded."""
    slots, decode = [], streams.Decoder.slots

    def counting(*arguments):
        for slot in decode(*arguments):
            slots.append(slot.index)
            yield slot

    monkeypatch.setattr(streams.Decoder, "slots", counting)
    return slots


def assert_same(frames, whole):
    assert [(f.number, f.time, f.damaged) for f in frames] == [(f.number, f.time, f.damaged) for f in whole]
    assert all(np.array_equal(a.image, b.image) for a, b in zip(frames, whole, strict=True))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "codec", "options", "quick"),
    [
        ("a.mp4", "libx264", {}, True),
        ("a.mp4", "libx265", {"x265-params": "log-level=none:pools=none", "preset": "ultrafast"}, True),
        ("a.mkv", "libx264", {}, True),
        ("a.ts", "libx264", {}, True),
        ("a.ts", "mpeg2video", {"bf": "2"}, True),
        ("a.avi", "libx264", {}, True),
        ("a.mov", "mjpeg", {}, True),
        ("a.mp4", "libx264", {"x264-params": "open-gop=1"}, False),
        ("a.avi", "libx264", {"x264-params": "open-gop=1"}, False),
        ("a.mkv", "libx264", {"x264-params": "intra-refresh=1"}, False),
        ("a.avi", "mpeg4", {}, False),
    ],
)
def test_a_late_range_equals_that_of_a_whole_reading(studio, decoded, name, codec, options, quick):
    path = studio.video(name, codec, 400, options=options)
    whole = read(path)
    for first in 333, 400:
        decoded.clear()
        assert_same(read(path, first), whole[first - 1 :])
        assert len(decoded) < 200 or not quick
    with pytest.raises(InputError, match="only 400 frames"):
        read(path, 900)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["a.mp4", "a.mkv", "a.ts"])
@pytest.mark.parametrize("fault", ["early", "near", "cut"])
def test_damage_does_not_shift_a_late_range(studio, name, fault):
    path = studio.video(name, count=260, muxer={"movflags": "faststart", "cluster_time_limit": "500"})
    packets = studio.packets(path)
    if fault == "cut":
        path.write_bytes(path.read_bytes()[: packets[245][0] + 20])
    else:
        at = 93 if fault == "early" else 172
        studio.overwrite(path, packets[at][0] + 20, bytes(packets[at + 4][0] - packets[at][0]))
    assert_same(read(path, 240), read(path)[239:])


def stack(studio, count=12, mode="RGB", **options):
    pages = [Image.fromarray(studio.picture(n)).convert(mode) for n in range(1, count + 1)]
    pages[0].save(path := studio.folder / "pages.TIF", save_all=True, append_images=pages[1:], **options)
    return path


@pytest.mark.parametrize(("mode", "options"), [("RGB", {}), ("L", {"compression": "tiff_lzw"})])
def test_a_tiff_of_many_pages_is_a_clip(studio, caplog, mode, options):
    (clip,) = find_clips(stack(studio, 12, mode, **options))
    assert shown(studio, clip.frames(3)) == list(range(3, 13))
    assert (clip.name, clip.size, clip.length, clip.rate) == ("pages", (96, 64), 12, None)
    assert not caplog.records


def test_a_tiff_of_32_bit_pages_is_refused_and_not_wrapped_around(tmp_path):
    page = Image.fromarray(np.full((8, 8), 2**16 + 5, np.int32))
    page.save(tmp_path / "pages.tif", save_all=True, append_images=[page])
    with pytest.raises(InputError, match="its type is int32"):
        read(tmp_path / "pages.tif")


def test_a_truncated_tiff_gives_its_whole_pages_and_a_single_page_is_no_clip(studio, caplog):
    path = stack(studio)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 11 // 24])
    assert shown(studio, read(path)) == [1, 2, 3, 4, 5, None]
    assert "cut short" in caplog.text
    with pytest.raises(InputError, match="single picture"):
        read(stack(studio, 1))


@pytest.mark.parametrize(
    ("matrix", "planes", "colour"),
    [
        ("YCgCo", [100, 108, 178], [170, 80, 70]),  # Y - Cg + Co, Y + Cg, Y - Cg - Co
        ("ICtCp", [100, 128, 128], [100, 100, 100]),
        ("bt2020c", [100, 128, 128], [100, 100, 100]),
    ],
)
@pytest.mark.parametrize("size", [(64, 64), (20, 20)])
def test_rare_colour_matrices_are_read(tmp_path, matrix, planes, colour, size):
    frame = av.VideoFrame.from_ndarray(
        np.repeat(np.uint8(planes), [4096, 1024, 1024]).reshape(-1, 64), "yuv420p"
    )
    with av.open(str(tmp_path / "a.mp4"), "w") as container:
        options = {"x264-params": f"colormatrix={matrix}:fullrange=on"}
        stream = container.add_stream("libx264", 10, options, width=64, height=64)
        container.mux(stream.encode(frame) + stream.encode(None))
    image = read(tmp_path / "a.mp4", size=size, colour=True)[0].image
    assert image[10, 10].tolist() == pytest.approx(colour, abs=3)
