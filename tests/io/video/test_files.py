"""Sound video files of every ordinary kind."""

import os
import struct
import wave
from fractions import Fraction

import av
import numpy as np
import pytest
from av.video.reformatter import ColorRange

from vparse.errors import InputError
from vparse.io.video.finding import find_clips

KINDS = [
    ("a.mp4", "libx264", None),
    ("a.mp4", "libx264", "aac"),
    ("a.mp4", "mpeg4", None),
    ("a.MOV", "mjpeg", None),
    ("a.mkv", "libx264", "aac"),
    ("a.mkv", "ffv1", None),
    ("a.webm", "libvpx", None),
    ("a.webm", "libvpx-vp9", "libopus"),
    ("a.avi", "mpeg4", "pcm_alaw"),
    ("a.avi", "mjpeg", None),
    ("a.avi", "libx264", "pcm_s16le"),
    ("a.ts", "libx264", "aac"),
    ("a.m2ts", "libx264", None),
    ("a.flv", "libx264", None),
    ("a.h264", "libx264", None),
    ("a.mpg", "mpeg2video", None),
    ("a.wmv", "wmv2", None),
    ("für später/vidéo 1: 東 100%d.mp4", "libx264", None),
]


def read(path, *span, **options):
    (clip,) = find_clips(path)
    return list(clip.frames(*span, **options))


@pytest.mark.parametrize(("name", "codec", "sound"), KINDS)
def test_every_frame_arrives_in_order_with_its_time(studio, caplog, name, codec, sound):
    (clip,) = find_clips(studio.video(name, codec, sound=sound))
    frames = list(clip.frames())
    assert [studio.number_in(frame.image) for frame in frames] == list(range(1, 31))
    assert [frame.number for frame in frames] == list(range(1, 31))
    assert [frame.time for frame in frames] == pytest.approx(np.arange(30) / 10, abs=0.002)
    assert (clip.size, clip.length, clip.rate) == ((96, 64), 30, pytest.approx(10))
    assert not caplog.records


def test_a_raw_stream_that_states_no_rate_has_no_times(studio):
    (clip,) = find_clips(studio.video("a.mjpeg", "mjpeg", 3))
    assert [(studio.number_in(f.image), f.time) for f in clip.frames()] == [(1, None), (2, None), (3, None)]
    assert clip.rate is None


def test_a_second_video_stream_gets_a_warning(tmp_path, caplog):
    with av.open(str(tmp_path / "a.mkv"), "w") as container:
        for stream in [container.add_stream("ffv1", 10, width=width, height=16) for width in (32, 48)]:
            container.mux(stream.encode(av.VideoFrame(stream.width, 16)) + stream.encode(None))
    assert read(tmp_path / "a.mkv")[0].image.shape == (16, 32)
    assert "only the first is read" in caplog.text


@pytest.mark.parametrize(
    ("name", "picture", "video"),
    [("a.mkv", "mjpeg", "libx264"), ("a.mkv", "mjpeg", "mjpeg"), ("a.mov", "png", "libx264")],
)
def test_a_cover_picture_is_not_the_clip(studio, caplog, name, picture, video):
    formats = {"png": "rgb24", "mjpeg": "yuvj420p", "libx264": "yuv420p"}
    with av.open(str(studio.folder / name), "w") as container:
        streams = [
            container.add_stream(codec, 10, width=width, height=64, pix_fmt=formats[codec])
            for codec, width in ((picture, 128), (video, 96))
        ]
        for stream, numbers in zip(streams, ([99], range(1, 21)), strict=True):
            for number in numbers:
                container.mux(stream.encode(av.VideoFrame.from_ndarray(studio.picture(number), "rgb24")))
            container.mux(stream.encode(None))
    assert [studio.number_in(frame.image) for frame in read(studio.folder / name)] == list(range(1, 21))
    assert not caplog.records


def test_a_range_keeps_the_numbers_of_the_whole_clip(studio):
    frames = read(studio.video("a.mp4"), 12, 14, size=(48, 32), colour=True)
    assert [(f.number, studio.number_in(f.image), f.image.shape) for f in frames] == [
        (number, number, (32, 48, 3)) for number in (12, 13, 14)
    ]


