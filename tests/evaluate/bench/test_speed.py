"""What the speed benchmark counts and derives. No test depends on how long anything takes."""

import numpy as np
import pytest

import vparse
from vparse.evaluate.bench import speed
from vparse.evaluate.bench.speed import (
    STAGES,
    SpeedBench,
    Timing,
    empty_view,
    stage_shares,
    time_command,
    time_decoder,
    time_decoding,
    time_farneback,
    write_full_hd,
    write_repeated,
)
from vparse.io.video.finding import find_clips
from vparse.testing import crowd


@pytest.mark.slow
def test_the_yardsticks_count_frames_and_pairs(small):
    clips = find_clips(small / "Train/Train001.mp4")
    assert (time_decoding(clips).frames, time_farneback(clips).frames) == (30, 29)


def test_every_stage_is_found_in_a_profile_of_detect(scene_file, walkway, tmp_path):
    shares = stage_shares(scene_file, walkway / "Train/Train001.mp4", tmp_path)
    assert all(shares[name] > 0 for name in [*STAGES, "the rest"])


OWN_MODEL = """
import vparse

class Mine(vparse.terms.Velocity):
    pass

def model():
    return vparse.models.stvp().replace("velocity", Mine())
"""


@pytest.mark.slow
def test_a_model_with_a_term_of_ones_own_is_profiled_too(monkeypatch, small, tiny, tmp_path):
    (model := tmp_path / "mine.py").write_text(OWN_MODEL)
    vparse.fit(small / "Train", model, settings=tiny, verify="none").save(tmp_path / "scene")
    monkeypatch.setattr(speed._Rig, "scene", tmp_path / "scene")
    monkeypatch.setattr(speed, "time_command", lambda frames, *_: Timing(frames, 1.0))
    assert vparse.bench_speed(small, model).stages["solving"] > 0


def test_solving_does_not_count_a_problems_other_methods(monkeypatch, tmp_path):
    """They share a decorator with `solve`."""
    problem = crowd(3, 2)
    monkeypatch.setattr(speed, "detect", lambda *_, **__: problem.energy(np.zeros((3, 2))))
    assert stage_shares(tmp_path, tmp_path, tmp_path)["solving"] == 0


@pytest.mark.slow
def test_a_command_that_fails_is_not_timed(tmp_path):
    with pytest.raises(vparse.InputError, match=r"vparse solve failed: .*gone\.npz"):
        time_command(1, "solve", tmp_path / "gone.npz")


def test_ratios_compare_rates():
    seconds = {"Farneback": 20, "detect --jobs 1": 10, "detect --jobs 2": 8, "re-scoring": 1}
    timings = {name: Timing(100, each) for name, each in seconds.items()} | {"fit --jobs 2": Timing(200, 30)}
    bench = SpeedBench(timings, {"solving": 0.25})
    assert list(bench.ratios.values()) == pytest.approx([2, 1.25, 0.75, 0.1])
    assert "25%" in repr(bench)


def test_other_clips_and_1080p_are_compared_by_the_frame():
    runs = {
        "decoding": (100, 1),
        "detect --jobs 1": (100, 3),
        "clip: a decoding": (10, 1),
        "clip: a": (10, 1.5),
    }
    runs |= {"1080p decoding": (100, 1), "1080p clip": (100, 2)}
    runs |= {"empty 1080p decoding": (50, 2), "empty 1080p clip": (50, 3)}
    bench = SpeedBench({name: Timing(*run) for name, run in runs.items()}, {})
    assert bench.ratios == pytest.approx({"tall_speed": 2, "empty_time": 1.5, "clip: a": 2.5})
    assert "| a: time of a frame" in repr(bench)


@pytest.mark.slow
def test_an_empty_view_is_enlarged_in_colour_and_repeated_without_a_pause(tmp_path):
    images = np.full((5, 30, 40, 3), (200, 100, 50), np.uint8)
    images[range(5), 15, range(5)] = 0
    write_full_hd(tmp_path / "once.mp4", [empty_view(list(images))] * 3)
    write_repeated(tmp_path / "again.mp4", tmp_path / "once.mp4", 2)
    (clip,) = find_clips(tmp_path / "again.mp4")
    frames = list(clip.frames(size=(32, 18), colour=True))
    assert (clip.size, time_decoder(tmp_path / "again.mp4").frames) == ((1920, 1080), 6)
    assert [frame.time for frame in frames] == pytest.approx(np.arange(6) / 25)
    assert np.abs(frames[-1].image.astype(int) - (200, 100, 50)).max() < 8


@pytest.mark.parametrize(("part", "message"), [("tall", "no part 'tall'"), ("clips", "name the clips")])
def test_a_part_that_cannot_be_measured_is_refused(part, message):
    with pytest.raises(vparse.InputError, match=message):
        vparse.bench_speed(only=[part])
