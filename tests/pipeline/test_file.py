import json
import zipfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import vparse
from vparse import InputError, Scene
from vparse.io.arrays import read_arrays, write_arrays
from vparse.io.video.finding import find_clips
from vparse.pipeline import scene as storage


class Arrays(dict):
    def _repr_pretty_(self, printer, cycle):
        printer.text("the scene's arrays")


@pytest.fixture(scope="module")
def arrays(scene_file):
    return Arrays(read_arrays(scene_file, "scene file", 2**30))


@pytest.fixture(scope="module")
def frames(walkway):
    return np.stack([frame.image for frame in find_clips(walkway / "Test")[0].frames(56, 60)])


def header_of(arrays):
    return json.loads(arrays["header"].tobytes())


def with_header(arrays, header):
    return arrays | {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)}


def places(tree):
    """Every container of a JSON tree, with each of its keys."""
    for key in tree if isinstance(tree, dict) else range(len(tree)) if isinstance(tree, list) else ():
        yield tree, key
        yield from places(tree[key])


def refused_or_works(path, frames, revise=False):
    """Anything but our own error, or a finite score, fails the test."""
    try:
        scene = Scene.load(path)
        assert repr(scene) + repr(scene.model)
        assert all(0 <= each.score < np.inf for each in vparse.stream(scene, frames, verify="none"))
        if revise:
            assert scene.revised(settings={"smoothing.seconds": 0.1}).threshold >= 0
    except InputError:
        pass


@pytest.mark.slow
def test_a_scene_is_the_same_after_saving_and_loading(walkway, quick, frames, tmp_path):
    fitted = vparse.fit(walkway / "Train", settings=quick | {"seed": 7}, frames=(1, 30), verify="none")
    fitted.save(tmp_path / "scene")
    loaded = Scene.load(tmp_path / "scene")
    assert loaded.settings == fitted.settings
    assert loaded.settings["seed"] == 7
    assert list(vparse.stream(loaded, frames, verify="none")) == list(
        vparse.stream(fitted, frames, verify="none")
    )


def test_a_scene_file_holds_no_pickle(scene_file):
    with np.load(scene_file, allow_pickle=False) as archive:
        assert all(archive[name].dtype.kind in "biuf" for name in archive.files)


def test_a_newer_version_is_refused(arrays, tmp_path):
    write_arrays(tmp_path / "new", with_header(arrays, header_of(arrays) | {"version": storage.VERSION + 1}))
    with pytest.raises(InputError, match="upgrade vparse"):
        Scene.load(tmp_path / "new")


@pytest.mark.parametrize("kept", [0, 0.001, 0.5, 0.9999])
def test_a_truncated_file_is_refused(scene_file, tmp_path, kept):
    data = scene_file.read_bytes()
    (tmp_path / "cut").write_bytes(data[: int(kept * len(data))])
    with pytest.raises(InputError, match="cut"):
        Scene.load(tmp_path / "cut")


def test_foreign_and_missing_files_are_refused(tmp_path):
    np.savez(tmp_path / "arrays.npz", cost=np.zeros(3))
    with zipfile.ZipFile(tmp_path / "text.zip", "w") as archive:
        archive.writestr("header", "{}")
    for name in ("arrays.npz", "text.zip", "missing", "."):
        with pytest.raises(InputError, match="scene file"):
            Scene.load(tmp_path / name)


def test_a_file_past_the_size_limit_is_refused(scene_file, monkeypatch):
    monkeypatch.setattr(storage, "MOST_BYTES", 1000)
    with pytest.raises(InputError, match="unpack"):
        Scene.load(scene_file)


@settings(max_examples=60)
@given(
    st.integers(0, 2**32), st.sampled_from([None, -1, 0, 3, 1e308, float("nan"), "", "o", [], {}, [[]], True])
)
@pytest.mark.slow
def test_any_value_in_the_header_is_refused_or_harmless(arrays, frames, tmp_path_factory, seed, value):
    header, path = header_of(arrays), tmp_path_factory.getbasetemp() / "header.vparse"
    spots = list(places(header))
    container, key = spots[np.random.default_rng(seed).integers(len(spots))]
    container[key] = value
    np.savez(path.with_suffix(".npz"), **with_header(arrays, header))
    refused_or_works(path.with_suffix(".npz"), frames)


DAMAGE = [
    np.ravel,
    lambda array: np.atleast_1d(array)[:0],
    lambda array: np.atleast_1d(array)[..., :1],
    lambda array: array * np.nan,
    lambda array: array * -1e30,
    lambda array: array.astype(bool),
    np.zeros_like,
]


@settings(max_examples=60)
@given(st.integers(0, 2**32), st.sampled_from(DAMAGE))
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.slow
def test_any_damaged_array_is_refused_or_harmless(arrays, frames, tmp_path_factory, seed, damage):
    name = sorted(arrays)[np.random.default_rng(seed).integers(len(arrays))]
    path = tmp_path_factory.getbasetemp() / "array.npz"
    np.savez(path, **arrays | {name: damage(arrays[name])})
    refused_or_works(path, frames, revise=name.startswith("normal/"))
