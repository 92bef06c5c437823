"""The examples of docs/terms.md, run as they are written."""

import csv
import logging
import re
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import vparse

BLOCKS = re.findall(r"```python\n(.*?)```", (Path(__file__).parents[2] / "docs/terms.md").read_text(), re.S)
FILES = {block.split()[1]: block for block in BLOCKS if block.startswith("# ")}
TINY = {
    "learning.rounds": 1,
    "learning.windows": 8,
    "learning.prototypes": 3,
    "shortlist.size": 24,
    "window.lattice": 6,
}


@pytest.fixture
def folder(tmp_path, monkeypatch, walkway):
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    (tmp_path / "Test").symlink_to(walkway / "Test")
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture(scope="module")
def fit(walkway, quick, tmp_path_factory):
    """Fits a model file, and saves the scene as mine.vparse. All fits share their video stages."""
    cache, scenes = tmp_path_factory.mktemp("cache"), {}

    def fitted(name, **more):
        if more or name not in scenes:
            options = {"settings": quick | TINY | more, "frames": (1, 20), "verify": "none", "cache": cache}
            scenes[name] = vparse.fit(sorted(walkway.glob("Train/*"))[:2], name, **options)
        scenes[name].save("mine.vparse")
        return scenes.pop(name) if more else scenes[name]

    return fitted


def detect(name, **options):
    return vparse.detect("mine.vparse", "Test", "out", model=name, frames=(56, 65), **options)


def shares(term):
    with Path("out/Test001/objects.csv").open() as file:
        return [float(row[f"term_{term}"]) for row in csv.DictReader(file)]


def test_the_page_has_an_example_of_each_kind():
    kinds = "capped brightness huber soft mirrored crowding steady lingering pacing tall"
    assert list(FILES) == [f"{kind}.py" for kind in kinds.split()]


@pytest.mark.parametrize(
    ("name", "term"),
    [
        ("brightness.py", "shade"),
        ("capped.py", "motion"),
        ("huber.py", "huber"),
        ("soft.py", "soft"),
        ("crowding.py", "velocity"),
        ("steady.py", "steady"),
        ("lingering.py", "lingering"),
        ("pacing.py", "pacing"),
        ("tall.py", "motion"),
    ],
)
@pytest.mark.slow
def test_an_example_is_fitted_detected_and_verified(folder, fit, name, term):
    fit(name)
    run = detect(name, verify="all")
    assert run.complete
    assert run.verified == [{"where": "every window", "windows": 2}]
    if term == "pacing":  # which takes a track's history
        vparse.detect("mine.vparse", "Test", "out", model=name, frames=(1, 40), verify="none")
    assert max(shares(term)) > 0
    with pytest.raises(vparse.ModelError, match="--model"):
        detect(None)


@pytest.mark.slow
def test_a_further_choice_is_learned_and_has_its_column(folder, fit):
    shapes = fit("mirrored.py").model.terms["mirrored"].learned["shapes"]
    assert shapes.shape[-1] == 6 and np.array_equal(shapes[..., 0], shapes[:, :, ::-1, 1])
    run = detect("mirrored.py", verify="all", save_problems=True)
    tracks = {}
    for _, box in run.clips["Test001"].objects():
        tracks.setdefault(box.id, []).append(box)
    moved = [(boxes[-1].x - boxes[0].x, boxes[0]) for boxes in tracks.values()]
    assert {(way > 0, box.choices["side"]) for way, box in moved if abs(way) > 6} == {(False, 0), (True, 1)}
    assert max(box.prototype for _, box in moved) < 3
    assert Path("out/Test001/objects.csv").read_text().splitlines()[0].endswith(",side")
    assert vparse.Problem.load(min(Path("out").rglob("frame*.npz"))).choices == {"m": 3, "side": 2}
    assert "choice of 2" in repr(vparse.Scene.load("mine.vparse").model)
    stages = vparse.Stages.of(fit("mirrored.py"), "Test/Test001.mp4", 12)
    vparse.draw_parse(axes := Figure().add_subplot(), stages)
    assert [int(text.get_text()) for text in axes.texts] == stages.choice[stages.choice >= 0].tolist()


