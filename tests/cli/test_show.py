import re
from pathlib import Path
from xml.etree import ElementTree

import pytest

from vparse import Cost, Scene

MODEL = """
from pathlib import Path
from vparse import Cost
from vparse.models import stvp

with Path("runs").open("a") as file:
    file.write("ran ")

class Upright(Cost):
    ideal = 2.0

def model(crowd: float = 12):
    return stvp().without("velocity").add("o", Upright(name="<script>", weight=crowd))
"""


@pytest.fixture(autouse=True)
def model_file(tmp_path):
    (tmp_path / "mine.py").write_text(MODEL)


def settings_in(output):
    """The value and the meaning, by key."""
    lines = output[output.index("\nsetting ") :].splitlines()[2:]
    return {key: rest for key, *rest in (re.split(r"  +", line) for line in lines)}


def test_it_prints_nodes_terms_and_objective(vparse):
    status, output, _ = vparse("show stvp")
    assert status == 0
    assert re.search(r"f +pixel +observed +o, m, l +noisy_or", output)
    objective = [
        line.split()[0] for line in output.partition("the sum of\n")[2].partition("\n\n")[0].splitlines()
    ]
    assert objective == ["objectness", "size_prior", "gibbs_match", "location", "velocity", "noisy_or"]


def test_a_small_model_comes_with_its_evidence(vparse):
    assert re.search(r"alarm +0\.99 +0\.01", vparse("show alarm")[1])


def test_a_model_file_runs_once_and_takes_its_settings(vparse):
    _, output, _ = vparse("show mine.py --settings --set crowd=3 --set window.frames=7")
    listed = settings_in(output)
    assert Path("runs").read_text() == "ran "
    assert re.search(r"<script> +3 × ", output)
    assert listed["crowd"] == ["3", "an argument of model()"]
    assert listed["<script>.ideal"] == ["2.0", "a setting of Upright"]
    assert listed["window.frames"] == ["7", "frames parsed jointly"]
    assert "velocity.weight" not in listed


def test_every_listed_setting_has_a_meaning_and_can_be_set(vparse):
    _, output, _ = vparse("show stvp --settings")
    listed = settings_in(output)
    assert {"seed", "noisy_or.leak", "learning.prototypes"} <= set(listed)
    assert all(len(rest) == 2 for rest in listed.values())
    sets = " ".join(f"--set {key}={value}" for key, (value, _) in listed.items())
    assert vparse(f"show stvp --settings {sets}")[:2] == (0, output)


def test_a_scene_shows_the_settings_that_it_was_fitted_with(vparse, scene_file, scene, quick):
    listed = settings_in(vparse(f"show {scene_file} --settings --set pooling.back=3")[1])
    assert set(listed) == set(scene.settings)
    assert {key: listed[key][0] for key in quick} == {key: str(value) for key, value in quick.items()}
    assert listed["pooling.back"][0] == "3.0"


@pytest.mark.slow
def test_a_scene_shows_a_users_term_without_its_code(vparse, scene):
    class Upright(Cost):
        formula = "a price for leaning"

    Scene(**vars(scene) | {"model": scene.model.add("o", Upright())}).save("mine.vparse")
    status, output, _ = vparse("show mine.vparse -o graph.svg")
    assert status == 0
    assert re.search(r"upright +a price for leaning", output)
    assert "upright" in Path("graph.svg").read_text(encoding="utf-8")


def test_names_stay_text_in_the_svg(vparse):
    vparse("show mine.py --set crowd=1 -o graph.svg")
    elements = list(ElementTree.parse("graph.svg").iter())
    assert "<script>" in [element.text for element in elements]
    assert not any(element.tag.endswith("script") for element in elements)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "magic"), [("graph.png", b"\x89PNG"), ("graph.PDF", b"%PDF")])
def test_the_files_name_chooses_the_format(vparse, name, magic):
    vparse(f"show alarm -o {name}")
    assert Path(name).read_bytes().startswith(magic)


@pytest.mark.parametrize(
    ("line", "remedy"),
    [
        ("stpv", "did you mean stvp"),
        ("missing.py", "check the path"),
        ("missing.vparse", "check the path"),
        ("notes.txt", "scene file"),
        (".", "not a file"),
        ("broken.py", "broken.py"),
        ("stvp --set noisy_or.leek=0.1", "did you mean leak"),
        ("stvp --set leak", "KEY=VALUE"),
        ("stvp -o graph.gif", ".svg"),
        ("stvp -o nowhere/graph.svg", "name a file in a folder that exists"),
    ],
)
def test_bad_input_gets_status_2_and_a_remedy(vparse, line, remedy):
    Path("notes.txt").write_text("hello")
    Path("broken.py").write_text("def model():\n    return 1 / 0")
    status, output, errors = vparse(f"show {line}")
    assert (status, output) == (2, "")
    assert remedy in errors
