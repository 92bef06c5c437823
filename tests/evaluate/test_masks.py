"""Masks as pictures, and labels as research sets ship them."""

import io

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from PIL import Image
from scipy.io import savemat

from vparse.errors import InputError
from vparse.evaluate.truth import read_truth
from vparse.io.video.pictures import read_mask

MASKS = np.eye(4, 5, dtype=np.uint8) * np.array([0, 1, 1, 0, 1, 0], np.uint8)[:, None, None]
LIST = "Arson011_x264.mp4  Arson  150  420  680  1267  \r\nNormal_003.mp4  Normal  -1  -1  -1  -1  \r\n"


@pytest.mark.parametrize("level", [255, 100])
@pytest.mark.parametrize(
    ("name", "options"), [("a.webp", {}), ("a.jpg", {}), ("a.tif", {"compression": "jpeg"})]
)
def test_a_lossy_mask_is_the_one_that_was_saved(tmp_path, name, options, level):
    mask = np.hypot(*np.ogrid[-30:34, -41:39]) < 17
    Image.fromarray(mask * np.uint8(level)).save(tmp_path / name, **options)
    assert np.array_equal(read_mask(tmp_path / name), mask)


def test_a_lossless_webp_keeps_its_faintest_level(tmp_path):
    Image.fromarray(MASKS[1]).save(tmp_path / "a.webp", lossless=True)
    assert np.array_equal(read_mask(tmp_path / "a.webp"), MASKS[1])


def true_masks(folder, form, levels):
    """Masks as `read_truth` gives them back, and the abnormal frames."""
    if form == "stack":
        np.save(folder / "gate.npy", levels)
    else:
        (folder / "labels.csv").write_text("clip,first,last\ngate,2,2\n")
        (folder / "gate_gt").mkdir()
        for frame, picture in enumerate(levels, 1):
            Image.fromarray(picture).save(folder / f"gate_gt/{frame}.png")
    truth = read_truth(folder)
    return [truth.masks("gate").at(frame) for frame in (1, 2)], truth.ranges("gate")


@pytest.mark.parametrize("form", ["stack", "pictures"])
@pytest.mark.parametrize("black", [0, 3])
def test_a_true_mask_that_was_once_a_jpeg_keeps_its_shape(tmp_path, form, black):
    disc = np.hypot(*np.ogrid[-30:34, -41:39]) < 17
    Image.fromarray(np.where(disc, 255, black).astype(np.uint8)).save(jpeg := io.BytesIO(), "JPEG")
    masks, ranges = true_masks(
        tmp_path, form, [np.full(disc.shape, black, np.uint8), np.array(Image.open(jpeg))]
    )
    assert np.array_equal(masks, [np.zeros_like(disc), disc]) and ranges == ((2, 2),)


@pytest.mark.parametrize("form", ["stack", "pictures"])
@pytest.mark.parametrize("labels", [[1], [0, 1, 2, 3], [0, 3, 40], [0, 1, 255], [0, 50, 255]])
def test_every_label_of_a_true_mask_counts(tmp_path, form, labels):
    levels = np.array([np.zeros((3, len(labels))), [labels] * 3], np.uint8)
    assert np.array_equal(true_masks(tmp_path, form, levels)[0], levels > 0)


@settings(max_examples=30, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.lists(st.booleans(), min_size=1, max_size=20), st.sampled_from([bool, np.uint8, float]))
def test_a_flag_for_each_frame_reads_back(tmp_path, flags, kind):
    np.save(tmp_path / "gate.npy", np.array(flags, kind))
    assert read_truth(tmp_path).abnormal("gate", range(1, len(flags) + 1)).tolist() == flags


@pytest.mark.parametrize("form", ["cells", "volume", "numpy"])
def test_a_stack_of_masks_gives_labels_too(tmp_path, form):
    cells = np.empty((1, len(MASKS)), object)
    cells[0] = list(MASKS)
    if form == "numpy":
        np.save(tmp_path / "01.npy", MASKS)
    else:
        savemat(
            tmp_path / "1_label.mat", {"volLabel": cells if form == "cells" else MASKS.transpose(1, 2, 0)}
        )
    truth = read_truth(tmp_path)
    assert truth.ranges("01") == ((2, 3), (5, 5))
    assert np.array_equal([truth.masks("01").at(frame) for frame in range(1, 7)], MASKS)


@pytest.mark.parametrize(
    ("array", "message"),
    [
        ([0, 0.5, 1], "the value 0.5 for frame 2"),
        ([[5, 90], [140, 200]], r"the shape \(2, 2\)"),
        ([0, 1], "labels 2 frames of clip gate, which has a frame 3"),
        ([{}], "plain array of numbers"),
    ],
)
def test_an_array_that_is_no_label_for_each_frame_is_refused(tmp_path, array, message):
    np.save(tmp_path / "gate.npy", array)
    with pytest.raises(InputError, match=message):
        read_truth(tmp_path).abnormal("gate", [1, 2, 3])


@pytest.mark.parametrize("text", [LIST, LIST.replace("  ", "\t"), LIST.replace("150", "1.5E+02")])
def test_a_list_without_a_header_has_minus_one_for_no_range(tmp_path, text):
    (tmp_path / "Temporal_Anomaly_Annotation.txt").write_text(text)
    truth = read_truth(tmp_path)
    assert (truth.ranges("Arson011_x264"), truth.ranges("Normal_003")) == (((150, 420), (680, 1267)), ())


def test_avenues_masks_are_read_as_shipped(data):
    masks = read_truth(data / "Avenue" / "labels").masks("21")
    assert (len(masks), masks.at(1).shape) == (76, (360, 640))
