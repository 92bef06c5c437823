import cv2
import numpy as np
import pytest

import vparse
from vparse import InputError, ModelError
from vparse.io.video.finding import find_clips
from vparse.pipeline.declaring import declare
from vparse.pipeline.intake import Intake
from vparse.pipeline.learning.sampling import ignored_pixels, sample_runs
from vparse.scoring.parsed import assign_folds
from vparse.synthetic import Walkway
from vparse.types import silent
from vparse.vision.camera import Camera


@pytest.fixture(scope="module")
def frames():
    return Walkway(seed=1).render(40).frames


def test_em_lowers_the_energy(scene):
    assert scene.energies[-1] < scene.energies[0]


def test_a_removed_term_leaves_no_arrays_and_no_column(frames, quick, tmp_path):
    scene = vparse.fit(frames, vparse.models.stvp().without("velocity"), settings=quick, verify="none")
    scene.save(tmp_path / "scene")
    vparse.detect(tmp_path / "scene", frames[:5], tmp_path / "out", verify="none")
    header = next((tmp_path / "out").glob("*/objects.csv")).read_text().splitlines()[0]
    assert "prototype,term_objectness,term_gibbs_match,term_location,term_noisy_or,probability" in header
    learned = {name for name in np.load(tmp_path / "scene").files if name.startswith("term ")}
    assert len(learned) == sum(len(part.learned) for part in scene.model.parts.values())
    assert "velocity" not in scene.model.parts


@pytest.mark.slow
def test_svp_parses_single_frames_from_an_iterator(frames, quick):
    scene = vparse.fit(iter(frames), "svp", settings=quick, verify="none")
    window = scene.window(frames, 7)
    assert window.numbers.tolist() == [7]
    assert 4 <= (scene.parse(window).choice >= 0).sum() <= 12


@pytest.mark.slow
def test_an_ignored_region_is_stored_and_holds_no_object(frames, quick, tmp_path):
    vparse.fit(frames, settings=quick, ignore=["0,0,160,200"], verify="none").save(tmp_path / "scene")
    found = [
        each for result in vparse.stream(tmp_path / "scene", frames, verify="none") for each in result.objects
    ]
    assert min(each.x + each.width for each in found) > 155


def test_a_mask_and_a_box_ignore_the_same_pixels(tmp_path):
    mask = np.zeros((20, 30), np.uint8)
    mask[2:7, 1:5] = 255
    cv2.imwrite(str(tmp_path / "mask.png"), mask)
    for region in ("1,2,4,5", (1, 2, 4, 5), tmp_path / "mask.png", mask):
        assert np.array_equal(ignored_pixels([region], (30, 20)), mask > 0)
    for region in ("1,2,3", "40,0,5,5", "0,0,0,5", mask[1:], "missing.png"):
        with pytest.raises(InputError):
            ignored_pixels([region], (30, 20))


def test_long_footage_is_sampled_over_its_whole_length():
    clips, settings = (
        find_clips(np.zeros((4000, 40, 50), np.uint8)),
        declare("stvp", {"learning.megapixels": 1})[1],
    )
    runs = sample_runs(clips, (1, None), (50, 40), Intake(colour=False), settings, silent)
    assert sum(frame.picture.luma.size for run in runs for frame in run.frames) <= 1e6
    assert runs[0].frames[0].number == 1
    assert runs[-1].frames[0].number > 3000


def test_a_fold_is_whole_clips_or_one_stretch():
    assert assign_folds(np.array([0, 0, 0, 1, 2, 2, 3]), 2).tolist() == [0, 0, 0, 0, 1, 1, 1]
    assert assign_folds(np.array([0, 0, 1, 1, 2, 2]), 6).tolist() == [0, 0, 1, 1, 2, 2]
    assert assign_folds(np.zeros(6, int), 3).tolist() == [0, 0, 1, 1, 2, 2]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"window.frame": 3}, "did you mean window.frames"),
        ({"leak": 0.1}, "did you mean noisy_or.leak"),
        ({"window.frames": "2.5"}, "whole number"),
        ({"noisy_or.leak": "1"}, "give a number from"),
        ({"parse.select": "maybe"}, "true or false"),
    ],
)
def test_a_bad_setting_is_refused_before_any_clip_is_read(settings, message):
    with pytest.raises(InputError, match=message):
        vparse.fit("no such clip", settings=settings)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("def model(:", "SyntaxError"),
        ("x = 1", "no function model"),
        ("def model(): return 1", "returned int"),
    ],
)
def test_a_faulty_model_file_is_refused(tmp_path, text, message):
    (tmp_path / "mine.py").write_text(text)
    with pytest.raises(ModelError, match=message):
        declare(tmp_path / "mine.py")


def test_only_readouts_and_score_settings_can_change_after_the_fit(scene):
    assert scene.revised(settings={"score.false_alarms": 0.3}).threshold < scene.threshold
    with pytest.raises(ModelError, match=r"another noisy_or\.leak"):
        scene.revised(settings={"noisy_or.leak": 0.2})


@pytest.mark.slow
def test_the_cache_spares_the_video_stages_and_changes_no_result(walkway, quick, tmp_path, monkeypatch):
    def run(name, settings, cache=tmp_path / "cache"):
        shared = {"frames": (1, 30), "verify": "none", "cache": cache}
        scene = vparse.fit(walkway / "Train", settings=quick | settings, **shared)
        vparse.detect(scene, walkway / "Test", tmp_path / name, **shared)
        return (tmp_path / name / "Test001/objects.csv").read_text()

    first, plain = run("first", {}), run("plain", {"noisy_or.leak": 0.2}, None)
    monkeypatch.setattr(Camera, "observe", lambda *_: pytest.fail("the video stages ran"))
    assert run("changed", {"noisy_or.leak": 0.2}) == plain != first
    assert run("again", {}) == first
    with pytest.raises(pytest.fail.Exception):
        run("other evidence", {"foreground.contrast": 20})
