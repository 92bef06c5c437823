from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from vparse.vision.frames import UNUSABLE, Flag, Picture, WorkingFrame, cut
from vparse.vision.settings import WindowSettings


def frames(flags, times=None):
    for n, flag in enumerate(flags):
        picture = Picture(np.full((2, 2), n + 1, np.uint8)) if flag in (0, Flag.RESUMED) else None
        yield WorkingFrame(n + 1, times[n] if times else None, int(flag), picture)


def possible(flags):
    """A repeat follows a picture."""
    return all(
        before not in (Flag.DAMAGED, Flag.BLANK) or flag != Flag.REPEAT
        for before, flag in pairwise([Flag.BLANK, *flags])
    )


@given(
    st.lists(
        st.sampled_from([0] * 8 + [Flag.DAMAGED, Flag.BLANK, Flag.REPEAT, Flag.RESUMED]), max_size=40
    ).filter(possible),
    st.integers(1, 7),
    st.integers(0, 9),
)
@settings(max_examples=300)
def test_every_frame_is_owned_once_and_a_sound_one_by_a_window_that_holds_it(flags, length, stride):
    snippets = list(cut(frames(flags), WindowSettings(length, stride), None))
    assert [frame.number for each in snippets for frame in each.owned] == list(range(1, len(flags) + 1))
    for each in snippets:
        assert len(each.numbers) == length
        assert [picture.luma[0, 0] for picture in each.pictures] in ([], each.numbers.tolist())
        assert set(flags[each.numbers[0] : each.numbers[-1]]) <= {0, Flag.REPEAT}
        for frame in each.owned:
            if not frame.flags & UNUSABLE:
                shown = max(n for n in range(1, frame.number + 1) if flags[n - 1] != Flag.REPEAT)
                assert shown in each.numbers


def test_a_long_blank_stretch_does_not_pile_up():
    snippets = cut(frames([0] * 7 + [Flag.BLANK] * 200), WindowSettings(5), None)
    assert max(len(each.owned) for each in snippets) <= 10


def test_frames_between_repeats_are_evenly_spaced_in_time():
    flags = [0, Flag.REPEAT, 0, Flag.REPEAT, Flag.REPEAT] * 2 + [0]
    (snippet,) = cut(frames(flags), WindowSettings(5), None)
    assert snippet.times.tolist() == [0, 2.5, 5, 7.5, 10]


def test_where_windows_overlap_a_frame_takes_the_one_it_is_central_in():
    snippets = list(cut(frames([False] * 9), WindowSettings(5, 1), None))
    assert [[frame.number for frame in each.owned] for each in snippets] == [
        [1, 2, 3],
        [4],
        [5],
        [6],
        [7, 8, 9],
    ]


def test_time_runs_in_frames_of_the_training_clips():
    (snippet,) = cut(frames([False] * 4, [0, 0.101, 0.3, 0.35]), WindowSettings(4), rate=10)
    assert snippet.times == pytest.approx([0, 1, 2.99, 3.49])
