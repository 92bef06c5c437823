import pytest

from vparse.synthetic import Walkway, write_walkway


@pytest.fixture(scope="session")
def small(tmp_path_factory):
    """Two clips of 30 frames in Train, and one of 50 with a cyclist in Test. Benchmarks fit many times."""
    folder = tmp_path_factory.mktemp("small")
    write_walkway(folder, Walkway(1, scale=0.6), ["cyclist"], train_clips=2, train_frames=30, test_frames=50)
    return folder


@pytest.fixture(scope="session")
def tiny():
    """Settings with which `small` is fitted in under a second."""
    return {
        "learning.rounds": 0,
        "learning.prototypes": 3,
        "learning.folds": 2,
        "foreground.frames": 10,
        "shortlist.size": 40,
    }
