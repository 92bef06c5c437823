"""Clips that are folders of pictures."""

import cv2
import numpy as np
import pytest
from PIL import Image

from vparse.errors import InputError
from vparse.io.video.finding import find_clips
from vparse.io.video.pictures import read_mask


def read(path, **options):
    (clip,) = find_clips(path)
    return list(clip.frames(**options))


@pytest.mark.parametrize(
    "files",
    [
        ["1.png", "2.png", "10.png"],
        ["9999.jpg", "10000.jpg", "10001.jpg"],
        ["001.TIF", "002.tif", "003.TIFF"],
        ["frame 8.BMP", "frame 9.BMP", "Frame 10.bmp"],
        ["2024-05-01_9.JPEG", "2024-05-01_10.JPEG", "2024-05-02_1.JPEG"],
        ["a.png", "b.png", "c.png"],
    ],
)
def test_frames_come_in_natural_order_without_system_files(studio, files):
    folder = studio.frames("mein Clip é", files)
    for litter in ".DS_Store", f"._{files[0]}", "Thumbs.db", "desktop.ini", "UCSDped1.m~":
        (folder / litter).write_bytes(b"\0\5\x16\7")
    assert [(f.number, studio.number_in(f.image), f.time) for f in read(folder)] == [
        (number, number, None) for number in (1, 2, 3)
    ]


@pytest.mark.parametrize(
    ("suffix", "mode"),
    [
        *(("png", mode) for mode in ("L", "RGB", "RGBA", "LA", "P", "I;16")),
        *(("tif", mode) for mode in ("L", "RGB", "I;16", "I;16B", "F")),
        *(("jpg", mode) for mode in ("L", "RGB", "CMYK")),
        *(("bmp", mode) for mode in ("L", "RGB", "P")),
        ("pgm", "I;16"),
    ],
)
@pytest.mark.parametrize("colour", [False, True])
def test_every_depth_and_layout_gives_the_same_grey_levels(tmp_path, suffix, mode, colour):
    ramp = np.tile(np.linspace(0, 255, 61).astype(np.uint8), (35, 1))
    if mode.startswith("I"):
        image = Image.fromarray((ramp.astype(np.uint16) * 257).astype(">u2" if "B" in mode else "<u2"))
    else:
        image = (
            Image.fromarray(ramp / np.float32(255)) if mode == "F" else Image.fromarray(ramp).convert(mode)
        )
    image.save(tmp_path / f"1.{suffix}", **({"quality": 98} if suffix == "jpg" else {}))
    seen = read(tmp_path, colour=colour)[0].image
    assert (seen.dtype, seen.shape) == (np.uint8, (35, 61, 3) if colour else (35, 61))
    assert np.abs(np.atleast_3d(seen) - ramp[..., None].astype(int)).max() <= (2 if suffix == "jpg" else 0)


@pytest.mark.parametrize(
    ("suffix", "depth"), [("png", 1), ("jpg", 1), ("bmp", 1), ("png", 257), ("tif", 257)]
)
def test_colour_is_rgb_and_grey_is_its_luma(tmp_path, suffix, depth):
    bgr = np.full((16, 16, 3), np.array([30, 90, 200]) * depth, np.uint8 if depth == 1 else np.uint16)
    cv2.imwrite(str(tmp_path / f"1.{suffix}"), bgr)
    assert read(tmp_path, colour=True)[0].image[8, 8].tolist() == pytest.approx([200, 90, 30], abs=2)
    assert int(read(tmp_path)[0].image[8, 8]) == pytest.approx(0.299 * 200 + 0.587 * 90 + 0.114 * 30, abs=1)


@pytest.mark.parametrize(
    "options", [{"progressive": True}, {"subsampling": 0}, {"keep_rgb": True}, {"restart_marker_rows": 1}]
)
def test_less_common_jpegs_are_read(studio, options):
    Image.fromarray(studio.picture(77, (97, 63))).save(studio.folder / "1.jpg", **options)
    assert studio.number_in(read(studio.folder)[0].image) == 77


def test_padding_after_a_jpeg_is_harmless_and_a_hole_within_it_is_damage(studio):
    folder = studio.frames("clip", ["1.jpg", "2.jpg"])
    content = (folder / "1.jpg").read_bytes()
    (folder / "1.jpg").write_bytes(content + bytes(500))
    (folder / "2.jpg").write_bytes(content[:-600] + content[-200:])
    assert [frame.damaged for frame in read(folder)] == [False, True]


def test_a_jpeg_whose_header_has_a_stray_marker_is_read(studio):
    path = studio.frames("clip", ["1.jpg"]) / "1.jpg"
    path.write_bytes(path.read_bytes().replace(b"\xff\xdb", b"\xff\x02\xff\xdb", 1))
    assert studio.number_in(read(path.parent)[0].image) == 1


@pytest.mark.parametrize("orientation", range(1, 9))
def test_exif_orientation_agrees_with_opencv(studio, orientation):
    exif = Image.Exif()
    exif[0x0112] = orientation
    path = studio.folder / "1.jpg"
    Image.fromarray(studio.picture(5)).convert("L").save(path, exif=exif)
    assert np.abs(read(studio.folder)[0].image - cv2.imread(str(path), 0).astype(int)).max() <= 2


