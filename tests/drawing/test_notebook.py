"""What objects show of themselves in a notebook."""

import base64
import io
import re
import shutil
import warnings
from xml.etree import ElementTree

import numpy as np
from PIL import Image

import vparse
from vparse import Evidence, Model, models


def picture(subject):
    return base64.b64decode(re.search('base64,([^"]*)', subject._repr_html_())[1])


def drawing(subject):
    """The texts and the arrows of a graph."""
    elements = list(ElementTree.fromstring(picture(subject)).iter())
    arrows = {each.get("id")[5:] for each in elements if each.get("id", "").startswith("edge ")}
    return {each.text for each in elements if each.tag.endswith("}text")}, arrows


def rows(subject):
    table = ElementTree.fromstring(re.search("<table>.*", subject._repr_html_(), re.DOTALL)[0])
    return [[cell.text or "" for cell in row] for row in table.iter("tr")]


def test_a_model_draws_its_graph():
    texts, arrows = drawing(models.alarm())
    assert {"d", "o", "f", "noisy_or"} <= texts
    assert arrows == {"d to o", "o to f"}


def test_a_half_declared_model_says_what_it_lacks():
    assert "declare a node" in Model("begun")._repr_html_()


def test_evidence_draws_its_network_and_keeps_names_as_text():
    odd, rain = "<b>$x^$ &", "雨"
    evidence = Evidence(
        {odd: 0.1, rain: 0.2}, {"wet": {odd: 0.5, rain: 0.9}, "dry": {rain: 0}}, {"wet": False}
    )
    with warnings.catch_warnings(action="error", category=UserWarning):
        texts, arrows = drawing(evidence)
    assert {odd, rain, "wet", "dry", "seen off"} <= texts
    assert arrows == {f"{odd} to wet", f"{rain} to wet"}
    assert rows(evidence)[::2] == [["", odd, rain, "seen"], ["wet", "0.5", "0.9", "off"]]


def test_evidence_too_large_to_draw_is_a_table():
    many = Evidence({f"h{n}": 0.1 for n in range(100)}, {})
    assert "<img" not in many._repr_html_()
    assert rows(many)[0][1:-1] == list(many.names)


def test_a_scene_lists_its_terms_and_a_window_its_best_hypotheses(scene, walkway):
    assert [row[0] for row in rows(scene)[1:]] == list(scene.model.terms)
    window = scene.window(walkway / "Test", 60)
    assert rows(window)[1][0] == str(window.objectness.argmax())
    image = np.array(Image.open(io.BytesIO(picture(window))))
    assert (image == (230, 159, 0)).all(axis=2).any()  # the orange of a numbered box


def test_a_run_lists_its_clips_though_a_file_is_gone(detected, tmp_path):
    assert rows(detected)[1][:3] == ["Test001", "1 to 120", str(len(detected.clips["Test001"].events()))]
    shutil.copytree(detected.directory, tmp_path / "run", ignore=shutil.ignore_patterns("events.csv"))
    assert "no such file" in rows(vparse.read_run(tmp_path / "run"))[1][-1]
