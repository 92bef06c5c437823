"""The format of the UAI inference competitions. Variables and their states have numbers, from 0."""

import logging
import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import chain, count, islice
from pathlib import Path
from typing import Any

import numpy as np

from vparse.errors import InputError
from vparse.io.writing import naming_errors
from vparse.networks import tables
from vparse.networks.noisy_or import TOLERANCE, TwoLayers, to_tables
from vparse.networks.tables import Table
from vparse.types import Array

log = logging.getLogger("vparse")

_WHOLE = re.compile(r"([0-9]{1,15})(\.0*)?")
# A line of comment, or a word with the comment that ends its line.
_WORD = re.compile(r"#.*|^[ \t]*c.*|([^\s#]+)([ \t]*#.*)?", re.M | re.I)


class _Words:
    """A file's words in order, without comments."""

    def __init__(self, text: str) -> None:
        self._matches = (match for match in _WORD.finditer(text) if match[1])
        self.comment = ""  # after the latest `word`

    def word(self) -> str | None:
        match = next(self._matches, None)
        self.comment = (match and match[2]) or ""
        return match[1] if match else None

    def whole(self, what: str) -> int:
        if match := _WHOLE.fullmatch(word := self.word() or ""):
            return int(match[1])
        if not word:
            raise InputError(f"it ends before {what}; get the whole file")
        raise InputError(f"{what} is {word[:30]!r}; write a whole number")

    def numbers(self, amount: int, what: str) -> Array:
        if len(words := [match[1] for match in islice(self._matches, amount)]) < amount:
            raise InputError(f"it ends within {what}; get the whole file")
        try:
            return np.array([float(word.replace(",", ".")) for word in words])
        except ValueError:
            raise InputError(f"{what} holds a word that is no number; correct it") from None


def evidence_files(path: Path) -> list[Path]:
    """Those that lie beside a network: tools name them `net.uai.evid` or `net.evid`."""
    plain = tables.unpacked(path)
    names = (stem + suffix for stem in (plain.name, plain.stem) for suffix in (".evid", ".EVID", ".evid.gz"))
    return list(filter(Path.exists, map(path.with_name, names)))


def read(path: Path) -> tuple[list[Table], dict[str, str]]:
    """Each variable's table, and the observed states that lie beside the file."""
    text, files, cases = tables.read_text(path), evidence_files(path), []
    with naming_errors(path):
        parsed = _tables(_Words(text))
    for file in files:
        text = tables.read_text(file)
        with naming_errors(file):
            cases.append(_observations(text, [len(table.states) for table in parsed]))
        if cases[-1] != cases[0]:
            raise InputError(f"{files[0]} and {file} hold different observations; keep one")
    return parsed, cases[0] if cases else {}


def _tables(words: _Words) -> list[Table]:
    if (kind := (words.word() or "").upper()) not in ("BAYES", "MARKOV"):
        raise InputError("it does not begin with BAYES or MARKOV; give a UAI model file")
    tables.require_count(variables := words.whole("the number of variables"))
    sizes = [words.whole(f"the number of states of variable {variable}") for variable in range(variables)]
    if 0 in sizes:
        raise InputError(f"variable '{sizes.index(0)}' has no state; give it some")
    if (factors := words.whole("the number of tables")) != variables:
        raise InputError(f"it has {factors:,} tables for {variables:,} variables; give a Bayesian network")
    heading, scopes, comments = words.comment, [], []
    for n in range(factors):
        scopes.append(_scope(words, n, variables))
        comments.append(words.comment)
    shapes = [[sizes[variable] for variable in scope] for scope in scopes]
    child = -1 if kind == "BAYES" else 0
    tables.require_size({f"{scopes[n][child]} (table {n})": shape for n, shape in enumerate(shapes)})
    values = []
    for n, shape in enumerate(shapes):
        if (size := words.whole(f"the size of table {n}")) != (needed := math.prod(shape)):
            raise InputError(f"table {n} has {size:,} entries, where its variables need {needed}; correct it")
        values.append(words.numbers(size, f"table {n}").reshape(shape))
    if (word := words.word()) is not None:
        raise InputError(f"it goes on with {word[:30]!r} after its last table; check the numbers of entries")
    # Only its comments give pyAgrum away: this heading in MARKOV, and in BAYES a name after each scope.
    turned = [np.rollaxis(table.reshape(*table.shape[-2::-1], -1).T, 0, table.ndim) for table in values]
    is_named = all(comments) and not heading and not all(map(np.array_equal, values, turned))
    order = "the first parent changes fastest, and not the last as in UAI"
    if is_named and kind == "BAYES" and all(re.fullmatch(r"   # \S.*", comment) for comment in comments):
        log.warning("by its comments the file is from pyAgrum, so %s; if that is wrong, remove them", order)
        values = turned
    elif is_named or "nbr Factors" in heading:
        raise InputError(
            f"by its comments it may be from pyAgrum, in whose tables {order}; save it as .bif there, or "
            "remove the comments if it is in UAI's order"
        )
    return _oriented(scopes, values, kind)


