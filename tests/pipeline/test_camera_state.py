"""A disturbed camera is named as such, and is no abnormal object."""

import cv2
import numpy as np
import pytest

import vparse
from vparse.synthetic import Walkway

WALKWAY = Walkway(seed=1)
RNG = np.random.default_rng(0)


@pytest.fixture(scope="module")
def normal():
    return WALKWAY.render(50, take=50).frames


@pytest.fixture(scope="module")
def cyclist():
    return WALKWAY.render(90, ["cyclist"], take=51).frames


def results(scene, frames, **options):
    return list(vparse.stream(scene, np.asarray(frames), verify="none", **options))


def shifted(frames, x=5, y=-3):
    warp = np.float32([[1, 0, x], [0, 1, y]])
    return np.stack(
        [cv2.warpAffine(f, warp, f.shape[1::-1], borderMode=cv2.BORDER_REPLICATE) for f in frames]
    )


def shaded(frames):
    across = np.linspace(-1, 1, frames.shape[2])[:, None]
    return (frames * (1 - 0.35 * np.exp(-4 * across**2))).astype(np.uint8)


def infrared(frames):
    grey = 255 * (frames.mean(axis=3, keepdims=True) / 255) ** 0.7
    return np.repeat((grey + RNG.normal(0, 3, grey.shape)).clip(0, 255).astype(np.uint8), 3, axis=3)


@pytest.mark.parametrize(
    ("change", "state"),
    [
        (shifted, "moved"),
        (lambda frames: np.stack([shifted([f], *RNG.uniform(-3, 3, 2))[0] for f in frames]), "moved"),
        (lambda frames: np.stack([cv2.GaussianBlur(f, (0, 0), 1.3) for f in frames]), "blurred"),
        (shaded, "relit"),
        (infrared, "relit"),
    ],
)
@pytest.mark.slow
def test_a_disturbance_is_named_and_raises_no_alarm(scene, normal, caplog, change, state):
    found = results(scene, np.concatenate([normal[:20], change(normal[20:])]))
    # Continuity may take up a walker who enters one window late, and that frame then says so.
    assert [{*result.camera} - {"unexplained"} for result in found] == [set()] * 20 + [{state}] * 30
    assert sum("unexplained" in result.camera for result in found) <= 1
    assert not any(result.alarm or result.damaged for result in found)
    assert "frame 21" in caplog.text


@pytest.mark.slow
def test_boxes_and_pixels_lie_where_the_moved_camera_sees_them(scene, normal):
    clean, moved = (results(scene, frames, pixels=True)[12] for frames in (normal[:25], shifted(normal[:25])))
    inner = [(o.x + o.width / 2, o.y + o.height / 2) for o in clean.objects if 30 < o.x < 270]
    centres = np.array([(o.x + o.width / 2 - 5, o.y + o.height / 2 + 3) for o in moved.objects])
    assert len(inner) > 2
    assert np.median([np.hypot(*(centres - centre).T).min() for centre in inner]) < 1.5
    expected, painted = shifted([clean.pixels])[0] > 0, moved.pixels > 0
    assert (expected & painted).sum() > 0.8 * (expected | painted).sum()


@pytest.mark.slow
def test_repeated_frames_keep_their_alarms_and_take_the_result_before_them(scene, cyclist):
    clean, doubled = results(scene, cyclist), results(scene, np.repeat(cyclist[::2], 2, axis=0))
    alarms = [each.alarm for each, then in zip(doubled, clean, strict=True) if then.alarm]
    assert len(alarms) > 20
    assert np.mean(alarms) > 0.8
    assert doubled[40].objects == doubled[41].objects


@pytest.mark.parametrize("change", [np.asarray, shifted])
@pytest.mark.slow
def test_a_frozen_picture_is_not_scored(scene, cyclist, change):
    found = results(scene, change(cyclist[np.minimum(np.arange(80), 49)]))
    assert found[49].alarm
    assert all("frozen" in each.camera and each.damaged and not each.alarm for each in found[50:])


def test_an_empty_view_of_identical_frames_is_not_frozen(scene):
    assert not any(each.camera or each.damaged for each in results(scene, [WALKWAY.background] * 30))


def test_blank_frames_are_in_camera_csv_and_count_as_damaged(scene, normal, tmp_path):
    frames = np.concatenate([normal[:12], 0 * normal[:25], normal[37:]])
    (clip,) = vparse.detect(scene, frames, tmp_path, verify="none").clips.values()
    assert (clip.folder / "camera.csv").read_text() == "first,last,state\n13,37,blank\n"
    assert [each.frame for each in clip.frames() if each.damaged] == list(range(13, 38))


def test_a_clip_that_is_black_throughout_has_results(scene, normal):
    assert [(each.camera, each.score) for each in results(scene, 0 * normal[:13])] == [(("blank",), 0)] * 13


def test_another_view_is_not_scored(scene, normal, caplog):
    found = results(scene, normal[:15, ::-1, ::-1])
    assert all(each.camera == ("moved",) and each.damaged and not each.alarm for each in found)
    assert "fit a scene on the new view" in caplog.text


@pytest.mark.slow
def test_a_wrong_frame_rate_gets_a_hint_and_fps_mends_it(scene, caplog):
    hurried = WALKWAY.render(150, take=52).frames[::2]
    assert not any(each.alarm for each in results(scene, hurried, fps=scene.rate / 2))
    assert "--fps" not in caplog.text
    results(scene, hurried, fps=scene.rate)
    assert "--fps" in caplog.text


@pytest.mark.slow
def test_at_one_frame_a_second_nothing_is_taken_for_a_lasting_change(scene):
    frames = WALKWAY.render(20 * round(scene.rate), take=53).frames[:: round(scene.rate)]
    assert not any("changed" in each.camera for each in results(scene, frames, fps=1))


@pytest.mark.slow
def test_a_new_clock_is_a_change_and_then_quiet(scene, normal):
    frames = normal.copy()
    for n, frame in enumerate(frames):
        cv2.putText(frame, f"14:07:{n // 4:02}", (8, 16), cv2.FONT_HERSHEY_SIMPLEX, 0.45, (255, 255, 255), 2)
    found = results(scene, frames, fps=scene.rate)
    assert sum("changed" in each.camera for each in found) == 1
    assert not any(each.alarm or any(o.y < 12 and o.x < 80 for o in each.objects) for each in found[25:])
