import importlib
import runpy
from pathlib import Path

import pytest

REFERENCE = runpy.run_path(str(Path(__file__).with_name("reference.py")))


def test_the_reference_page_is_what_the_docstrings_give():
    assert REFERENCE["PAGE"].read_text("utf-8") == REFERENCE["page"](), "run tests/docs/reference.py"


@pytest.mark.parametrize("module", REFERENCE["MODULES"])
def test_every_public_name_has_a_docstring_of_its_own(module):
    members = REFERENCE["exported"](importlib.import_module(module))
    assert [
        name for name, member in members.items() if (member.__doc__ or f"{name}(").startswith(f"{name}(")
    ] == []