@pytest.mark.slow
def test_the_states_of_a_choice_are_learned_from_nothing(folder, fit):
    model = vparse.models.stvp().without("velocity")
    model.plate("h").choice("way", vparse.terms.Velocity(), states=2)
    model = model.replace("location", vparse.terms.Location("m", "way"))
    scene = fit(model, **{"learning.rounds": 3})
    assert scene.model.terms["velocity"].learned["mass"].shape[1] == 2
    assert scene.model.terms["location"].learned["mass"].shape[1] == 6
    assert set(scene.parse(scene.window("Test/Test001.mp4", 60))["way"]) == {-1, 0, 1}
    for draw in vparse.draw_location, vparse.draw_velocity, vparse.draw_prototypes:
        draw(axes := Figure().add_subplot(), scene)
        assert axes.has_data()
    with pytest.raises(vparse.ModelError, match="another set of choices"):
        scene.revised(model.replace("location", vparse.terms.Location("way", "m")))
    model.plate("h").choice("score", states=2)
    with pytest.raises(vparse.ModelError, match="'score' cannot have a column"):
        fit(model, seed=1)


@pytest.mark.slow
def test_the_last_example_checks_a_term_and_explains_a_hypothesis(folder, fit, capsys):
    fit("brightness.py")
    exec(BLOCKS[-3], names := {})
    assert "shade" in capsys.readouterr().out
    exec(BLOCKS[-2], names)
    assert len(set(re.findall(r"energy \S+", capsys.readouterr().out))) == 3

    # The true boxes here are those of the parse itself, so its weights must do.
    scene, rows = names["scene"], []
    for window in (scene.window("Test/Test001.mp4", frame) for frame in (13, 33, 53)):
        boxes = window.boxes[scene.parse(window).choice >= 0, 2] * scene.size[0] / window.size[0]
        rows += [(window.middle, -1, x - w / 2, y - h / 2, w, h) for x, y, w, h in boxes]
    np.savetxt("gt.txt", rows, delimiter=",")
    exec(BLOCKS[-1], names)
    assert set(names["weights"]) == {term.name for term in scene.model.objective}
    assert 0.5 < names["weights"]["noisy_or"] < 2


@pytest.mark.slow
def test_two_windows_are_tied_by_a_constraint(folder, fit):
    fit("steady.py")
    exec(next(block for block in BLOCKS if "same count" in block), names := {})
    on = names["parse"].choice >= 0
    assert on[: len(names["first"])].sum() == on[len(names["first"]) :].sum() > 2


@pytest.mark.slow
def test_a_constraint_stays_on_the_fast_path_and_holds_in_the_parse(folder, fit, caplog):
    settings = {"exclusive": "true", "learning.rounds": 0}
    scene = fit("crowding.py", **settings)
    caplog.clear()
    with caplog.at_level(logging.INFO, "vparse"):
        assert detect("crowding.py").verified[0]["backend"] == "fast"
    assert not any("solving with CVXPY" in line for line in caplog.messages)

    window = scene.window("Test/Test001.mp4", 60)
    on = scene.parse(window).choice >= 0
    apart = np.hypot(window.x - window.x[:, None], window.y - window.y[:, None]) / window.height
    assert on.sum() > 1
    assert apart[np.ix_(on, on)][np.triu_indices(on.sum(), 1)].min() >= 0.2

    with pytest.raises(vparse.InputError, match="cannot express"):
        detect("crowding.py", save_problems=True)


def test_a_constraint_is_added_to_a_fitted_scene(folder, scene):
    def most_objects(**options):
        run = vparse.detect(scene, "Test", "out", frames=(56, 65), **options)
        return max(Counter(frame for frame, _ in run.clips["Test001"].objects()).values())

    assert most_objects(verify="none") > 2 == most_objects(model="capped.py", settings={"most": 2})
    assert scene.revised("capped.py").threshold == scene.threshold
