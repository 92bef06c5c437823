"""Every public name is in the reference, and `help` says enough to call it."""

import dataclasses
import doctest
import inspect
import pkgutil
import re
import shutil
from pathlib import Path

import pytest

import vparse

PAGES = "".join(
    page.read_text() for page in sorted(Path(__file__).parents[2].glob("docs/reference/python/*"))
)
NAMES = re.findall(r"auto(?:class|function|exception):: (\S+)", PAGES) + [
    f"{module}.{name}"
    for module in re.findall(r"automodule:: (\S+)", PAGES)
    for name in pkgutil.resolve_name(module).__all__
]


def documented():
    """Each name and its public members. A shipped term's or step's methods are those of its kind."""
    for name in NAMES:
        yield name, (thing := pkgutil.resolve_name(name))
        if (
            inspect.isclass(thing)
            and not getattr(thing, "formula", "")
            and not name.startswith("vparse.terms.")
        ):
            ours = [base for base in thing.__mro__[::-1] if base.__module__.startswith("vparse")]
            for key, member in {key: each for base in ours for key, each in vars(base).items()}.items():
                if key[0] != "_" and (inspect.isroutine(member) or isinstance(member, property)):
                    member = getattr(thing, key)
                    if ":meta private:" not in (inspect.getdoc(member) or ""):
                        yield f"{name}.{key}", member


DOCUMENTED = dict(documented())
EXAMPLES = {thing.__doc__: name for name, thing in DOCUMENTED.items() if ">>> " in (thing.__doc__ or "")}


def listed(text, *titles):
    """The names in some sections of a docstring."""
    sections = dict(re.findall(r"^(\w[\w ]*)\n-{3,}\n(.*?)(?=^\w[\w ]*\n-{3,}\n|\Z)", text, re.M | re.S))
    heads = re.findall(r"^(\S.*?)(?: :.*)?$", "\n".join(sections.get(title, "") for title in titles), re.M)
    return {name.strip("\\* ") for head in heads for name in head.split(",")}


def test_the_reference_has_every_public_name():
    exported = {f"vparse.{name}" for name in vparse.__all__ if not inspect.ismodule(getattr(vparse, name))}
    assert exported <= set(NAMES)


@pytest.mark.parametrize("name", DOCUMENTED)
def test_a_docstring_lists_what_goes_in_and_what_comes_out(name):
    thing = DOCUMENTED[name]
    text = inspect.getdoc(thing) or ""
    assert text and not text.startswith(f"{name.rpartition('.')[2]}(")
    if inspect.isfunction(thing) or inspect.ismethod(thing):
        signature = inspect.signature(thing)
        assert listed(text, "Parameters") == set(signature.parameters) - {"self"}
        assert signature.return_annotation is None or listed(text, "Returns", "Yields")
    elif dataclasses.is_dataclass(thing):
        fields = {field.name for field in dataclasses.fields(thing) if field.name[0] != "_"}
        described = "\n".join(
            inspect.getdoc(base) for base in thing.__mro__ if dataclasses.is_dataclass(base)
        )
        assert all(re.search(rf"^(\w+, )*{field}(, \w+)* : ", described, re.M) for field in fields), fields


def test_the_main_names_have_examples():
    main = (
        "fit detect stream watch update Scene read_run evaluate_run write_report Model Cost Penalty Readout"
    )
    main += (
        " TrackReadout Evidence Problem Problem.posterior Problem.best learn_weights testing.check_backend"
    )
    assert {f"vparse.{name}" for name in main.split()} <= set(EXAMPLES.values())


@pytest.fixture(scope="module")
def footage(walkway, strict_scene, tmp_path_factory):
    """A folder of the files that the examples name."""
    folder = tmp_path_factory.mktemp("footage")
    shutil.copy(walkway / "Train/Train001.mp4", folder / "normal.mp4")
    shutil.copy(walkway / "Test/Test001.mp4", folder / "today.mp4")
    strict_scene.save(folder / "camera.vparse")
    labels = (walkway / "Test/labels.csv").read_text()
    (folder / "labels.csv").write_text(labels.replace("Test001", "today"))
    return folder


@pytest.mark.parametrize("name", EXAMPLES.values())
@pytest.mark.slow
def test_an_example_prints_what_it_says(name, request, tmp_path, monkeypatch):
    text = inspect.getdoc(DOCUMENTED[name])
    if re.search(r'"(normal\.mp4|today\.mp4|camera\.vparse|labels\.csv)"', text):
        shutil.copytree(request.getfixturevalue("footage"), tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    assert not runner.run(doctest.DocTestParser().get_doctest(text, {}, name, None, 0)).failed
