"""`run.json` files that are damaged, foreign or newer."""

import json
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from vparse import read_run
from vparse.errors import InputError

VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5) | st.just(10**30),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=2),
    max_leaves=3,
)
FUZZ = settings(max_examples=150, suppress_health_check=[HealthCheck.function_scoped_fixture])


@pytest.fixture
def text(runs):
    runs.write(runs.clips("a"))
    return (runs.directory / "run.json").read_text()


def read_everything(directory):
    for clip in read_run(directory).clips.values():
        list(clip.results(pixels=True))
        clip.events()


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda text: text[:-20], "is damaged"),
        (lambda text: "[" * 100_000, "is damaged"),
        (lambda text: '{"loss": 0.1}', "not written by vparse"),
        (lambda text: text.replace('"version": 1', '"version": 2'), "upgrade vparse"),
        (lambda text: text.replace('"a":', '"../a":'), "malformed"),
    ],
)
def test_a_bad_index_is_refused_by_readers_and_left_alone_by_writers(runs, text, edit, message):
    (runs.directory / "run.json").write_text(edit(text))
    before = runs.snapshot()
    with pytest.raises(InputError, match=message):
        read_run(runs.directory)
    with pytest.raises(InputError, match=message):
        runs.write(runs.clips("a"))
    assert runs.snapshot() == before


def test_objects_are_picked_by_frame_and_track_and_each_keeps_its_own_scores(runs):
    scores = [3, 3, 4, 3, *range(1200)]  # repeats, and more than a reader remembers
    results = [replace(row, pixels=np.zeros((1, 1))) for row in runs.results(scores)]
    runs.write(runs.clips("a"), results)
    clip = read_run(runs.directory).clips["a"]
    assert [found for _, found in clip.objects()] == [row.objects[0] for row in results]
    assert [frame for frame, _ in clip.objects({2, 3}, {7})] == [2, 3]
    assert not list(clip.objects(tracks={8}))


def test_a_folder_without_results_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"holds no run\.json"):
        read_run(tmp_path)


@pytest.mark.slow
@FUZZ
@given(st.data())
def test_any_value_in_any_field_is_read_or_refused(runs, text, data):
    index = json.loads(text)
    holder = data.draw(st.sampled_from([index["clips"]["a"], index, index["clips"]]))
    key = data.draw(st.sampled_from(sorted(holder)))
    holder[key] = data.draw(VALUES)
    if data.draw(st.integers(0, 5)) == 5:
        del holder[key]
    (runs.directory / "run.json").write_text(json.dumps(index))
    with suppress(InputError):
        read_everything(runs.directory)


@pytest.mark.slow
@FUZZ
@given(
    st.sampled_from(["run.json", "a/frames.csv", "a/objects.csv", "a/events.csv", "a/pixels.npz"]), st.data()
)
def test_any_bytes_in_any_file_are_read_or_refused(runs, text, file, data):
    path = runs.directory / file
    content = path.read_bytes()
    start = data.draw(st.integers(0, len(content)))
    end = start + data.draw(st.integers(0, 12))
    path.write_bytes(content[:start] + data.draw(st.binary(max_size=8)) + content[end:])
    with suppress(InputError):
        read_everything(runs.directory)
    path.write_bytes(content)
