"""Runs that are interrupted, repeated, or share a folder."""

import errno
import multiprocessing
import os
import shutil
import sys
import threading
from itertools import count, islice

import pytest
from PIL import Image

from vparse import read_run
from vparse.errors import InputError
from vparse.io.video.finding import find_clips

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs fork, limits on file size, and locks")
forking = pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")


def states(runs):
    return {name: clip.state for name, clip in read_run(runs.directory).clips.items()}


def scores(runs, name):
    return [result.score for result in read_run(runs.directory).clips[name].results(pixels=True)]


def failing(runs, error):
    yield from islice(runs.results(), 2)
    raise error


def exit_code(action):
    child = multiprocessing.get_context("fork").Process(target=action)
    child.start()
    child.join()
    return child.exitcode


def test_a_second_run_skips_what_is_finished(runs):
    runs.write(runs.clips("a"))
    assert runs.write(runs.clips("a", "b")) == ["b"]
    assert runs.write(runs.clips("b")) == []
    assert states(runs) == {"a": "finished", "b": "finished"}


@pytest.mark.parametrize(("shade", "identity"), [(1, {}), (0, {"scene": "two"}), (0, {"frames": [2, 3]})])
def test_another_content_scene_or_setting_is_scored_again(runs, shade, identity):
    runs.write(runs.clips("a"))
    runs.write(runs.clips("a", shade=shade), runs.results([9]), **identity)
    assert scores(runs, "a") == [9]


def test_a_clip_that_lost_a_file_is_scored_again(runs):
    runs.write(runs.clips("a", "b"))
    (runs.directory / "b" / "events.csv").unlink()
    assert runs.write(runs.clips("a", "b")) == ["b"]


def test_a_lost_index_is_rebuilt_without_scoring(runs):
    runs.write(runs.clips("a"))
    before = runs.snapshot()
    (runs.directory / "run.json").unlink()
    assert runs.write(runs.clips("a")) == []
    assert runs.snapshot() == before


def test_an_iterator_never_counts_as_finished(runs):
    images = [frame.image for frame in runs.clips("a")[0].frames()]
    assert [runs.write(find_clips(iter(images))) for _ in range(2)] == [["clip"], ["clip"]]


def test_ctrl_c_leaves_the_clip_pending_and_no_file_of_it(runs):
    runs.write(runs.clips("a"))
    with pytest.raises(KeyboardInterrupt):
        runs.write(runs.clips("a", "b"), failing(runs, KeyboardInterrupt()))
    assert states(runs) == {"a": "finished", "b": "pending"}
    assert sorted(path.name for path in runs.directory.iterdir()) == ["a", "run.json"]
    assert not read_run(runs.directory).complete


def test_a_run_that_finishes_no_clip_leaves_another_scenes_results_alone(runs):
    runs.write(runs.clips("a"))
    before = runs.snapshot()
    with pytest.raises(KeyboardInterrupt):
        runs.write(runs.clips("a"), failing(runs, KeyboardInterrupt()), scene="two")
    assert runs.snapshot() == before


@pytest.mark.slow
@posix
@forking
def test_a_kill_at_any_step_leaves_old_or_new_results_and_never_a_mixture(runs, tmp_path, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda _: None)  # a kill loses nothing that the system has been given

    def copying():
        """A kill leaves the folder as it is just then, so a copy before each step stands for one."""
        steps, busy = count(1), threading.Lock()

        def audit(event, _):
            if event in ("os.rename", "os.mkdir", "os.rmdir", "os.remove") and busy.acquire(blocking=False):
                shutil.copytree(runs.directory, tmp_path / "killed" / str(next(steps)))
                busy.release()

        sys.addaudithook(audit)  # for good, hence the process of its own
        runs.write(runs.clips("a", "b"), list(runs.results([9])), scene="two")

    runs.write(runs.clips("a", "b"))
    (runs.directory / "a" / "notes.txt").write_text("mine")
    assert exit_code(copying) == 0
    expected, seen = {"one": [0.5, 3, 4, 1], "two": [9]}, set()
    for folder in (tmp_path / "killed").iterdir():
        runs.directory = folder
        scene = read_run(runs.directory).scene["fingerprint"]
        finished = [name for name, state in states(runs).items() if state == "finished"]
        assert all(scores(runs, name) == expected[scene] for name in finished)
        assert read_run(runs.directory).complete == (len(finished) == 2)
        seen.add((scene, len(finished)))

        runs.write(runs.clips("a", "b"), list(runs.results([9])), scene="two")
        assert scores(runs, "a") == scores(runs, "b") == [9]
        assert sorted(path.name for path in runs.directory.iterdir()) == ["a", "b", "run.json"]
        assert (runs.directory / "a" / "notes.txt").read_text() == "mine"
    assert seen == {("one", 2), ("two", 0), ("two", 1), ("two", 2)}


