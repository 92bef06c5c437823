import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder that holds UCSDped1, UCSDped2 and UMN."""
    if "VPARSE_DATA" not in os.environ:
        pytest.skip("set VPARSE_DATA to the data folder to run tests on real footage")
    return Path(os.environ["VPARSE_DATA"])


@pytest.fixture(scope="session")
def walkway(tmp_path_factory):
    """A folder with small Train and Test clips; Test is its own truth, and has a cyclist."""
    from vparse.synthetic import Walkway, write_walkway

    folder = tmp_path_factory.mktemp("walkway")
    write_walkway(folder, Walkway(seed=1), ["cyclist"], train_clips=3, train_frames=80, test_frames=120)
    return folder


@pytest.fixture(scope="session")
def quick():
    """Settings that make a fit take a few seconds, and its alarms sure though its footage is short."""
    learning = {"learning.rounds": 2, "learning.windows": 30, "learning.folds": 3}
    return learning | {"foreground.frames": 40, "score.false_alarms": 0.005}


@pytest.fixture(scope="session")
def scene_file(walkway, quick):
    """The default model, fitted to the walkway."""
    import vparse

    path = walkway / "scene.vparse"
    vparse.fit(walkway / "Train", settings=quick, verify="none").save(path)
    return path


@pytest.fixture(scope="session")
def scene(scene_file):
    import vparse

    return vparse.Scene.load(scene_file)
