"""The rendered walkway: its pictures agree with its truth."""

from collections import defaultdict

import cv2
import numpy as np
import pytest

from vparse.errors import InputError
from vparse.evaluate.truth import read_truth
from vparse.io.video.finding import find_clips
from vparse.synthetic import Intruder, Walkway, write_walkway

WALKWAY = Walkway(seed=3)


def change(image, other):
    return np.abs(image.astype(int) - other).max(axis=-1)


def tracks(footage):
    """Each figure's boxes while it is wholly in the frame."""
    found = defaultdict(list)
    for boxes in footage.boxes:
        for box in boxes:
            if box.x > 0 and box.x + box.width < WALKWAY.size[0]:
                found[box.id].append(box)
    return [track for track in found.values() if len(track) > 10]


def pace(track):
    """In its own heights a frame; positive to the right."""
    centres = [box.x + box.width / 2 for box in track]
    return np.polyfit(np.arange(len(track)), centres, 1)[0] / np.median([box.height for box in track])


def feet(track):
    return np.median([box.y + box.height for box in track])


@pytest.fixture(scope="module")
def crowd():
    return WALKWAY.render(40)


def test_a_seed_and_a_take_fix_the_clip(crowd):
    assert np.array_equal(Walkway(seed=3).render(5).frames, crowd.frames[:5])
    assert WALKWAY.render(1, take=1).boxes[0] != crowd.boxes[0]
    assert Walkway(seed=4).render(1).boxes[0] != crowd.boxes[0]


def test_a_normal_clip_has_people_and_no_labels(crowd):
    assert min(map(len, crowd.boxes)) >= 5
    assert not crowd.labels.any() and not crowd.masks.any()


def test_outside_the_boxes_there_is_only_noise_and_inside_there_is_someone(crowd):
    for image, boxes in zip(crowd.frames[::8], crowd.boxes[::8], strict=True):
        moved, outside = change(image, WALKWAY.background) > 14, np.ones(image.shape[:2], bool)
        for box in boxes:
            outside[max(box.y - 2, 0) : box.y + box.height + 2, max(box.x - 2, 0) : box.x + box.width + 2] = 0
            assert moved[box.y : box.y + box.height, box.x : box.x + box.width].mean() > 0.25
        assert not moved[:, 3:-3][outside[:, 3:-3]].any()
        assert (image.astype(int) - WALKWAY.background)[outside].std() == pytest.approx(2, abs=0.15)


def test_far_people_are_smaller_and_walk_the_other_way(crowd):
    far, near = ([t for t in tracks(crowd) if (feet(t) > 113) == side] for side in (False, True))
    assert max(map(pace, far)) < -0.035 and min(map(pace, near)) > 0.035
    assert 1.2 * np.mean([t[0].height for t in far]) < np.mean([t[0].height for t in near])
    assert any(box.visible < 0.8 for track in far + near for box in track)


@pytest.mark.parametrize("kind", ["cyclist", "cart", "place", "direction", "size", "small", "shape"])
def test_an_intruder_is_what_its_kind_says_and_is_where_its_mask_says(crowd, kind):
    footage = WALKWAY.render(24, [Intruder(kind, enters=-40)])
    (track,) = (track for track in tracks(footage) if track[0].kind == kind)
    walker = max(tracks(crowd), key=feet)
    height, width = np.median([(box.height, box.width) for box in track], axis=0)
    assert {
        "cyclist": pace(track) > 2 * pace(walker),
        "cart": pace(track) > 1.5 * pace(walker) and width > height,
        "place": feet(track) > feet(walker) + 20,
        "direction": pace(track) < 0 and feet(track) > 113,
        "size": height > 1.5 * walker[0].height,
        "small": height < 0.6 * walker[0].height,
        "shape": width > 1.2 * height,
    }[kind]
    clearest = footage.masks.sum(axis=(1, 2)).argmax()
    differs, mask = change(footage.frames[clearest], crowd.frames[clearest]) > 0, footage.masks[clearest]
    assert differs[mask].mean() > 0.95
    assert cv2.dilate(mask.astype(np.uint8), np.ones((5, 5)))[differs].mean() > 0.9


def test_the_scale_changes_the_pixels_and_not_the_scene(crowd):
    large = Walkway(seed=3, scale=2).render(1)
    assert large.frames.shape == (1, 400, 640, 3)
    assert (
        change(cv2.resize(large.frames[0], (320, 200), interpolation=cv2.INTER_AREA), crowd.frames[0]).mean()
        < 5
    )


def test_shadows_darken_the_ground_and_leave_the_boxes(crowd):
    shaded = Walkway(seed=3, shadows=True).render(1)
    difference = shaded.frames[0].astype(int) - crowd.frames[0]
    assert (difference.max(), shaded.boxes[0]) == (0, crowd.boxes[0])
    assert (difference < -20).mean() > 0.003


@pytest.mark.slow
def test_drifting_light_changes_slowly():
    light = Walkway(seed=3, scale=0.25, drift=True).render(120).frames.mean(axis=(1, 2, 3))
    assert np.ptp(light) > 5 and np.abs(np.diff(light)).max() < 1


def test_standing_people_stop_for_a_while():
    boxes = Walkway(seed=3, standing=True).render(60).boxes
    places = [{(box.id, box.x, box.width) for box in own} for own in boxes]
    assert any(earlier & later for earlier, later in zip(places, places[20:], strict=False))


@pytest.mark.parametrize(
    "attempt",
    [
        lambda: Walkway(scale=0),
        lambda: Walkway(-1),
        lambda: WALKWAY.render(0),
        lambda: WALKWAY.render(1, ["ufo"]),
    ],
)
def test_impossible_scenes_are_refused(attempt):
    with pytest.raises(InputError, match=r"give|choose"):
        attempt()


def test_the_files_hold_clips_with_labels_and_masks_that_agree(tmp_path):
    walkway = Walkway(scale=0.5)
    train, test = write_walkway(
        tmp_path, walkway, [Intruder("cart", 8)], train_clips=2, train_frames=3, test_frames=20
    )
    assert [len(list(clip.frames())) for clip in find_clips([train, test])] == [3, 3, 20]
    truth = read_truth(test)
    masked = [truth.masks("Test001").at(frame).any() for frame in range(1, 21)]
    assert masked == truth.abnormal("Test001", range(1, 21)).tolist()
    assert not any(masked[:7]) and all(masked[10:])


def test_the_two_folders_may_be_written_apart(tmp_path):
    def write(name, only=None):
        write_walkway(tmp_path / name, Walkway(scale=0.2), ["cart"], train_frames=2, test_frames=3, only=only)
        files = (path for path in (tmp_path / name).rglob("*") if path.is_file())
        return {path.relative_to(tmp_path / name): path.read_bytes() for path in files}

    assert {path.parts[0] for path in write("apart", "Test")} == {"Test"}
    assert write("apart", "Train") == write("whole")


def test_a_folder_with_other_clips_is_refused(tmp_path):
    (tmp_path / "Train").mkdir()
    (tmp_path / "Train" / "holiday.mp4").touch()
    with pytest.raises(InputError, match=r"already holds holiday\.mp4"):
        write_walkway(tmp_path, WALKWAY, [])
