"""Programs and commands that were written against a release keep working."""

import json
import runpy
from itertools import takewhile
from pathlib import Path
from types import SimpleNamespace

import pytest

import vparse

now = SimpleNamespace(**runpy.run_path(str(Path(__file__).with_name("surface.py"))))
RELEASED = {name: json.loads((folder / "surface.json").read_text()) for name, folder in now.RELEASES.items()}
each_release = pytest.mark.parametrize("released", RELEASED.values(), ids=RELEASED)


def accepts(new, old):
    """Whether every call that fits the parameters `old` fits `new`, and means the same there."""
    if new is None or old is None:
        return new == old
    (before, was_positional), (after, positional) = by_name(old), by_name(new)
    return (
        positional[: len(was_positional)] == was_positional
        and all(name in after and default in ("", after[name]) for name, default in before.items())
        and all(default or name in before or name.startswith("*") for name, default in after.items())
    )


def by_name(parameters):
    """Each parameter's default, and the names of those that can be given by position."""
    defaults = dict(each.partition("=")[::2] for each in parameters)
    positional = list(takewhile(lambda name: not name.startswith("*"), defaults))
    stars = [name for name in defaults if name.startswith("*") and name[1:2].isalpha()]
    return {name: default for name, default in defaults.items() if name != "*"}, positional + stars


@pytest.mark.parametrize(
    ("new", "fits"),
    [
        ("a b=1 * c=2", True),
        ("a=0 b=1 d=3 c=2 * e=4", True),
        ("b=1 a=0 * c=2", False),
        ("a * b=1 c=2", False),
        ("a d=3 b=1 * c=2", False),
        ("a b * c=2", False),
        ("a b=5 * c=2", False),
        ("a b=1 * see=2", False),
        ("a b=1 * c=2 d", False),
    ],
)
def test_the_comparison_of_parameters_knows_what_breaks_a_call(new, fits):
    assert accepts(new.split(), ["a", "b=1", "*", "c=2"]) == fits


@each_release
@pytest.mark.slow
def test_names_members_and_parameters_remain(released):
    found, released = now.python(), released["python"]
    assert [name for name in released if name not in found] == []
    assert {name: found[name] for name, old in released.items() if not accepts(found[name], old)} == {}


@pytest.mark.parametrize(
    ("release", "command"), [(name, command) for name in RELEASED for command in RELEASED[name]["commands"]]
)
def test_a_command_keeps_its_arguments_and_flags(release, command):
    found, released = now.commands()[command], RELEASED[release]["commands"][command]
    for flag, old in released.items():
        assert (found[flag]["switch"], found[flag]["many"]) == (old["switch"], old["many"]), flag
    required = {flag for flag, new in found.items() if new["required"]}
    assert required <= {flag for flag, old in released.items() if old["required"]}


@pytest.mark.parametrize(
    "option",
    [f"--backend={name}" for name in ("auto", "fast", "cvxpy", "exact", "plain")]
    + [f"--verify={name}" for name in ("sample", "all", "none")],
)
def test_solve_keeps_its_choices(option, tmp_path):
    vparse.models.alarm().compile(vparse.models.alarm_evidence()).save(tmp_path / "alarm.npz")
    assert "energy" in now.printed("solve", tmp_path / "alarm.npz", option)


@each_release
@pytest.mark.parametrize("model", now.MODELS)
def test_a_shipped_model_keeps_its_terms_and_takes_its_settings(released, model):
    settings = released["settings"][model]
    assert released["terms"][model].items() <= now.terms(model).items()
    assert settings.keys() <= now.settings(model).keys()
    assert now.printed("show", model, *(f"--set={key}={value}" for key, value in settings.items()))


@pytest.mark.slow
def test_json_keeps_its_keys(tmp_path):
    found = now.json_keys(tmp_path)
    for released in RELEASED.values():
        lost = {name: set(keys) - set(found[name]) for name, keys in released["json"].items()}
        assert lost == {name: set() for name in lost}
