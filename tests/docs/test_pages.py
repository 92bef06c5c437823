import re
from pathlib import Path

import pytest

from vparse.io.video.writing import write_video
from vparse.pipeline.declaring import declare
from vparse.synthetic import Walkway

ROOT = Path(__file__).parents[2]
PAGES = [
    *(ROOT / f"{name}.md" for name in ("README", "CHANGELOG", "CONTRIBUTING")),
    *sorted((ROOT / "docs").rglob("*.md")),
]


def anchors(page):
    titles = re.findall(r"^#+ (.*)", page.read_text(), re.M)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


def example(page):
    return re.search(r"```python\n(.*?)```", (ROOT / page).read_text(), re.S)[1]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([\w./-]*)#?([\w-]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), anchor


def test_the_readme_lists_every_page():
    assert [
        page.name
        for page in PAGES[1:]
        if f"({page.relative_to(ROOT).as_posix()})" not in PAGES[0].read_text()
    ] == []


def test_the_readme_declares_the_papers_graph():
    names = {}
    exec(example("README.md"), names)
    assert set(names["model"].graph.edges) == set(declare("stvp")[0].graph.edges)


def test_the_settings_that_the_pages_name_exist():
    known = {"presence.seconds"}  # only the model of an empty view has that term
    for model, stages in map(declare, ("default", "stvp")):
        known |= {*model.flat_settings(), *stages.flat()}
    owners = "|".join({key.partition(".")[0] for key in known})
    text = "".join(page.read_text() for page in PAGES if page.name != "CHANGELOG.md")
    named = set(re.findall(rf"(?:`|--set )((?:{owners})\.(?!py\b)\w+)[`=]", text))
    assert "score.false_alarms" in named
    assert named - known == set()


@pytest.mark.slow
def test_the_python_example_of_the_camera_page_runs(walkway, tmp_path, monkeypatch, capsys):
    (tmp_path / "Train").mkdir()
    write_video(tmp_path / "Train/gate.mp4", Walkway(seed=1).render(30).frames, Walkway.rate, quality=18)
    (tmp_path / "Test").symlink_to(walkway / "Test")
    monkeypatch.chdir(tmp_path)
    exec(example("docs/guides/camera.md"), {})
    assert capsys.readouterr().out.startswith("Test001 [Event(")
