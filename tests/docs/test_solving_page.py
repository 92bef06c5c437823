"""The examples of docs/guides/solving.md, run as they are written."""

import re
import sys
from pathlib import Path

import pytest

from vparse.testing import bank, check_backend

PAGE = (Path(__file__).parents[2] / "docs/guides/solving.md").read_text("utf-8")
BLOCKS = re.findall(r"```python\n(.*?)```", PAGE, re.S)


@pytest.mark.slow
def test_the_examples_run_in_order(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "mine", raising=False)
    (tmp_path / "mine.py").write_text(next(block for block in BLOCKS if block.startswith("# mine.py")))
    script, names = tmp_path / "examples.py", {}
    script.write_text("\n".join(BLOCKS))
    exec(compile(script.read_text(), script, "exec"), names)
    del sys.modules["mine"]
    names["test_no_parse_beats_the_bound"]()
    printed = capsys.readouterr().out
    assert "fast agrees with CVXPY" in printed and "explained away by" in printed
    shown = re.search(r"```text\n(.*?)  saved as", PAGE, re.S)[1]
    assert shown in printed
    mended = {}
    exec(Path("mine.py").read_text().replace("+ problem.leak", "- np.log1p(-problem.leak)"), mended)
    known = {case.name: case for case in bank()}
    check_backend(
        mended["descent"], cases=[known[name] for name in ("leak of 1e-6", "leak of 0.5", "all by pixel")]
    )
    assert not names["posterior"].exact
