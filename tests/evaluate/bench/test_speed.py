"""What the speed benchmark counts and derives. No test depends on how long anything takes."""

import re

import numpy as np
import pytest
from typer.main import get_command

import vparse
from vparse.cli import app
from vparse.evaluate.bench import speed
from vparse.evaluate.bench.speed import (
    STAGES,
    SpeedBench,
    Timing,
    empty_view,
    stage_shares,
    time_decoder,
    time_decoding,
    time_farneback,
    time_python,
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
    shares = stage_shares(scene_file, walkway / "Train/Train001.mp4", tmp_path, None)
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
    monkeypatch.setattr(speed._Rig, "scene", str(tmp_path / "scene"))
    monkeypatch.setattr(speed, "time_python", lambda frames, *_, **__: Timing(frames, 1.0))
    assert vparse.bench_speed(small, model, only=["basics"]).stages["solving"] > 0


def test_solving_does_not_count_a_problems_other_methods(monkeypatch, tmp_path):
    """They share a decorator with `solve`."""
    problem = crowd(3, 2)
    monkeypatch.setattr(speed, "detect", lambda *_, **__: problem.energy(np.zeros((3, 2))))
    assert stage_shares(tmp_path, tmp_path, tmp_path, None)["solving"] == 0


@pytest.mark.slow
def test_a_command_that_fails_is_not_timed(tmp_path):
    with pytest.raises(vparse.InputError, match=r"vparse solve failed: .*gone\.npz"):
        time_python(1, "vparse solve", "-m", "vparse", "solve", str(tmp_path / "gone.npz"))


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
    write_full_hd(tmp_path / "once.ts", [empty_view(list(images))] * 3)
    write_repeated(tmp_path / "again.ts", tmp_path / "once.ts", 2)
    (clip,) = find_clips(tmp_path / "again.ts")
    frames = list(clip.frames(size=(32, 18), colour=True))
    assert (clip.size, time_decoder(tmp_path / "again.ts").frames) == ((1920, 1080), 6)
    assert [frame.time for frame in frames] == pytest.approx(np.arange(6) / 25)
    assert np.abs(frames[-1].image.astype(int) - (200, 100, 50)).max() < 8


@pytest.mark.parametrize(("part", "message"), [("tall", "no part 'tall'"), ("clips", "name the clips")])
def test_a_part_that_cannot_be_measured_is_refused(part, message):
    with pytest.raises(vparse.InputError, match=message):
        vparse.bench_speed(only=[part])


def test_each_command_and_its_call_run_twice_on_one_empty_cache(monkeypatch, small):
    runs = []

    def record(frames, name, *words, compiled=""):
        runs.append((words[0], compiled))
        return Timing(frames, 0.5 if name == "import cvxpy" else 2.0)

    monkeypatch.setattr(speed, "time_python", record)
    monkeypatch.setattr(speed, "write_walkway", lambda *_, **__: (small / "Train", small / "Test"))
    bench = vparse.bench_speed(small, only=["solve", "demo"])
    assert bench.ratios == {"first_solve": 4, "first_demo": 4}
    timed = [run for run in runs if run[1]]
    assert timed[::2] == timed[1::2]
    assert [kind for kind, _ in timed[::2]] == ["-m", "-m", "-c", "-c", "-m", "-c"]
    assert len(set(timed)) == 6
    assert "| solve, large, Python, again " in repr(bench)


@pytest.mark.parametrize("name", speed.COMMANDS)
def test_the_timed_commands_and_calls_exist(name):
    arguments, call = speed.COMMANDS[name]
    options = {option for entry in get_command(app).commands[name].params for option in entry.opts}
    assert set(re.findall(r"(?<![\w$])--?\w+", arguments)) <= options
    assert all(hasattr(vparse, public) for public in re.findall(r"\bv\.(\w+)", call))
    assert all(
        hasattr(speed._Rig, word)
        for word in set(re.findall(r"\$(\w+)", f"{arguments} {call}")) - {"new", "train", "test", "model"}
    )