@pytest.mark.parametrize(
    ("span", "message"), [((31,), "only 30 frames"), ((0,), "no range"), ((5, 4), "no range")]
)
def test_an_impossible_range_is_refused(studio, span, message):
    with pytest.raises(InputError, match=message):
        read(studio.video("a.mp4"), *span)


@pytest.mark.parametrize("claimed", [0, 7, 500])
def test_the_headers_frame_count_is_not_believed(studio, claimed):
    path = studio.video("a.avi", "mpeg4")
    content = path.read_bytes()
    for chunk, field in (b"avih", 24), (b"strh", 40):
        studio.overwrite(path, content.index(chunk) + field, struct.pack("<I", claimed))
    assert [studio.number_in(frame.image) for frame in read(path)] == list(range(1, 31))


@pytest.mark.parametrize(
    ("name", "muxer"), [("a.mp4", {"movflags": "frag_keyframe+empty_moov"}), ("a.mkv", {"live": "1"})]
)
def test_a_live_recording_without_a_count_is_read_whole(studio, caplog, name, muxer):
    frames = read(studio.video(name, muxer=muxer))
    assert [studio.number_in(frame.image) for frame in frames] == list(range(1, 31))
    assert not caplog.records


@pytest.mark.parametrize(
    ("name", "codec"), [("a.mp4", "libx264"), ("a.mkv", "libx264"), ("a.webm", "libvpx")]
)
def test_a_variable_rate_gives_times_from_timestamps(studio, caplog, name, codec):
    stamps = np.cumsum([0, *[40, 40, 120, 33, 500, 67] * 3, 900]).tolist()
    frames = read(studio.video(name, codec, len(stamps), stamps=stamps))
    assert [1000 * frame.time for frame in frames] == pytest.approx(stamps)
    assert not caplog.records


def test_frames_that_an_avi_recorder_dropped_are_no_damage(studio, caplog):
    stamps = [*range(0, 1000, 100), *range(5000, 6000, 100)]
    images = [studio.picture(number) for number in range(1, 21)]
    path = studio.folder / "a.avi"
    with av.open(str(path), "w") as container:
        stream = container.add_stream("mpeg4", 10, width=96, height=64)
        for stamp, image in zip(stamps, images, strict=True):
            frame = av.VideoFrame.from_ndarray(image, "rgb24")
            frame.pts = stamp // 100
            container.mux(stream.encode(frame))
    assert [(round(1000 * f.time), studio.number_in(f.image)) for f in read(path)] == list(
        zip(stamps, range(1, 21), strict=True)
    )
    assert not caplog.records


@pytest.mark.parametrize(
    ("matrix", "turns"), [((0, 1, -1, 0), -1), ((-1, 0, 0, -1), 2), ((0, -1, 1, 0), 1), ((1, 0, 0, 1), 0)]
)
def test_rotation_is_applied_as_a_player_does(studio, matrix, turns):
    """(0, 1, -1, 0) is what a phone held upright writes: a quarter turn clockwise."""
    path = studio.video("a.mp4", count=3)
    upright = np.rot90(read(path)[0].image, turns)
    a, b, c, d = (value << 16 for value in matrix)
    studio.overwrite(path, path.read_bytes().index(b"tkhd") + 44, struct.pack(">5i", a, b, 0, c, d))
    assert find_clips(path)[0].size == upright.shape[::-1]
    assert np.array_equal(read(path)[0].image, upright)
    assert read(path, size=(20, 30))[0].image.shape == (30, 20)


def test_pixels_that_are_not_square_are_stretched(studio):
    def widen(stream):
        stream.codec_context.sample_aspect_ratio = Fraction(4, 3)

    assert read(studio.video("a.mp4", count=2, prepare=widen))[0].image.shape == (64, 128)


@pytest.mark.parametrize(("name", "codec"), [("a.avi", "mjpeg"), ("a.webm", "libvpx"), ("a.mkv", "ffv1")])
@pytest.mark.parametrize("colour", [False, True])
def test_odd_sizes_are_kept(studio, name, codec, colour):
    images = [studio.picture(number, (97, 63)) for number in (1, 2, 3)]
    frames = read(studio.video(name, codec, images=images), colour=colour)
    assert [(f.image.shape[:2], studio.number_in(f.image)) for f in frames] == [
        ((63, 97), n) for n in (1, 2, 3)
    ]


