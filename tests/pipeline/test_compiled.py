"""Compiling inner loops, each time in a new process."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import given
from numba.extending import is_jitted

import vparse
from vparse.compiled import interpreted
from vparse.solve.integral import moves, rounding
from vparse.solve.problem import energy
from vparse.solve.relaxed import descent, quadratic
from vparse.testing import problems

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


@pytest.mark.slow
def test_a_small_network_is_solved_and_verified_without_compiling(tmp_path):
    command = [sys.executable, "-m", "vparse", "solve", Path(vparse.models.__file__).with_name("clinic.toml")]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    done = subprocess.run([*command, "--posterior"], env=environment, capture_output=True, text=True)
    assert "Posterior: exact" in done.stdout and "agrees with CVXPY" in done.stderr
    assert "compiling" not in done.stderr and not [*tmp_path.rglob("*.nbc")]


@given(problems())
def test_python_and_machine_code_give_the_same_answers(problem):
    def answers():
        again = problem._replace()
        solution, stepped = again.solve(), again.solve("plain", iterations=3)
        return solution.bound, solution.round().energy, stepped.energy

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("vparse.compiled._budget", 0)
        expected = answers()
        for module in energy, descent, quadratic, moves, rounding:
            for name, function in vars(module).items():
                if is_jitted(function):
                    patch.setattr(module, name, interpreted(function))
        assert answers() == pytest.approx(expected, rel=3e-6, abs=3e-6)


def test_no_other_module_asks_numba_for_a_cache():
    package = Path(vparse.__file__).parent
    asking = [path for path in package.rglob("*.py") if "cache=True" in path.read_text(encoding="utf-8")]
    assert asking == [package / "compiled.py"]
