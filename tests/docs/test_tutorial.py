import ast
import json
import re
import runpy
from pathlib import Path

import pytest

from vparse import Evidence, models

DOCS = Path(__file__).parents[2] / "docs"
BLOCK = re.compile(r"```python\n(.*?)```\n(?:\n```text\n(.*?)```)?", re.DOTALL)


def run(code, names):
    """Run a cell as a notebook does, and return the value of its last line."""
    tree = ast.parse(code)
    last = (
        tree.body.pop().value if isinstance(tree.body[-1], ast.Expr) else ast.parse("None", mode="eval").body
    )
    exec(compile(tree, "cell", "exec"), names)
    return eval(compile(ast.Expression(last), "cell", "eval"), names)


def test_the_notebook_is_made_from_the_page():
    made = runpy.run_path(str(Path(__file__).with_name("notebook.py")))["notebook"]()
    assert (DOCS / "tutorial.ipynb").read_text(encoding="utf-8") == made, "run python tests/docs/notebook.py"


@pytest.mark.slow
def test_in_an_empty_folder_the_notebook_prints_what_the_page_says(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    text, names, unpromised, shown = (DOCS / "tutorial.md").read_text(encoding="utf-8"), {}, "", {}
    cells = json.loads((DOCS / "tutorial.ipynb").read_text(encoding="utf-8"))["cells"]
    codes = ["".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"]
    blocks = BLOCK.findall(text)
    assert sum(bool(promised) for _, promised in blocks) == text.count("```text") > 0
    for code, (written, promised) in zip(codes, blocks, strict=True):
        assert code == written.rstrip()
        if (value := run(code, names)) is not None:
            shown[type(value).__name__] = value._repr_html_()
        printed = capsys.readouterr().out
        if promised:
            assert printed == promised, code
        else:
            unpromised += printed
    assert list(shown) == ["Model", "Evidence", "Scene", "Window", "Posterior"]
    assert all(re.search("<img|<table", html) for html in shown.values())
    # Only the blocks on video have no output on the page, as that depends on what was learned.
    assert unpromised.count(" is off\n") == 3
    assert re.search(r"explained away by +\d", unpromised)
    rounded, proved = map(float, re.search(r"rounded: (\S+)  proved: (\S+)", unpromised).groups())
    assert proved < rounded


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
