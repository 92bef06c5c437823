import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


@pytest.mark.slow
def test_the_examples_print_what_their_comments_say(monkeypatch, capsys):
    monkeypatch.chdir(ROOT)
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.S)
    exec("\n".join(blocks), names := {})
    assert list(names["parse"].why(0).explained_away_by) == [2]
    assert "# {}, and then {}".format(*capsys.readouterr().out.split()[-2:]) in blocks[-1]