@pytest.mark.slow
@posix
@forking
@pytest.mark.parametrize("room", [0, 300, 5000])
def test_a_disk_that_refuses_bytes_harms_nothing_and_the_run_resumes(runs, room):
    def cramped():
        import resource

        resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))
        with pytest.raises(InputError, match="make room"):
            runs.write(runs.clips("a", "b"), runs.results([1] * 200))

    runs.write(runs.clips("a"))
    assert exit_code(cramped) == 0
    assert states(runs).get("b") != "finished"
    assert scores(runs, "a") == [0.5, 3, 4, 1]
    assert runs.write(runs.clips("a", "b")) == ["b"]


def test_a_full_disk_is_named_with_its_remedy(runs):
    with pytest.raises(InputError, match=r"out é: No space left on device; make room"):
        runs.write(runs.clips("a"), failing(runs, OSError(errno.ENOSPC, "No space left on device")))


def test_a_failed_clip_is_recorded_and_tried_again(runs):
    with runs.open() as folder:
        folder.failed(runs.clips("a")[0], "it is no video")
    with pytest.raises(InputError, match="it is no video"):
        read_run(runs.directory).clips["a"].frames()
    assert runs.write(runs.clips("a")) == ["a"]


def test_a_namesake_in_a_later_run_does_not_overwrite(runs, tmp_path):
    for shade, day in enumerate(["mon", "tue"]):
        (tmp_path / day / "cam").mkdir(parents=True)
        Image.new("L", (8, 6), shade).save(tmp_path / day / "cam" / "1.png")
    runs.write(find_clips(tmp_path / "mon" / "cam"))
    before = runs.snapshot()
    with pytest.raises(InputError, match="results of another clip"):
        runs.write(find_clips(tmp_path / "tue" / "cam"))
    assert runs.snapshot() == before


def test_results_whose_footage_is_gone_stay_whatever_the_scene(runs, tmp_path):
    for shade, day in enumerate(["mon", "tue"]):
        (tmp_path / day / "cam").mkdir(parents=True)
        Image.new("L", (8, 6), shade).save(tmp_path / day / "cam" / "1.png")
    runs.write(find_clips(tmp_path / "mon" / "cam"))
    (tmp_path / "mon").rename(tmp_path / "moved")
    before = runs.snapshot()
    with pytest.raises(InputError, match="which is gone"):
        runs.write([*runs.clips("a"), *find_clips(tmp_path / "tue" / "cam")], scene="two")
    assert runs.snapshot() == before
    assert runs.write(find_clips(tmp_path / "moved" / "cam"), scene="two") == ["cam"]


def test_a_file_that_the_user_added_is_not_replaced_by_a_result_of_its_name(runs):
    runs.write(runs.clips("a"))
    (runs.directory / "a" / "video.mp4").write_text("footage")
    with pytest.raises(InputError, match=r"video\.mp4: it exists and is no result"):
        runs.write(runs.clips("a"), video=True)


@posix
def test_results_that_are_made_again_keep_their_modes(runs):
    runs.write(runs.clips("a"))
    modes = {"a": 0o700, "a/frames.csv": 0o600, "run.json": 0o640}
    for name, mode in modes.items():
        (runs.directory / name).chmod(mode)
    runs.write(runs.clips("a"), scene="two")
    assert {name: (runs.directory / name).stat().st_mode & 0o777 for name in modes} == modes


def test_the_next_run_clears_the_drafts_in_other_clips_folders(runs):
    runs.write(runs.clips("a"))
    (draft := runs.directory / "a" / ".objects.csv.0123456789ab.part").write_text("1,")
    runs.write(runs.clips("b"))
    assert not draft.exists()


def test_a_folder_of_the_users_is_never_replaced(runs):
    (runs.directory / "a").mkdir(parents=True)
    (runs.directory / "a" / "001.png").write_text("footage")
    with pytest.raises(InputError, match="is no result of vparse"):
        runs.write(runs.clips("a"))
    assert runs.snapshot()["a/001.png"] == b"footage"


def test_clips_of_an_earlier_scene_are_left_out_with_a_warning(runs, caplog):
    runs.write(runs.clips("a", "b"))
    runs.write(runs.clips("a"), scene="two")
    assert states(runs) == {"a": "finished"}
    assert "no part of this one: b" in caplog.text


def test_two_runs_cannot_write_to_one_folder_at_once(runs):
    with runs.open(), pytest.raises(InputError, match="another run is writing"):
        runs.open()
