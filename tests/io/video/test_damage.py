"""Damaged and truncated videos: a frame is either right and rightly numbered, or marked as damaged."""

import numpy as np
import pytest

from vparse.errors import InputError
from vparse.io.video.finding import find_clips

KINDS = [
    ("a.mp4", "libx264", "aac"),
    ("a.mov", "mpeg4", None),
    ("a.mkv", "libx264", "aac"),
    ("a.webm", "libvpx-vp9", None),
    ("a.avi", "mpeg4", "mp3"),
    ("a.avi", "libx264", None),
    ("a.avi", "mjpeg", None),
]


def read(path):
    return list(find_clips(path)[0].frames())


def assert_sound_frames_are_right(frames, clean):
    assert [frame.number for frame in frames] == list(range(1, len(frames) + 1))
    for frame in frames:
        if frame.damaged:
            assert frame.image is None
        else:
            assert np.array_equal(frame.image, clean[frame.number - 1].image), frame.number
            assert frame.time == pytest.approx(clean[frame.number - 1].time)


@pytest.mark.parametrize(("name", "codec", "sound"), KINDS)
@pytest.mark.parametrize("packet", [1, 10, 13, 19])
def test_a_wiped_packet_spoils_frames_only_up_to_the_next_key_frame(
    studio, caplog, name, codec, sound, packet
):
    path = studio.video(name, codec, 40, sound=sound)
    clean = read(path)
    offset, size = studio.packets(path)[packet]
    studio.overwrite(path, offset + 4 * name.endswith(("mkv", "webm")), bytes(size))
    frames = read(path)
    damaged = [frame.number for frame in frames if frame.damaged]
    assert len(frames) == 40
    assert 1 <= len(damaged) <= 15  # ten to a key frame, and those that were being reordered
    assert_sound_frames_are_right(frames, clean)
    assert str(path) in caplog.text
    assert f"frame {damaged[0]} " in caplog.text or f"frames {damaged[0]} to" in caplog.text


@pytest.mark.slow
@pytest.mark.parametrize(("name", "codec", "sound"), [*KINDS, ("a.ts", "libx264", None)])
def test_a_stretch_of_lost_packets_keeps_later_frames_in_place(studio, name, codec, sound):
    path = studio.video(name, codec, 60, sound=sound, muxer={"cluster_time_limit": "500"})
    clean, packets = read(path), studio.packets(path)
    start, end = packets[13][0] + packets[13][1] // 2, packets[17][0] + packets[17][1]
    studio.overwrite(path, start, bytes(end - start))
    frames = read(path)
    assert len(frames) == 60
    assert frames[16].damaged
    assert not any(frame.damaged for frame in frames[:10] + frames[30:])
    assert_sound_frames_are_right(frames, clean)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "codec", "sound"), KINDS)
@pytest.mark.parametrize("packet", [22, 23, 27])
def test_a_truncated_video_gives_what_is_there_and_warns(studio, caplog, name, codec, sound, packet):
    path = studio.video(name, codec, 40, sound=sound, muxer={"movflags": "faststart"})
    clean = read(path)
    offset, size = studio.packets(path)[packet]
    path.write_bytes(path.read_bytes()[: offset + size // 2])
    frames = read(path)
    assert not any(frame.damaged for frame in frames[:18])
    assert 20 <= len(frames) <= 31
    assert_sound_frames_are_right(frames, clean)
    assert "cut short" in caplog.text


@pytest.mark.parametrize(("name", "codec"), [("a.mp4", "libx264"), ("a.avi", "mpeg4")])
def test_frames_before_the_first_sound_key_frame_are_damaged(studio, name, codec):
    path = studio.video(name, codec)
    offset, size = studio.packets(path)[0]
    studio.overwrite(path, offset, bytes(size))
    seen = [None if frame.damaged else studio.number_in(frame.image) for frame in read(path)]
    assert seen == [None] * 10 + list(range(11, 31))


def test_an_mp4_without_its_index_is_refused_with_the_cause(studio):
    path = studio.video("a.mp4")
    path.write_bytes(path.read_bytes()[:3000])
    with pytest.raises(InputError, match="cut off before its index"):
        read(path)


def test_a_hole_of_unknown_length_is_reported(studio, caplog):
    path = studio.video("a.avi", "mjpeg")
    packets = studio.packets(path)
    path.write_bytes(path.read_bytes().partition(b"idx1")[0])
    studio.overwrite(path, packets[10][0] - 8, bytes(packets[13][0] - packets[10][0]))
    assert len(read(path)) == 27
    assert "numbers may be too low" in caplog.text


def test_damage_is_reported_once_however_often_the_clip_is_read(studio, caplog):
    path = studio.video("a.mov", "mjpeg")
    offset, size = studio.packets(path)[4]
    studio.overwrite(path, offset, bytes(size))
    (clip,) = find_clips(path)
    for _ in range(2):
        assert [frame.number for frame in clip.frames() if frame.damaged] == [5]
    assert caplog.messages == [f"{path}: frame 5 is damaged"]


@pytest.mark.slow
@pytest.mark.parametrize(("name", "codec", "sound"), [*KINDS, ("a.ts", "libx264", "aac")])
def test_random_damage_anywhere_gives_frames_or_a_refusal(studio, name, codec, sound):
    path = studio.video(name, codec, 12, sound=sound)
    content, rng, readable = path.read_bytes(), np.random.default_rng(0), 0
    for _ in range(25):
        path.write_bytes(content)
        for offset in (len(content) * rng.random(3) ** 3).astype(int):
            studio.overwrite(path, offset, rng.bytes(rng.choice([1, 4, 60])))
        try:
            (clip,) = find_clips(path)
            assert all(f.damaged or f.image.shape == (8, 8) for f in clip.frames(1, 100, size=(8, 8)))
            readable += 1
        except InputError as error:
            assert name in str(error)
    assert readable
