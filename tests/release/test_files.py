"""Each release's files open whole, and its scenes raise the same alarms. `record.py` made them."""

import csv
import json
import re
import shutil
from dataclasses import astuple
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import vparse

STORED = Path(__file__).with_name("stored")
RELEASES = {"0.1.0": STORED, "0.2.0": STORED / "0.2.0", "0.3.0": STORED / "0.3.0"}
OPTIMA = {
    "0.1.0": 946.7233804103837,
    "0.2.0": 705.6773698351129,
    "0.3.0": 1.8570588316164112,
}  # by each one's CVXPY
SCENES = {
    f"{release} {name}": facts | {"path": folder / f"{name}.npz", "clip": folder / facts["clip"]}
    for release, folder in RELEASES.items()
    for name, facts in json.loads((folder / "scenes.json").read_text()).items()
}
each_release = pytest.mark.parametrize("stored", RELEASES.values(), ids=RELEASES)


@cache
def load(name, path=None):
    return vparse.Scene.load(path or SCENES[name]["path"], STORED / "mine.py" if "mine" in name else None)


@cache
def scores_of(scene, name):
    return np.array([each.score for each in vparse.stream(scene, SCENES[name]["clip"], verify="none")])


def rows(path):
    return list(csv.reader(path.read_text().splitlines()))


def keys(tree, above=""):
    """The path to every key of a JSON value."""
    if isinstance(tree, list):
        return {path for item in tree for path in keys(item, above)}
    inner = tree.items() if isinstance(tree, dict) else ()
    return {path for key, value in inner for path in (above + key, *keys(value, f"{above}{key}/"))}


def without_terms(header):
    return [column for column in header if not column.startswith("term_")]


def span(stored):
    table = rows(stored / "run/clip/frames.csv")
    return int(table[1][0]), int(table[-1][0])


@pytest.mark.parametrize("name", SCENES)
def test_a_scene_opens_whole(name):
    scene, then = (vparse.Scene.load(SCENES[name]["path"]) if "mine" in name else load(name)), SCENES[name]
    assert (list(scene.size), scene.rate, list(scene.energies)) == (
        then["size"],
        then["rate"],
        then["energies"],
    )
    assert list(scene.verified) == then["verified"]
    parsing = {term.name for term in scene.model.objective}
    # What scores is learned again, and all that parses is as it was.
    for key, value in then["settings"].items():
        owner = key.partition(".")[0]
        is_gone = key.endswith((".blur", ".pooling", ".edge", ".reach", "continuity.certainty"))
        if not (is_gone or key.endswith(".emphasis")) and (
            owner in parsing or key in scene.state.stages.flat()
        ):
            assert scene.settings[key] == value
    with np.load(then["path"]) as arrays:
        stored = [
            term
            for node in json.loads(arrays["header"].tobytes())["model"]["nodes"]
            for term in node["terms"]
        ]
        learned = {key: arrays[key] for key in arrays if key.startswith("term ")}
        assert arrays["normal/counts"][:, 0].tolist() == [
            len(each.objects) for each in scene.state.normal.parses
        ]
    assert learned
    for key, array in learned.items():
        place, _, entry = key.removeprefix("term ").partition("/")
        if (term := stored[int(place)]["name"]) in parsing:
            np.testing.assert_array_equal(scene.model.terms[term].learned[entry], array, key)
    reasons, kind = [term.name for term in scene.model.reasons], name.split()[1]
    if kind == "mine":
        assert {term["name"] for term in stored} <= set(scene.model.terms)
    elif kind == "default":
        assert (
            {"motion", "appearance", "staying"}
            <= set(reasons)
            <= {t.name for t in vparse.models.default().reasons}
        )


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=() if name == "0.2.0 mine" else pytest.mark.slow) for name in SCENES]
)
def test_a_scene_raises_its_alarms_also_after_it_is_saved_again(name, tmp_path):
    scene, then = load(name), np.array(SCENES[name]["scores"])
    scores = scores_of(scene, name)
    # The scale of scores has changed. The two kinds of frame count apart, or alarming always would pass.
    alarms, were = scores > scene.threshold, then > SCENES[name]["threshold"]
    assert alarms[were].mean() >= 0.9
    assert alarms[~were].mean() <= 0.2
    scene.save(tmp_path / "again")
    np.testing.assert_array_equal(scores_of(load(name, tmp_path / "again"), name), scores)


