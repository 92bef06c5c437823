"""From paths to named clips."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from vparse.errors import InputError
from vparse.io.video.clip import UnreadableClip
from vparse.io.video.finding import find_clips, unique_names
from vparse.results.reader import is_folder_name


def names(sources):
    return [clip.name for clip in find_clips(sources)]


def touch(root, *files):
    for file in files:
        (root / file).parent.mkdir(parents=True, exist_ok=True)
        (root / file).touch()
    return [root / file for file in files]


def test_the_ucsd_archives_test_folder_gives_its_clips_and_not_its_masks(tmp_path):
    touch(tmp_path, "Test001/001.tif", "Test001/.DS_Store", "Test001_gt/001.bmp", "Test002/001.tif")
    touch(tmp_path, "UCSDped1.m", "UCSDped1.m~", "._UCSDped1.m", "._Test001", "__MACOSX/1.tif")
    assert names(tmp_path) == ["Test001", "Test002"]


def test_videos_and_frame_folders_may_share_a_folder(tmp_path):
    touch(tmp_path, "cam10.MP4", "cam10.jpg", "cam2.avi", "._cam2.avi", "cam3.v2/1.png", "notes.txt")
    assert names(tmp_path) == ["cam2", "cam3.v2", "cam10"]


def test_namesakes_get_their_parents_names(tmp_path):
    files = touch(tmp_path, "mon/cam/a.mp4", "tue/cam/a.mp4", "x/B.mp4", "y/b.mp4", "c.mp4", "c.avi", "d.mp4")
    assert names(files) == ["mon_cam_a", "tue_cam_a", "x_B", "y_b", "c_mp4", "c_avi", "d"]


def test_a_clip_that_is_named_twice_is_read_once(tmp_path):
    (file,) = touch(tmp_path, "a.mp4")
    assert names([file, tmp_path, str(file)]) == ["a"]


def test_a_missing_clip_fails_alone_and_only_when_used(studio):
    missing, sound = find_clips([studio.folder / "gone.mp4", studio.video("a.mp4", count=2)])
    assert len(list(sound.frames())) == 2
    with pytest.raises(InputError, match=r"gone\.mp4 does not exist"):
        list(missing.frames())


@pytest.mark.parametrize(
    ("files", "message"),
    [
        (["Train/a/1.png", "Test/a/1.png"], "name the folders inside it"),
        (["notes.txt"], "holds no videos"),
        (["1.png", "2.png", "3.png", "a.mp4"], "both frames"),
    ],
)
def test_an_ambiguous_folder_is_refused(tmp_path, files, message):
    touch(tmp_path, *files)
    with pytest.raises(InputError, match=message):
        list(find_clips(tmp_path)[0].frames())


@pytest.mark.parametrize("sources", [[], "", 5, b"a.mp4"])
def test_what_is_no_clip_is_refused(sources):
    with pytest.raises(InputError, match="clip"):
        find_clips(sources)


@pytest.mark.slow
@given(
    st.lists(st.sampled_from(["a", "A", "a_1", "..", "run.json", "CON", "é" * 300]) | st.text(), max_size=6)
)
def test_names_are_always_distinct_and_fit_for_a_folder(wanted):
    chosen = unique_names(
        [UnreadableClip(name, f"/videos/{index % 2}/x", "") for index, name in enumerate(wanted)]
    )
    assert len({name.casefold() for name in chosen}) == len(wanted)
    for name in chosen:
        assert 0 < len(name.encode()) < 255 and is_folder_name(name)
        assert not name.startswith(".") and "/" not in name and name not in ("run.json", "CON")
