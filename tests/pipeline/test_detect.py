"""Ordinary clips and awkward ones, through `detect` and `stream`."""

import itertools
import logging
import shutil

import cv2
import numpy as np
import pytest

import vparse
from vparse import InputError
from vparse.io.video.writing import write_video
from vparse.synthetic import Walkway

WALKWAY = Walkway(seed=1)


@pytest.fixture(scope="module")
def normal():
    return WALKWAY.render(60, take=50).frames


@pytest.fixture(scope="module")
def cyclist():
    return WALKWAY.render(90, ["cyclist"], take=51)


def results(scene, frames, **options):
    return list(vparse.stream(scene, frames, verify="none", **options))


def scores(scene, frames):
    return np.array([result.score for result in results(scene, frames)])


def test_the_cyclist_raises_an_alarm_and_is_painted(scene, cyclist):
    middle = int(np.median(np.flatnonzero(cyclist.labels)))
    found = results(scene, cyclist.frames, pixels=True)
    result, mask = found[middle], cyclist.masks[middle]
    assert result.alarm
    assert not found[0].alarm
    flagged = result.pixels > scene.threshold
    assert (flagged & mask).sum() > 0.6 * mask.sum()
    assert flagged.sum() < 4 * mask.sum()
    assert not result.pixels[:20].any()
    for each in result.objects:
        assert sum(each.shares.values()) == pytest.approx(each.score)


@pytest.mark.slow
def test_an_id_follows_one_walker(scene):
    footage, seen = WALKWAY.render(40, take=52), []
    for result, boxes in zip(results(scene, footage.frames), footage.boxes, strict=True):
        for each, box in itertools.product(result.objects, boxes):
            if abs(each.x - box.x) < 6 and abs(each.y - box.y) < 6 and box.visible == 1:
                seen.append((box.id, each.id))
    walkers = {walker for walker, _ in seen}
    assert len(walkers) > 4
    assert len(set(seen)) <= 1.5 * len(walkers)


def test_stream_answers_before_an_endless_clip_ends(scene, normal):
    taken = itertools.count()
    endless = (normal[n % len(normal)] for n in taken)
    first = list(itertools.islice(vparse.stream(scene, endless, verify="none"), 10))
    assert [result.frame for result in first] == list(range(1, 11))
    assert next(taken) < 80


@pytest.mark.parametrize("length", [1, 2, 4, 6])
def test_a_clip_shorter_than_a_window_or_two_is_scored(scene, normal, length):
    found = results(scene, normal[:length])
    assert [result.frame for result in found] == list(range(1, length + 1))
    assert all(result.objects for result in found)


def test_a_still_picture_does_not_pass_for_people_who_have_stopped(scene, normal):
    assert not results(scene, normal[:1])[0].alarm


def test_a_clip_without_motion_scores_zero(scene):
    assert scores(scene, np.stack([WALKWAY.background] * 12)).tolist() == [0] * 12


def test_a_larger_clip_is_scored_in_its_own_pixels(scene, normal):
    small = results(scene, normal[:10])[4]
    large = results(scene, normal[:10].repeat(2, axis=1).repeat(2, axis=2), pixels=True)[4]
    assert large.pixels.shape == (400, 640)
    assert [each.x for each in large.objects] == pytest.approx([2 * each.x for each in small.objects], abs=2)


def test_a_clip_of_other_proportions_is_refused(scene, normal):
    with pytest.raises(InputError, match="other proportions"):
        results(scene, normal[:, :, :200])


@pytest.mark.slow
def test_a_substream_is_stretched_but_a_crop_of_its_proportions_is_refused(scene, cyclist):
    stretched = np.stack([cv2.resize(frame, (320, 240)) for frame in cyclist.frames])
    alarms = [[each.alarm for each in results(scene, frames)] for frames in (cyclist.frames, stretched)]
    assert any(alarms[0])
    assert np.mean(np.equal(*alarms)) > 0.9
    with pytest.raises(InputError, match="other proportions"):
        results(scene, cyclist.frames[:, :, 27:293])


@pytest.mark.slow
def test_half_the_frame_rate_does_not_make_walkers_fast(scene, tmp_path):
    frames = WALKWAY.render(100, take=53).frames[::2]
    write_video(tmp_path / "half.mp4", frames, WALKWAY.rate / 2)
    write_video(tmp_path / "hurried.mp4", frames, WALKWAY.rate)
    hurried, half = (scores(scene, tmp_path / f"{name}.mp4") for name in ("hurried", "half"))
    assert np.min(hurried) > scene.threshold > np.max(half)
    assert np.median(hurried) > 4 * np.median(half)


