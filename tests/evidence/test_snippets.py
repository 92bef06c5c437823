import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from vparse.evidence.settings import WindowSettings
from vparse.evidence.snippets import cut
from vparse.video import Frame


def frames(damaged, times=None):
    for n, bad in enumerate(damaged):
        yield Frame(
            n + 1, times[n] if times else None, None if bad else np.full((2, 2), n + 1, np.uint8), bad
        )


@given(
    st.lists(st.sampled_from([False] * 5 + [True]), max_size=40).filter(lambda flags: not all(flags)),
    st.integers(1, 7),
    st.integers(0, 9),
)
def test_every_frame_is_owned_once_and_a_sound_one_by_a_window_that_holds_it(damaged, length, stride):
    snippets = list(cut(frames(damaged), WindowSettings(length, stride), None))
    assert [frame.number for each in snippets for frame in each.owned] == list(range(1, len(damaged) + 1))
    for each in snippets:
        assert each.images[:, 0, 0].tolist() == each.numbers.tolist()
        assert len(each.numbers) == length
        assert set(np.diff(each.numbers)) <= {0, 1}
        assert all(frame.damaged or frame.number in each.numbers for frame in each.owned)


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