@pytest.mark.parametrize("name", [name for name in SCENES if name.split()[1] not in ("stvp", "empty")])
@pytest.mark.slow
def test_a_scene_can_be_updated(name, tmp_path):
    vparse.update(load(name), SCENES[name]["clip"]).save(tmp_path / "updated")
    scene = load(name, tmp_path / "updated")
    assert max(SCENES[name]["scores"]) > SCENES[name]["threshold"]
    assert scores_of(scene, name).max() < scene.threshold


@pytest.mark.slow
def test_an_old_scene_takes_a_model_file_that_declares_no_prior_on_size():
    scene = load("0.2.0 default")
    again = scene.revised(vparse.models.default().without("size_prior"))
    np.testing.assert_allclose(
        scores_of(again, "0.2.0 default"), scores_of(scene, "0.2.0 default"), rtol=1e-4
    )


@pytest.mark.slow
def test_a_scene_still_learns_other_read_outs_from_its_training_objects():
    scene = load("0.1.0 version1").revised(settings={"smoothing.seconds": 0.2, "motion.neighbours": 5})
    scores = scores_of(scene, "0.1.0 version1")
    assert scores[45] > max(scene.threshold, 2 * scores[0])  # the cyclist


@pytest.mark.parametrize(("key", "value"), SCENES["0.3.0 default"]["settings"].items())
def test_a_setting_of_the_release_works_or_its_error_says_what_to_do(key, value):
    try:
        vparse.models.default().configure({key: value})
    except vparse.VparseError as error:
        assert re.search(r"is gone; (give|.*leave it out)|in a subclass", str(error))


def test_a_stored_weight_on_a_read_out_becomes_its_emphasis(tmp_path):
    with np.load(SCENES["0.3.0 default"]["path"]) as arrays:
        header = json.loads(arrays["header"].tobytes())
        header["model"]["name"] = "mine"
        for term in (term for node in header["model"]["nodes"] for term in node["terms"]):
            term["settings"] |= {"weight": 3, "emphasis": 2} if term["name"] == "motion" else {}
        np.savez(
            tmp_path / "old", **{**arrays, "header": np.frombuffer(json.dumps(header).encode(), np.uint8)}
        )
    assert vparse.Scene.load(tmp_path / "old.npz").settings["motion.emphasis"] == 6


def test_a_scene_that_was_fitted_with_a_setting_that_is_gone_says_so(tmp_path, caplog):
    with np.load(SCENES["0.3.0 empty"]["path"]) as arrays:
        header = json.loads(arrays["header"].tobytes())
        header["given"]["shortlist.rigid"] = header["settings"]["shortlist.rigid"] = 0
        np.savez(
            tmp_path / "old", **{**arrays, "header": np.frombuffer(json.dumps(header).encode(), np.uint8)}
        )
    assert "shortlist.rigid" not in vparse.Scene.load(tmp_path / "old.npz").settings
    assert "a setting that is gone, shortlist.rigid; fit it again" in caplog.text


@each_release
def test_a_result_folder_opens_whole(stored):
    run, folder = vparse.read_run(stored / "run"), stored / "run/clip"
    index, clip = json.loads((stored / "run/run.json").read_text()), run.clips["clip"]
    assert run.complete
    assert (run.scene, run.settings, run.verified) == (index["scene"], index["settings"], index["verified"])
    assert (clip.size, clip.rate, clip.first, clip.last) == ((192, 120), 15, *span(stored))
    results = list(clip.results(pixels=True))
    frames = [(each.frame, each.time, each.score, each.alarm, each.damaged) for each in results]
    objects = [(each.frame, *astuple(o)[:7], *o.shares.values()) for each in results for o in each.objects]
    for found, table in ((frames, "frames.csv"), (objects, "objects.csv")):
        np.testing.assert_array_equal(found, np.array(rows(folder / table)[1:], float))
    events = [[str(getattr(e, key)) for key in ("first", "last", "score", "reason")] for e in clip.events()]
    assert events == rows(folder / "events.csv")[1:]
    with np.load(folder / "pixels.npz") as maps:
        assert all(np.array_equal(each.pixels, maps[str(each.frame)]) for each in results)


