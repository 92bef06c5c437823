"""Given boxes that miss the foreground are refused with the cause, and right ones never are."""

import numpy as np
import pytest

import vparse
from vparse.synthetic import Walkway

pytestmark = pytest.mark.slow
FRAMES = 80


@pytest.fixture(scope="module")
def footage():
    return Walkway(seed=1, scale=0.6).render(FRAMES)


def table_of(footage):
    rows = [
        (n, b.id, b.x, b.y, b.width, b.height, 1) for n, boxes in enumerate(footage.boxes, 1) for b in boxes
    ]
    return np.array(rows, float)


def saved(folder, table):
    np.savetxt(folder / "boxes.txt", table, delimiter=",", fmt="%.6g")
    return folder / "boxes.txt"


def parked(frames):
    return np.array([(n, -1, x, 4, 30, 14, 1) for n in range(1, frames + 1) for x in (5, 50, 100)], float)


@pytest.fixture(scope="module")
def scene(footage, quick, tmp_path_factory):
    boxes = saved(tmp_path_factory.mktemp("boxes"), np.vstack([table_of(footage), parked(FRAMES)]))
    return vparse.fit(footage.frames, detections=boxes, settings=quick, verify="none")


def misread(footage, mistake):
    table, (height, width) = table_of(footage), footage.frames[0].shape[:2]
    if mistake == "in percent":
        table[:, 2:6] *= 100 / np.array([width, height] * 2)
    elif mistake == "another resolution":
        table[:, 2:6] *= 2
    elif mistake == "two corners":
        table[:, 4:6] = abs(table[:, 2:4] + table[:, 4:6])
    elif mistake == "the centre":
        table[:, 2:4] += table[:, 4:6] / 2
    elif mistake == "a stride":
        table = table[table[:, 0] % 5 == 1]
        table[:, 0] = table[:, 0] // 5 + 1
    else:
        table[:, 3] += height
    return table


@pytest.mark.parametrize(
    "mistake", ["in percent", "another resolution", "two corners", "the centre", "a stride", "another clip"]
)
def test_fit_and_detect_name_the_mistake(scene, footage, quick, tmp_path, mistake):
    boxes = saved(tmp_path, misread(footage, mistake))
    with pytest.raises(vparse.InputError, match=f"miss the foreground.*{mistake}"):
        vparse.fit(footage.frames, detections=boxes, settings=quick)
    with pytest.raises(vparse.InputError, match=f"miss the foreground.*{mistake}"):
        vparse.detect(scene, footage.frames, tmp_path / "out", detections=boxes)
    assert not list(tmp_path.glob("out/*/frames.csv"))


@pytest.mark.parametrize("kept", ["one walker", "every tenth frame", "nothing but parked cars"])
def test_few_boxes_and_parked_cars_are_taken(scene, footage, tmp_path, kept):
    table = table_of(footage)
    rows = {"one walker": table[:, 1] == table[0, 1], "every tenth frame": table[:, 0] % 10 == 3}
    boxes = saved(tmp_path, np.vstack([table[rows.get(kept, slice(0))], parked(FRAMES)]))
    assert len(list(vparse.stream(scene, footage.frames, detections=boxes, verify="none"))) == FRAMES


def test_an_empty_view_with_parked_cars_is_scored(scene, footage, tmp_path):
    empty = [np.median(footage.frames, axis=0).astype(np.uint8)] * 30
    results = list(vparse.stream(scene, empty, detections=saved(tmp_path, parked(30)), verify="none"))
    assert (len(results), sum(result.alarm for result in results)) == (30, 0)


def test_footage_that_is_sampled_in_runs_is_checked_too(quick, tmp_path):
    footage = Walkway(seed=2, scale=0.6).render(250)
    boxes = saved(tmp_path, misread(footage, "another resolution"))
    with pytest.raises(vparse.InputError, match="another resolution"):
        vparse.fit(footage.frames, detections=boxes, settings=quick | {"learning.megapixels": 2.2})
