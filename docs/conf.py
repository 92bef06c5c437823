"""The site. Its source is the whole checkout, so that the pages' links work there and here alike.

sphinx-build -c docs . site
"""

import inspect
import json
import re
import shutil
from pathlib import Path
from typing import Any

import typer
from sphinx.application import Sphinx
from typer.cli import get_docs_for_click

import vparse
from vparse.cli import app as commands
from vparse.model.term import Term

CONTENTS = {
    "Tutorial": "tutorial",
    "How-to guides": "guides/camera guides/alarms guides/watch guides/detectors guides/evaluation terms "
    "guides/arrays guides/solving guides/networks guides/teaching guides/cluster",
    "Reference": "reference/commands reference/input reference/output reference/formats reference/report "
    "reference/measures reference/glossary reference/python/index",
    "Explanation": "detection mathematics solvers departures results architecture",
    "Project": "../CHANGELOG ../CONTRIBUTING",
}

project, release, copyright = "vparse", vparse.__version__, "The vparse maintainers"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx-mathjax-offline"]
root_doc = "README"
include_patterns = ["*.md", "docs", "docs/**"]
exclude_patterns = [".*", "site", "docs/tutorial.md"]  # the notebook has the same text, and pictures too
html_theme, html_title = "furo", "vparse"
html_copy_source, html_static_path, html_css_files = False, ["site.css"], ["site.css"]
html_show_search_summary = False  # it needs a server

myst_enable_extensions, myst_heading_anchors = ["dollarmath"], 3
nb_execution_mode, nb_execution_timeout, nb_execution_raise_on_error = "force", 600, True
nb_execution_in_temp, nb_output_stderr, nb_merge_streams = True, "remove", True

default_role = "code"
autodoc_default_options = {"members": True, "inherited-members": "object,tuple,dict,BaseException"}
autodoc_member_order, autodoc_typehints, autodoc_preserve_defaults = "bysource", "none", True
# As plain text, so that the "height" of a shape is not taken for a link.
napoleon_use_param, napoleon_use_rtype, napoleon_custom_sections = (
    False,
    False,
    [("Attributes", "params_style")],
)
maximum_signature_line_length, toc_object_entries_show_parents = 100, "hide"


def extend(app: Sphinx, name: str, source: list[str]) -> None:
    """Add to a page what only the site can show."""
    if name == root_doc:
        for caption, pages in CONTENTS.items():
            listed = "\n".join(f"docs/{page}" for page in pages.split())
            source[0] += f"\n```{{toctree}}\n:caption: {caption}\n:hidden:\n\n{listed}\n```\n"
    elif name == "docs/tutorial":
        notebook = json.loads(source[0])
        notebook["cells"][0]["source"].insert(1, "\n{download}`Download this notebook <tutorial.ipynb>`\n")
        source[0] = json.dumps(notebook)
    elif name == "docs/reference/commands":
        command = typer.main.get_command(commands)
        text = get_docs_for_click(obj=command, ctx=typer.Context(command), name="vparse")
        source[0] += "\n" + re.sub(r"</?span[^>]*>| <bool>", "", text[text.index("## `vparse ") :])


def list_settings(app: Sphinx, what: str, name: str, thing: Any, options: Any, lines: list[str]) -> None:
    if inspect.isclass(thing) and issubclass(thing, Term):
        own = [key for key in thing.setting_limits if thing is Term or key not in Term.setting_limits]
        lines += ["", ":Settings:"] if own else []
        for key in own:
            meaning = re.sub(r"([*|_])", r"\\\1", thing.setting_limits[key].get("meaning", ""))
            lines.append(f"    - `{key} = {getattr(thing, key)!r}` {meaning}")


def skip_member(app: Sphinx, what: str, name: str, thing: Any, skip: bool, options: Any) -> bool | None:
    """A shipped term's methods are those of its kind."""
    return True if inspect.isfunction(thing) and thing.__module__.startswith("vparse.terms.") else None


def write_index(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        shutil.copy(Path(app.outdir, "README.html"), Path(app.outdir, "index.html"))


def setup(app: Sphinx) -> None:
    app.connect("source-read", extend)
    app.connect("autodoc-process-docstring", list_settings, priority=600)
    app.connect("autodoc-skip-member", skip_member)
    app.connect("build-finished", write_index)
