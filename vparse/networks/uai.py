"""The format of the UAI inference competitions. Variables and their states have numbers, from 0."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import partial
from itertools import chain, count, islice
from pathlib import Path

import numpy as np

from vparse.errors import InputError
from vparse.io.writing import naming_errors
from vparse.networks import tables
from vparse.networks.tables import Table, TwoLayers
from vparse.types import Array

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


def _evidence_files(path: Path) -> list[Path]:
    """Those that lie beside a network: tools name them `net.uai.evid` or `net.evid`."""
    names = (stem + suffix for stem in (path.name, path.stem) for suffix in (".evid", ".EVID"))
    return list(filter(Path.exists, map(path.with_name, names)))


def read(path: Path) -> tuple[list[Table], dict[str, int]]:
    """Each variable's table, and the observed states that lie beside the file."""
    text, files, cases = tables.read_text(path), _evidence_files(path), []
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
        raise InputError(f"it has {factors:,} tables for {variables:,} variables; give one for each")
    heading, scopes, named = words.comment, [], True
    for n in range(factors):
        scopes.append(_scope(words, n, variables))
        named &= bool(words.comment)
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
    if "nbr Factors" in heading or (named and not heading and any(map(_parents_order_matters, values))):
        raise InputError(
            "by its comments it is from pyAgrum, in whose tables the first parent changes fastest, and not "
            "the last as in UAI; save it as .bif there, or remove the comments if it is in UAI's order"
        )
    return _oriented(scopes, values, kind)


def _parents_order_matters(values: Array) -> bool:
    return not np.array_equal(values, np.moveaxis(values.T, 0, -1))


def _scope(words: _Words, table: int, variables: int) -> list[int]:
    if not 0 < (size := words.whole(f"the number of variables of table {table}")) <= variables:
        raise InputError(f"table {table} has {size:,} variables, of {variables:,} in all; correct it")
    scope = [words.whole(f"a variable of table {table}") for _ in range(size)]
    if max(scope) >= variables:
        raise InputError(f"table {table} has the variable {max(scope)}; give 0 to {variables - 1}")
    return scope


def _oriented(scopes: Sequence[list[int]], values: Sequence[Array], kind: str) -> list[Table]:
    """Each table with its child. BAYES has that last, and MARKOV does not say: Promedas has it first."""

    def with_child(place: int, scope: list[int], entries: Array) -> Table:
        parents, states = [*map(str, scope)], tuple(map(str, range(entries.shape[place])))
        return Table(parents.pop(place), tuple(parents), np.moveaxis(entries, place, -1), states)

    def soundness(reading: list[Table]) -> int:
        return len({table.variable for table in reading if tables.is_conditional(table.values)})

    places = (-1, 0) if kind == "MARKOV" else (-1,)
    oriented = max(([*map(partial(with_child, place), scopes, values)] for place in places), key=soundness)
    if twice := [name for name, times in Counter(table.variable for table in oriented).items() if times > 1]:
        raise InputError(f"variable {twice[0]!r} is the child of several tables; give one for each variable")
    return sorted(oriented, key=lambda table: int(table.variable))


def _observations(text: str, sizes: Sequence[int]) -> dict[str, int]:
    """The one case of an evidence file, for variables with these numbers of states."""
    listed = islice(iter(_Words(text).word, None), 2 * tables.MAX_VARIABLES + 3)
    numbers = [_Words(word).whole("an entry") for word in listed]
    if len(numbers) % 2 == 0 and numbers[:1] == [1]:  # before 2014, the number of cases came first
        numbers = numbers[1:]
    if numbers and len(numbers) != 1 + 2 * numbers[0]:
        raise InputError("write one case: the number of observations, and then each variable and its state")
    seen: dict[str, int] = {}
    for variable, state in zip(numbers[1::2], numbers[2::2], strict=True):
        if variable >= len(sizes) or state >= sizes[variable]:
            remedy = f"count its states, and the {len(sizes)} variables, from 0"
            raise InputError(f"variable '{variable}' cannot be in state {state}; {remedy}")
        if seen.setdefault(str(variable), state) != state:
            raise InputError(f"variable '{variable}' is observed in two states; keep one")
    return seen


def contents(network: TwoLayers, path: Path) -> dict[Path, Iterable[str]]:
    """The lines of a BAYES file, and those of the observations beside it."""
    named = {**network.priors, **network.strengths}
    free = (name for name in map(str, count()) if name not in named)
    written = list(tables.to_tables(network, lambda _: next(free)))
    # Causes, effects and then links are counted from 0, unless their names are those numbers already.
    names, numbers = dict.fromkeys([*named, *(table.variable for table in written)]), range(len(written))
    is_numbered = set(names) == set(map(str, numbers))
    number = dict(zip(names, map(int, names) if is_numbered else numbers, strict=True))
    written.sort(key=lambda table: number[table.variable])
    heading = f"BAYES\n{len(written)}\n{' '.join('2' * len(written))}\n{len(written)}"
    scopes = (_counted([number[name] for name in (*table.parents, table.variable)]) for table in written)
    entries = (
        f"\n{table.values.size}\n{' '.join(map(str, table.values.ravel().tolist()))}" for table in written
    )
    seen = [f"{number[name]} {int(state)}" for name, state in network.seen.items() if state is not None]
    # Old observations are replaced even by none, or they would be read with the new network.
    beside = _evidence_files(path) or ([path.with_name(f"{path.name}.evid")] if seen else [])
    return {path: chain([heading], scopes, entries), **{file: [_counted(seen)] for file in beside}}


def _counted(items: Sequence[object]) -> str:
    return " ".join(map(str, [len(items), *items]))
