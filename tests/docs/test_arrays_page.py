"""The examples of docs/guides/arrays.md, run as they are written."""

import re
from pathlib import Path

import pytest

PAGE = (Path(__file__).parents[2] / "docs/guides/arrays.md").read_text("utf-8")
BLOCKS = re.findall(r"```python\n(.*?)```", PAGE, re.S)


@pytest.mark.slow
def test_the_examples_print_what_the_page_says(capsys):
    exec(BLOCKS[0], names := {})
    assert (names["parse"].choice >= 0).tolist() == [True, True, False, False]
    assert set(names["parse"].why(3).explained_away_by) == {0, 1}
    exec(BLOCKS[1], names)
    assert ((names["posterior"].of("size") > 0.5) != names["true"]).sum() <= 1 < names["true"].sum()
    exec(BLOCKS[2], names)
    assert names["after"] < names["before"] / 3
    assert f"# {capsys.readouterr().out.splitlines()[-1]}" in PAGE
