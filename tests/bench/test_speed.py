"""What the speed benchmark counts and derives. No test depends on how long anything takes."""

import pytest

import vparse
from vparse.bench.speed.probes import (
    STAGES,
    Timing,
    stage_shares,
    time_command,
    time_decoding,
    time_farneback,
)
from vparse.bench.speed.table import SpeedBench
from vparse.video import find_clips


def test_the_yardsticks_count_frames_and_pairs(walkway):
    clips = find_clips(walkway / "Train/Train001.mp4")
    assert (time_decoding(clips).frames, time_farneback(clips).frames) == (80, 79)


def test_every_stage_is_found_in_a_profile_of_detect(scene_file, walkway, tmp_path):
    shares = stage_shares(scene_file, walkway / "Train/Train001.mp4", tmp_path)
    assert all(shares[name] > 0 for name in [*STAGES, "the rest"])


def test_a_command_that_fails_is_not_timed(tmp_path):
    with pytest.raises(vparse.InputError, match=r"vparse solve failed: .*gone\.npz"):
        time_command(1, "solve", tmp_path / "gone.npz")


def test_ratios_compare_rates():
    seconds = {"Farneback": 20, "detect --jobs 1": 10, "detect --jobs 2": 8, "re-scoring": 1}
    timings = {name: Timing(100, each) for name, each in seconds.items()} | {"fit --jobs 2": Timing(200, 30)}
    bench = SpeedBench(timings, {"solving": 0.25})
    assert list(bench.ratios.values()) == pytest.approx([2, 1.25, 0.75, 0.1])
    assert "25%" in repr(bench)
