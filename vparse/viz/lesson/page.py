"""`write_lesson`: putting the lesson, or the page of a teacher's own network, into one file."""

import json
import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from vparse import __version__
from vparse.drawing.tables import html_page
from vparse.errors import InputError
from vparse.io.writing import atomic, make_folder, naming_errors, require_replaceable
from vparse.networks.inference import JunctionTree
from vparse.networks.network import Network, opened
from vparse.networks.noisy_or import from_tables
from vparse.networks.tables import BINARY, Gate, Table, which_on
from vparse.types import PathLike, Progress, silent

if TYPE_CHECKING:
    from vparse.networks.evidence import Evidence

PAGE = "lesson.html"
MAX_NODES = 30
MAX_ENTRIES = 2**22  # of one table, which a phone works through at each click
MAX_CAUSES = 16  # of a noisy-OR; each one doubles the time that a click takes
MAX_EFFECTS = 48


def _render(template: str, numbers: dict[str, Any], **content: object) -> bytes:
    """The template and its scripts both get `numbers`. All text is escaped."""
    text = json.dumps(numbers, default=lambda array: array.tolist(), allow_nan=False)
    numbers = json.loads(text, parse_float=lambda digits: float(f"{float(digits):.10g}"))  # the rest is noise
    content |= {**numbers, "numbers": numbers, "version": __version__}
    return html_page("vparse.viz.lesson", template, **content)


def _network_page(network: Network) -> bytes:
    """The page of a teacher's network. It has too many cases to list, so the page does the inference."""
    if len(network.tables) > MAX_NODES:
        with suppress(InputError):  # its tables may state a noisy-OR
            layers = from_tables(network.tables, network.seen)
            network = replace(network, tables=layers.tables(), seen=layers.seen)
    tables, tree = network.tables, None
    causes = [table for table in tables if not table.parents and not isinstance(table.values, Gate)]
    if not _is_small_noisy_or(causes, tables):
        if len(tables) > MAX_NODES:
            raise InputError(
                f"it has {len(causes):,} causes among {len(tables):,} nodes, and the page's limit is 1 to "
                f"{MAX_CAUSES} causes and {MAX_EFFECTS} effects of a noisy-OR, or else {MAX_NODES} nodes; "
                "show a part of it, or use `vparse solve`"
            )
        found = JunctionTree(tables, {}, MAX_ENTRIES)
        tree = {"cliques": found.cliques, "homes": found.homes}
    network.log_evidence()  # refuses impossible observations
    nodes = [_node(table, network, as_gate=tree is None) for table in tables]
    return _render("network.html", {"nodes": nodes, "tree": tree}, title=network.title, note=network.note)


def _is_small_noisy_or(causes: list[Table], tables: Sequence[Table]) -> bool:
    """Whether the causes come first, and all the rest are gates of them."""
    names = {table.variable for table in causes if table.states == BINARY}
    effects = tables[len(names) :]
    fits = 0 < len(names) <= MAX_CAUSES and len(effects) <= MAX_EFFECTS
    return fits and all(isinstance(table.values, Gate) and {*table.parents} <= names for table in effects)


def _node(table: Table, network: Network, as_gate: bool) -> dict[str, Any]:
    name, parents, gate, states = table
    on, is_plain = which_on(states)
    node = {
        "name": name,
        "states": states,
        "parents": [*map([*network.states].index, parents)],
        "on": on if is_plain else None,
        "seen": states.index(network.seen[name]) if name in network.seen else None,
    }
    if as_gate and isinstance(gate, Gate):
        # As text, since the page's other numbers are rounded, and 1 - 1e-12 must not become certain.
        return node | {"leak": str(float(gate.floor)), "strengths": [*map(str, gate.strengths.values())]}
    return node | {"table": table.array.ravel()}


def write_lesson(
    directory: PathLike,
    network: "Network | Evidence | PathLike | None" = None,
    *,
    force: bool = False,
    progress: Progress = silent,
) -> Path:
    """Write the lesson on explaining away, as one page that works offline.

    The lesson goes from a burglar alarm to a crowd, in a rendered frame.

    Parameters
    ----------
    directory : str or path-like
        The folder for `lesson.html`. It is made if need be, and an older lesson is replaced.
    network : Network, Evidence, str or path-like, optional
        A network, or a file that `Network.load` reads. The page then shows it in place of the lesson. It may
        have 30 nodes and need tables of 2^22 entries, or be a noisy-OR of 16 causes and 48 effects.
    force : bool, optional
        Replace a `lesson.html` that is no lesson too.
    progress : callable, optional
        It is called as `progress(stage, done, total)` while the lesson is computed. By default, nothing is
        reported.

    Returns
    -------
    pathlib.Path
        The page.

    Raises
    ------
    InputError
        If the network is faulty or too large, or the folder cannot be written.
    """
    page = None  # that of a network is made first, so that a refusal leaves no folder behind
    if isinstance(network, str | os.PathLike):
        with opened(Path(network)) as loaded:
            page = _network_page(loaded)
    elif network is not None:
        if not isinstance(network, Network) and not hasattr(network, "to_network"):
            raise InputError(f"cannot show a {type(network).__name__}; give a Network, Evidence or a path")
        with naming_errors("cannot show the network"):
            page = _network_page(network if isinstance(network, Network) else network.to_network())
    path = make_folder(directory) / PAGE
    require_replaceable(path, "lesson", inputs=[network], force=force)
    with atomic(path) as file:
        file.write(page or _lesson(progress))
    return path


def _lesson(progress: Progress) -> bytes:
    from vparse.viz.lesson import parts  # a network's page needs none of its solvers

    numbers = {}
    for done, part in enumerate(parts.PARTS):
        progress("solving", done, len(parts.PARTS))
        numbers[part.__name__] = part()
    progress("solving", len(numbers), len(numbers))
    return _render("lesson.html", numbers, **parts.diagrams())