@pytest.mark.parametrize(
    ("codec", "pix_fmt", "levels"),
    [
        ("libx264", "yuv420p", ColorRange.MPEG),
        ("libx264", "yuv420p", ColorRange.JPEG),
        ("libx264", "yuv420p10le", ColorRange.MPEG),
        ("mjpeg", "yuvj420p", ColorRange.JPEG),
        ("ffv1", "gray", ColorRange.JPEG),
        ("ffv1", "gray16le", ColorRange.JPEG),
        ("ffv1", "bgr0", ColorRange.JPEG),
    ],
)
@pytest.mark.parametrize("colour", [False, True])
def test_limited_and_full_range_give_the_same_levels(studio, codec, pix_fmt, levels, colour):
    def tag(stream):
        stream.codec_context.color_range = levels

    greys = np.array([0, 40, 128, 200, 255], np.uint8)
    image = np.broadcast_to(np.repeat(greys, 16)[None, :, None], (32, 80, 3))
    path = studio.video("a.mkv", codec, images=[image], pix_fmt=pix_fmt, levels=levels, prepare=tag)
    seen = read(path, colour=colour)[0].image[16, 8::16].reshape(5, -1)
    assert np.abs(seen - greys[:, None].astype(int)).max() <= 2


@pytest.mark.parametrize("size", [(64, 64), (20, 20)])
def test_colours_follow_the_matrix_of_high_definition_video(tmp_path, size):
    """Y, Cb, Cr = 63, 102, 240 is pure red by BT.709; by BT.601 its red would be 233."""
    planes = np.repeat(np.uint8([63, 102, 240]), [64 * 64, 32 * 32, 32 * 32]).reshape(-1, 64)
    with av.open(str(tmp_path / "a.mp4"), "w") as container:
        stream = container.add_stream(
            "libx264", 10, {"x264-params": "colormatrix=bt709"}, width=64, height=64
        )
        container.mux(stream.encode(av.VideoFrame.from_ndarray(planes, "yuv420p")) + stream.encode(None))
    image = read(tmp_path / "a.mp4", size=size, colour=True)[0].image
    assert image[10, 10].tolist() == pytest.approx([255, 0, 0], abs=3)


def test_a_clip_of_one_frame_is_read(studio):
    assert [studio.number_in(frame.image) for frame in read(studio.video("a.mp4", count=1))] == [1]


@pytest.mark.parametrize(
    ("name", "content"), [("a.mp4", b""), ("a.avi", b"no video\n" * 99), ("a.txt", b"some notes\n" * 999)]
)
def test_a_file_that_is_no_video_is_refused_by_name(tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=f"{name}.*no video"):
        read(tmp_path / name)


def test_sound_alone_is_refused(tmp_path):
    with wave.open(str(tmp_path / "a.wav"), "w") as file:
        file.setparams((1, 2, 8000, 0, "NONE", ""))
        file.writeframes(bytes(8000))
    with pytest.raises(InputError, match="holds no video"):
        read(tmp_path / "a.wav")


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="this system has no named pipes")
def test_a_pipe_is_refused_rather_than_waited_for(tmp_path):
    os.mkfifo(tmp_path / "a.mp4")
    with pytest.raises(InputError, match="pipe"):
        read(tmp_path / "a.mp4")


def test_a_frame_past_the_size_limit_is_refused(studio):
    path = studio.video("a.mkv", "ffv1", images=[np.zeros((2, 16400, 3), np.uint8)])
    with pytest.raises(InputError, match="past the limit"):
        read(path)


def test_the_fingerprint_follows_the_content_and_not_the_name(studio):
    one, same, other = find_clips(
        [studio.video("a.mp4"), studio.video("b.mp4"), studio.video("c.mp4", count=29)]
    )
    assert one.fingerprint() == same.fingerprint() != other.fingerprint()


def test_the_fingerprint_of_a_large_file_notices_a_change_between_its_samples(studio):
    path = studio.video("a.mp4")
    os.truncate(path, 2**27)
    os.utime(path, (0, 0))
    before = find_clips(path)[0].fingerprint()
    studio.overwrite(path, 2**16 + 5, b"repaired")
    assert find_clips(path)[0].fingerprint() != before
