"""Compiling inner loops, each time in a new process."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import vparse

PROGRAM = """
import logging
from vparse.compiled import compiled, kernel

logging.basicConfig(level=logging.INFO)

@compiled()
def double(x):
    return 2 * x

@kernel
def square(x):
    return x * x

print(double(3), square(3))
"""


def run(folder, **environment):
    program = folder / "program.py"
    if not program.exists():
        program.write_text(PROGRAM)
    inherited = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    done = subprocess.run(
        [sys.executable, program], env=inherited | environment, capture_output=True, text=True
    )
    assert done.stdout == "6 9\n", done.stderr
    return done.stderr.splitlines()


@pytest.mark.slow
def test_only_the_first_run_compiles_and_says_so_once(tmp_path):
    (notice,) = run(tmp_path)
    assert "only the first run" in notice
    assert run(tmp_path) == []


@pytest.mark.slow
def test_without_a_writable_folder_it_runs_and_names_the_remedy(tmp_path):
    # A file where a folder should be stops root too, which permissions would not.
    blocked = tmp_path / "__pycache__"
    blocked.touch()
    (notice,) = run(tmp_path, HOME=str(blocked), XDG_CACHE_HOME=str(blocked))
    assert "NUMBA_CACHE_DIR" in notice


def test_no_other_module_asks_numba_for_a_cache():
    package = Path(vparse.__file__).parent
    asking = [path for path in package.rglob("*.py") if "cache=True" in path.read_text(encoding="utf-8")]
    assert asking == [package / "compiled.py"]