@pytest.mark.slow
def test_a_damaged_frame_keeps_its_number_and_raises_no_alarm(scene, normal, tmp_path, caplog):
    for number, image in enumerate(normal[:30], 1):
        cv2.imwrite(str(tmp_path / f"{number}.png"), image[..., ::-1])
    (tmp_path / "13.png").write_bytes(b"")
    found = results(scene, tmp_path)
    assert [result.frame for result in found if result.damaged] == [13]
    assert len(found) == 30
    assert not any(result.alarm for result in found)
    assert min(found[11].score, found[13].score) <= found[12].score <= max(found[11].score, found[13].score)
    assert "13.png" in caplog.text


def test_a_range_keeps_the_clips_numbers_and_saves_solvable_problems(scene, walkway, tmp_path):
    run = vparse.detect(scene, walkway / "Test", tmp_path, frames=(21, 30), save_problems=True, verify="none")
    assert [result.frame for result in run.clips["Test001"].frames()] == list(range(21, 31))
    choice = vparse.Problem.load(tmp_path / "Test001/problems/frame000021.npz").solve(tol=1e-3).round().choice
    assert (choice >= 0).sum() == sum(frame == 21 for frame, _ in run.clips["Test001"].objects())


@pytest.mark.slow
def test_a_bad_clip_does_not_stop_the_others_and_a_second_run_skips_those(scene, walkway, tmp_path, caplog):
    (tmp_path / "a.mp4").write_text("no video")
    shutil.copy(walkway / "Train/Train001.mp4", tmp_path / "b.mp4")
    clips, out = [tmp_path / "a.mp4", tmp_path / "b.mp4"], tmp_path / "out"
    with pytest.raises(InputError, match="1 of 2 clips failed"):
        vparse.detect(scene, clips, out, frames=(1, 10), verify="none")
    assert [clip.state for clip in vparse.read_run(out).clips.values()] == ["failed", "finished"]

    written = (out / "b/frames.csv").stat().st_mtime_ns
    shutil.copy(walkway / "Train/Train002.mp4", tmp_path / "a.mp4")
    assert vparse.detect(scene, clips, out, frames=(1, 10), verify="none").complete
    assert (out / "b/frames.csv").stat().st_mtime_ns == written
    vparse.detect(scene, clips, out, frames=(1, 10), verify="none", settings={"smoothing.seconds": 0.1})
    assert (out / "b/frames.csv").stat().st_mtime_ns != written


@pytest.mark.slow
def test_an_interrupted_run_is_not_complete(scene, walkway, tmp_path):
    def interrupt(stage, done, total):
        if done == 30:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        vparse.detect(scene, walkway / "Test", tmp_path, verify="none", progress=interrupt)
    assert not vparse.read_run(tmp_path).complete
    assert not (tmp_path / "Test001/frames.csv").exists()


def test_a_sample_is_verified_by_default_and_said(scene, walkway, tmp_path, caplog):
    with caplog.at_level(logging.INFO, "vparse"):
        run = vparse.detect(scene, walkway / "Test", tmp_path, frames=(1, 20))
    assert "verified against CVXPY" in caplog.text
    assert run.verified[0]["hypotheses"] >= 5


def test_a_wrong_backend_is_caught(scene, walkway, tmp_path):
    def lazy(problem, tol):
        return np.zeros(problem.cost.shape)

    with pytest.raises(vparse.SolverError):
        vparse.detect(scene, walkway / "Test", tmp_path, frames=(1, 10), backend=lazy)


def test_a_read_out_of_ones_own_gets_the_surprise_of_a_term_that_is_no_reason(scene, walkway):
    seen = []

    class Fast(vparse.Readout):
        def score(self, objects):
            seen.append(objects.surprise("velocity"))
            return seen[-1]

    revised = scene.revised(vparse.models.default().add("a", Fast("o")))
    assert "velocity" not in [term.name for term in revised.model.reasons]
    seen.clear()
    next(vparse.stream(revised, walkway / "Train/Train001.mp4", verify="none"))
    assert np.ptp(np.concatenate(seen)) > 0