def test_twelve_bits_stored_unscaled_get_a_warning(tmp_path, caplog):
    Image.fromarray(np.full((8, 8), 4000, np.uint16)).save(tmp_path / "1.png")
    read(tmp_path)
    assert "nearly black" in caplog.text


@pytest.mark.parametrize("suffix", ["png", "jpg", "tif", "bmp"])
@pytest.mark.parametrize("kept", [0, 0.7])
@pytest.mark.parametrize("victim", [1, 3])
def test_an_empty_or_truncated_frame_keeps_its_number(studio, caplog, suffix, kept, victim):
    folder = studio.frames("clip", [f"{number}.{suffix}" for number in range(1, 5)])
    path = folder / f"{victim}.{suffix}"
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    seen = [None if frame.damaged else studio.number_in(frame.image) for frame in read(folder)]
    assert seen == [None if number == victim else number for number in range(1, 5)]
    assert f"frame {victim} ({path.name}) is damaged" in caplog.text


def test_a_frame_of_another_size_is_damaged_even_if_it_is_the_first(studio, caplog):
    folder = studio.frames("clip", ["1.png", "2.png", "3.png"])
    Image.new("L", (9, 9)).save(folder / "1.png")
    assert [frame.damaged for frame in read(folder)] == [True, False, False]
    assert "9x9 pixels in a clip of 96x64" in caplog.text


def test_missing_files_and_strays_get_a_warning(studio, caplog):
    assert len(read(studio.frames("clip", ["1.png", "2.png", "3.png", "5.png", "background.png"]))) == 4
    assert "5.png is frame 4" in caplog.text
    assert "background.png" in caplog.text


@pytest.mark.parametrize(
    "files", [["1.png", "1.jpg"], ["left1.png", "right2.png"], ["1.png", "1 (copy).png"]]
)
def test_two_series_in_one_folder_are_refused(studio, files):
    with pytest.raises(InputError, match="more than one series"):
        read(studio.frames("clip", files))


def test_names_that_may_be_decimal_times_are_refused_only_where_the_order_is_unclear(studio):
    assert len(read(studio.frames("fixed", ["7.25.png", "7.50.png", "10.00.png"]))) == 3
    with pytest.raises(InputError, match=r"order of 7\.5\.png and 7\.25\.png"):
        read(studio.frames("loose", ["7.25.png", "7.5.png", "10.0.png"]))


@pytest.mark.parametrize("suffix", ["tif", "png"])
def test_files_of_many_frames_are_not_taken_for_single_ones(studio, suffix):
    first, second = (Image.fromarray(studio.picture(number)) for number in (1, 2))
    first.save(studio.folder / f"1.{suffix}", save_all=True, append_images=[second])
    with pytest.raises(InputError, match="holds several frames"):
        read(studio.folder)


def test_a_picture_past_the_size_limit_is_refused(tmp_path):
    Image.new("1", (20000, 2)).save(tmp_path / "1.png")
    with pytest.raises(InputError, match="past the limit"):
        read(tmp_path)


@pytest.mark.parametrize(("suffix", "mode"), [("png", "1"), ("bmp", "P"), ("png", "RGBA"), ("jpg", "L")])
def test_a_mask_is_true_where_it_is_not_black(tmp_path, suffix, mode):
    mask = np.zeros((20, 30), bool)
    mask[3:11, 5:18] = True
    Image.fromarray(mask).convert("L").convert(mode).save(tmp_path / f"mask.{suffix}")
    assert np.array_equal(read_mask(tmp_path / f"mask.{suffix}"), mask)


def test_the_original_ucsd_frames_have_one_damaged(data, caplog):
    frames = {clip.name: list(clip.frames()) for clip in find_clips(data / "UCSD-original")}
    assert {name: [f.number for f in own if f.damaged] for name, own in frames.items()} == {
        "Test003": [],
        "Test017": [17],
    }
    assert len(caplog.messages) == 1
    assert "142.tif" in caplog.text


@pytest.mark.parametrize("name", ["Test003", "Test017"])
def test_the_original_ucsd_frames_agree_with_the_videos_made_from_them(data, name):
    folder = data / "UCSD-original" / name
    video = read(data / "UCSDped1" / "Test" / f"{name}.mp4")
    for path, frame in zip(sorted(folder.glob("[0-9]*.tif")), read(folder), strict=True):
        if not frame.damaged:
            assert np.abs(frame.image.astype(int) - video[int(path.stem) - 1].image).mean() < 5, path


def test_the_real_sets_have_their_published_lengths(data):
    ped2 = find_clips(data / "UCSDped2" / "Test")
    assert (len(ped2), sum(clip.count for clip in ped2), ped2[0].size) == (12, 2010, (360, 240))
    assert sum(not frame.damaged for frame in read(data / "UCSDped1" / "Test" / "Test017.mp4")) == 200