def _scope(words: _Words, table: int, variables: int) -> list[int]:
    if not 0 < (size := words.whole(f"the number of variables of table {table}")) <= variables:
        raise InputError(f"table {table} has {size:,} variables, of {variables:,} in all; correct it")
    scope = [words.whole(f"a variable of table {table}") for _ in range(size)]
    if max(scope) >= variables:
        raise InputError(f"table {table} has the variable {max(scope)}; give 0 to {variables - 1}")
    return scope


def _oriented(scopes: Sequence[list[int]], values: Sequence[Array], kind: str) -> list[Table]:
    """Each table with its child, in the reading under which most are conditional.

    BAYES has the child last, but pgmpy lists the entries as if the scope were reversed. MARKOV does not say:
    Promedas has the child first.
    """

    def with_child(scope: list[int], entries: Array, place: int, order: Any) -> Table:
        parents, states = [*map(str, scope)], tuple(map(str, range(entries.shape[place])))
        entries = entries.ravel().reshape(entries.shape, order=order)
        return Table(parents.pop(place), tuple(parents), np.rollaxis(entries, place, entries.ndim), states)

    def soundness(reading: list[Table]) -> tuple[int, int]:
        misses = {table.variable: abs(table.array.sum(axis=-1) - 1).max() for table in reading}.values()
        return sum(miss <= tables.ROUGH for miss in misses), sum(miss <= TOLERANCE for miss in misses)

    forms = (-1, "C"), ((0, "C") if kind == "MARKOV" else (-1, "F"))
    readings = ([with_child(*pair, *form) for pair in zip(scopes, values, strict=True)] for form in forms)
    oriented = max(readings, key=soundness)
    if twice := [name for name, times in Counter(table.variable for table in oriented).items() if times > 1]:
        raise InputError(f"variable {twice[0]!r} is the child of several tables; give one for each variable")
    return sorted(oriented, key=lambda table: int(table.variable))


def _observations(text: str, sizes: Sequence[int]) -> dict[str, str]:
    """The one case of an evidence file, for variables with these numbers of states."""
    listed = islice(iter(_Words(text).word, None), 2 * tables.MAX_VARIABLES + 3)
    numbers = [_Words(word).whole("an entry") for word in listed]
    if len(numbers) % 2 == 0 and numbers[:1] == [1]:  # before 2014, the number of cases came first
        numbers = numbers[1:]
    if numbers and len(numbers) != 1 + 2 * numbers[0]:
        raise InputError("write one case: the number of observations, and then each variable and its state")
    seen: dict[str, str] = {}
    for variable, state in zip(numbers[1::2], numbers[2::2], strict=True):
        if variable >= len(sizes) or state >= sizes[variable]:
            remedy = f"count its states, and the {len(sizes)} variables, from 0"
            raise InputError(f"variable '{variable}' cannot be in state {state}; {remedy}")
        if seen.setdefault(str(variable), str(state)) != str(state):
            raise InputError(f"variable '{variable}' is observed in two states; keep one")
    return seen


def contents(network: TwoLayers, path: Path) -> dict[Path, Iterable[str]]:
    """The lines of a BAYES file, and those of the observations beside it."""
    named = {**network.priors, **network.strengths}
    free = (name for name in map(str, count()) if name not in named)
    written = list(to_tables(network, lambda _: next(free)))
    # Causes, effects and then links are counted from 0, unless their names are those numbers already.
    names, numbers = dict.fromkeys([*named, *(table.variable for table in written)]), range(len(written))
    is_numbered = set(names) == set(map(str, numbers))
    number = dict(zip(names, map(int, names) if is_numbered else numbers, strict=True))
    written.sort(key=lambda table: number[table.variable])
    heading = f"BAYES\n{len(written)}\n{' '.join('2' * len(written))}\n{len(written)}"
    scopes = (_counted([number[name] for name in (*table.parents, table.variable)]) for table in written)
    entries = ("\n" + _counted(table.array.ravel().tolist()).replace(" ", "\n", 1) for table in written)
    seen = [f"{number[name]} {int(state)}" for name, state in network.seen.items() if state is not None]
    # Old observations are replaced even by none, or they would be read with the new network.
    beside = evidence_files(path) or ([path.with_name(f"{path.name}.evid")] if seen else [])
    return {path: chain([heading], scopes, entries), **{file: [_counted(seen)] for file in beside}}


def _counted(items: Sequence[object]) -> str:
    return " ".join(map(str, [len(items), *items]))