def test_the_states_of_the_camera_open_whole():
    clip = vparse.read_run(RELEASES["0.2.0"] / "run").clips["clip"]
    assert [each.camera for each in clip.frames()] == [("relit",)] * 5 + [("blank",)] * 10 + [()] * 45


def test_a_folder_of_watch_opens_whole(tmp_path):
    stored = RELEASES["0.3.0"]
    clip = vparse.read_run(stored / "watched").clips["clip"]
    notices = [json.loads(line) for line in (stored / "notices.jsonl").read_text().splitlines()]
    cleared = [(notice["first"], notice["frame"]) for notice in notices if notice["type"] == "clear"]
    assert [(event.first, event.last) for event in clip.events()] == cleared == [(71, 144)]
    scores = [float(row[2]) for row in rows(stored / "watched/clip/frames.csv")[1:]]
    assert [frame.score for frame in clip.frames()] == scores
    assert len(list(clip.objects())) == len(rows(stored / "watched/clip/objects.csv")) - 1
    vparse.write_report(shutil.copytree(stored / "watched", tmp_path / "watched"))
    assert "motion" in (tmp_path / "watched/report.html").read_text("utf-8")


@pytest.mark.slow
def test_an_updated_scene_keeps_its_correction():
    scene = load("0.3.0 default")
    assert not any(
        frame.alarm for frame in vparse.stream(scene, RELEASES["0.3.0"] / "dog.mp4", verify="none")
    )


def test_the_scene_of_an_empty_view_is_quiet_while_the_view_is_empty():
    frames = vparse.stream(load("0.3.0 empty"), RELEASES["0.3.0"] / "nobody.mp4", verify="none")
    assert [frame.alarm for frame in frames] == [False] * 80


@pytest.mark.slow
def test_watch_gives_the_same_notices_with_all_their_keys(tmp_path):
    stored = RELEASES["0.2.0"]
    then = [json.loads(line) for line in (stored / "notices.jsonl").read_text().splitlines()]
    now, states = [], []
    for notice in vparse.watch(stored / "default.npz", stored / "clip.mp4", tmp_path):
        if notice["type"] == "camera":  # less the state that the release did not have
            before, states = states, [each for each in notice["states"] if each != "unexplained"]
            now += [notice | {"states": states}] * (states != before)
        elif notice["type"] != "also":  # nor had it these
            now.append(notice)
    for old, new in zip(then, now, strict=True):
        assert (new["type"], new.get("states")) == (old["type"], old.get("states"))
        assert new["frame"] == pytest.approx(old["frame"], abs=5)
        assert {key: type(new[key]) for key in old} == {key: type(value) for key, value in old.items()}


@each_release
def test_detect_still_writes_every_file_column_and_key(stored, tmp_path):
    vparse.detect(stored / "default.npz", stored / "clip.mp4", tmp_path, pixels=True, frames=span(stored))
    for old in (stored / "run/clip").iterdir():
        new = tmp_path / "clip" / old.name
        assert new.is_file()
        kept = without_terms(rows(old)[0]) if old.suffix == ".csv" else []
        assert old.suffix != ".csv" or without_terms(rows(new)[0])[: len(kept)] == kept
    then, now = (keys(json.loads((folder / "run.json").read_text())) for folder in (stored / "run", tmp_path))
    # The terms and their settings are those of today's model.
    assert {key for key in then - now if not key.startswith(("scene/settings/", "scene/reasons/"))} == set()


@pytest.mark.parametrize("release", RELEASES)
def test_a_problem_opens_whole_and_is_written_with_the_same_arrays(release, tmp_path):
    stored = RELEASES[release]
    problem = vparse.Problem.load(stored / "problem.npz")
    assert problem.solve().energy == pytest.approx(OPTIMA[release], rel=1e-5)
    problem.save(tmp_path / "again.npz")
    with np.load(stored / "problem.npz") as then, np.load(tmp_path / "again.npz") as now:
        for key in set(then) - {"version"}:
            np.testing.assert_array_equal(now[key], then[key], key)
