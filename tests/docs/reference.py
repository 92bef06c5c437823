"""Makes docs/reference.md from the docstrings. Run this file to write the page again."""

import importlib
import inspect
import re
from dataclasses import is_dataclass
from functools import cached_property
from pathlib import Path

from vparse.graph.term import Term

PAGE = Path(__file__).parents[2] / "docs/reference.md"
MODULES = ("vparse", "vparse.terms", "vparse.models", "vparse.testing")
MADE_BY_USERS = {"Evidence", "Known", "Problem"}  # other dataclasses only come back from vparse
# Members that the parts of vparse offer each other.
INTERNAL = {
    "Parse": "claim",
    "Problem": "columns constraints derivatives expressions losses nonlinear obstacle pixels plain table",
    "Scene": "state",
    "Solution": "claim",
}
HEAD = """# Reference

Every public name, with its docstring. Most work needs only [`fit`](#fit), [`detect`](#detect) and
[`Model`](#model). `python tests/docs/reference.py` writes this page, and a test keeps it true.
"""


def exported(module):
    members = {name: getattr(module, name) for name in sorted(module.__all__, key=str.lower)}
    return {name: member for name, member in members.items() if not inspect.ismodule(member)}


def page():
    modules = {name: exported(importlib.import_module(name)) for name in MODULES}
    public = [member for members in modules.values() for member in members.values()]
    index = [
        f"| `{module}` | {', '.join(f'[{name}](#{name.lower()})' for name in members)} |"
        for module, members in modules.items()
    ]
    blocks = [HEAD.strip(), "\n".join(["| Module | Names |", "| --- | --- |", *index])]
    for module, members in modules.items():
        blocks.append(f"## Module {module}")
        for name, member in members.items():
            blocks += entry(name, member, [Term, *public])
    blocks += ["## What all terms share", *entry("Term", Term, [])]
    return "\n\n".join(filter(None, blocks)) + "\n"


def entry(name, member, described):
    blocks = [f"### {name}"]
    if not inspect.isclass(member):
        return [*blocks, f"`{name}{signature(member)}`", prose(member)]
    base = next((each for each in member.__mro__[1:] if each in described), None)
    # A shipped term's methods are those of its kind.
    shipped = member.__module__.startswith("vparse.terms")
    own = [each for each in member.__mro__ if each.__module__.startswith("vparse")]
    own = own[: own.index(base)] if base else own
    if any("__init__" in vars(each) for each in own) and (name in MADE_BY_USERS or not is_dataclass(member)):
        blocks.append(f"`{name}{signature(member.__init__)}`")
    lineage = f"Subclass of [`{base.__name__}`](#{base.__name__.lower()})." if base else ""
    blocks += [prose(member), lineage]
    rows = {}
    for owner in own[::-1]:
        rows |= fields(owner) | methods(owner, base if shipped else None)
    if issubclass(member, Term):
        rows = {key: row for key, row in rows.items() if key not in member.setting_limits}
        rows |= {
            key: setting(member, key) for key in member.setting_limits if any(key in vars(o) for o in own)
        }
    shown = [row for key, row in rows.items() if key not in INTERNAL.get(name, "").split()]
    bare = ", ".join(row[2:] for row in shown if ": " not in row)
    return [*blocks, "\n".join([*(["- " + bare] if bare else []), *(row for row in shown if ": " in row)])]


def signature(function):
    """Without annotations, which each Python spells in its own way."""
    parts = []
    for each in inspect.signature(function).parameters.values():
        if each.kind is each.KEYWORD_ONLY and not any(part.startswith("*") for part in parts):
            parts.append("*")
        stars = {each.VAR_POSITIONAL: "*", each.VAR_KEYWORD: "**"}.get(each.kind, "")
        default = (
            ""
            if each.default is each.empty
            else f"={getattr(each.default, '__name__', None) or repr(each.default)}"
        )
        parts += [] if each.name in ("self", "cls") else [stars + each.name + default]
    return f"({', '.join(parts)})"


def prose(member, indent=""):
    """A docstring as Markdown: its arguments as a list, and its signs as text."""
    text, _, arguments = inspect.cleandoc(member.__doc__ or "").partition("\n\nArgs:\n")
    listed = re.sub(r"^    (\w+):", r"- `\1`:", arguments, flags=re.M).replace("\n        ", "\n  ")
    pieces = f"{text}\n\n{listed}".strip().split("`")
    pieces[::2] = [re.sub(r"([*]|<(?=\w)|\](?=\())", r"\\\1", piece) for piece in pieces[::2]]
    return re.sub(r"\n(?=.)", "\n" + indent, "`".join(pieces))


def fields(owner):
    """Annotated attributes, each with the comment on its line."""
    found = re.findall(r"^    ([a-z]\w*): [^#\n]*(?:# (?!type:)(.*))?$", inspect.getsource(owner), re.M)
    known = inspect.get_annotations(owner)
    return {
        name: f"- `{name}`" + (f": {comment}" if comment else "") for name, comment in found if name in known
    }


def methods(owner, base):
    rows = {}
    for name, member in vars(owner).items():
        attribute = isinstance(member, property | cached_property)
        function = getattr(member, "__func__", member)
        if name[0] != "_" and (attribute or inspect.isfunction(function)) and not hasattr(base, name):
            text = prose(function, "  ")
            rows[name] = f"- `{name}{'' if attribute else signature(function)}`" + (
                f": {text}" if text else ""
            )
    return rows


def setting(term, key):
    meaning = term.setting_limits[key].get("meaning")
    return f"- setting `{key} = {getattr(term, key)!r}`" + (f": {meaning}" if meaning else "")


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
