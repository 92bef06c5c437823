import re
from pathlib import Path

import pytest

from vparse import Evidence, models

DOCS = Path(__file__).parents[2] / "docs"
BLOCK = re.compile(r"```python\n(.*?)```\n(?:\n```text\n(.*?)```)?", re.DOTALL)


def test_the_tutorial_prints_what_it_says(walkway, scene_file, tmp_path, monkeypatch, capsys):
    (tmp_path / "Test").symlink_to(walkway / "Test")
    (tmp_path / "scene.vparse").symlink_to(scene_file)
    monkeypatch.chdir(tmp_path)
    text, names, unpromised = (DOCS / "tutorial.md").read_text(encoding="utf-8"), {}, ""
    blocks = BLOCK.findall(text)
    assert sum(bool(promised) for _, promised in blocks) == text.count("```text") > 0
    for code, promised in blocks:
        exec(code, names)
        printed = capsys.readouterr().out
        if promised:
            assert printed == promised, code
        else:
            unpromised += printed
    # Only the part on video has no output on the page, as that depends on the footage.
    assert unpromised.count(" is off\n") == 3
    assert re.search(r"explained away by +\d", unpromised)


def test_the_page_of_mathematics_has_the_nodes_and_terms_of_stvp():
    rows = re.findall(r"^\| `(\w+)` \| (?:hypothesis|pixel) \|.*\|(.*)\|(.*)\|$", mathematics(), re.MULTILINE)
    listed = {name: [re.findall(r"\w+", cell) for cell in cells] for name, *cells in rows}
    nodes = models.stvp().nodes.values()
    assert listed == {node.name: [[*node.parents], [term.name for term in node.terms]] for node in nodes}


def test_the_page_of_mathematics_gives_the_fractional_optimum():
    z, posterior = re.search(r"this is ([\d.]+), where the posterior is (\d\.\d+)", mathematics()).groups()
    lone = Evidence({"object": 0.1}, {"pixel": {"object": 0.99}}, {"pixel": True})
    problem = models.overlap().configure({"noisy_or.leak": 0.01}).compile(lone)
    assert problem.solve(tol=1e-9).z[0, 0] == pytest.approx(float(z), abs=5e-4)
    assert problem.marginals()[0, 0] == pytest.approx(float(posterior), abs=5e-4)


def mathematics():
    return (DOCS / "mathematics.md").read_text(encoding="utf-8")
