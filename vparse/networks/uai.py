"""The format of the UAI inference competitions. Variables have numbers, and the state 1 is on."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain, count, islice
from pathlib import Path

import numpy as np

from vparse.errors import InputError
from vparse.io.writing import naming_errors
from vparse.networks import tables
from vparse.networks.tables import Network, Table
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


def read_tables(path: Path) -> list[Table]:
    """The file's own tables, with its chains as they are."""
    text = tables.read_text(path)
    with naming_errors(path):
        return _tables(_Words(text))


def read(path: Path) -> Network:
    """The network, with the observations that lie beside it."""
    parsed, files, cases = read_tables(path), _evidence_files(path), []
    for file in files:
        text = tables.read_text(file)
        with naming_errors(file):
            cases.append(_observations(_Words(text), len(parsed)))
        if cases[-1] != cases[0]:
            raise InputError(f"{files[0]} and {file} hold different observations; keep one")
    with naming_errors(path):
        return tables.from_tables(parsed, cases[0] if cases else {})


def _tables(words: _Words) -> list[Table]:
    if (kind := (words.word() or "").upper()) not in ("BAYES", "MARKOV"):
        raise InputError("it does not begin with BAYES or MARKOV; give a UAI model file")
    tables.require_count(variables := words.whole("the number of variables"))
    for variable in range(variables):
        if (states := words.whole(f"the number of states of variable {variable}")) != 2:
            raise InputError(f"variable '{variable}' has {states} states, and so is no noisy-OR; give it two")
    if (factors := words.whole("the number of tables")) != variables:
        raise InputError(f"it has {factors:,} tables for {variables:,} variables; give one for each")
    heading, scopes, named = words.comment, [], True
    for n in range(factors):
        scopes.append(_scope(words, n, variables))
        named &= bool(words.comment)
    tables.require_size(
        {f"{scope[-1]}": len(scope) - 1 for scope in scopes}
        if kind == "BAYES"
        else {f"{scope[0]} (table {n})": len(scope) - 1 for n, scope in enumerate(scopes)}
    )
    values = []
    for n, scope in enumerate(scopes):
        if (size := words.whole(f"the size of table {n}")) != 2 ** len(scope):
            raise InputError(
                f"table {n} has {size:,} entries, where its variables need {2 ** len(scope)}; correct it"
            )
        values.append(words.numbers(size, f"table {n}").reshape((2,) * len(scope)))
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
        raise InputError(
            f"table {table} has the variable {max(scope)}; number them from 0 to {variables - 1}"
        )
    return scope


def _oriented(scopes: Sequence[list[int]], values: Sequence[Array], kind: str) -> list[Table]:
    """Each table with its child. BAYES has that last, and MARKOV does not say: Promedas has it first."""

    def with_child(place: int) -> list[Table]:
        return [
            Table(
                str(scope[place]), tuple(map(str, np.delete(scope, place))), np.moveaxis(entries, place, -1)
            )
            for scope, entries in zip(scopes, values, strict=True)
        ]

    def faults(oriented: list[Table]) -> int:
        return len(oriented) - len(
            {table.variable for table in oriented if tables.is_conditional(table.values)}
        )

    oriented = min(map(with_child, (-1, 0) if kind == "MARKOV" else (-1,)), key=faults)
    if twice := [name for name, times in Counter(table.variable for table in oriented).items() if times > 1]:
        raise InputError(f"variable {twice[0]!r} is the child of several tables; give one for each variable")
    return sorted(oriented, key=lambda table: int(table.variable))


def _observations(words: _Words, variables: int) -> dict[str, bool]:
    listed = list(islice(iter(words.word, None), 2 * tables.MAX_VARIABLES + 3))
    numbers = [_Words(word).whole("an entry") for word in listed]
    if len(numbers) % 2 == 0 and numbers[:1] == [1]:  # before 2014, the number of cases came first
        numbers = numbers[1:]
    if numbers and len(numbers) != 1 + 2 * numbers[0]:
        raise InputError(
            "write the number of observations, and then each variable and its state, for one case"
        )
    seen: dict[str, bool] = {}
    for variable, state in zip(numbers[1::2], numbers[2::2], strict=True):
        if variable >= variables or state > 1:
            raise InputError(
                f"variable '{variable}' cannot be in state {state}; give 0 or 1, for one below {variables}"
            )
        if seen.setdefault(str(variable), bool(state)) != state:
            raise InputError(f"variable '{variable}' is observed both on and off; keep one")
    return seen


def contents(network: Network, path: Path) -> dict[Path, Iterable[str]]:
    """The lines of a BAYES file, and those of the observations beside it."""
    links = (f"link {n}\0" for n in count())  # the NUL keeps them apart from the network's own names
    written = list(tables.to_tables(network, lambda _: next(links)))
    number = _numbered([*network.priors, *network.strengths], [table.variable for table in written])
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


def _numbered(named: Sequence[str], variables: Sequence[str]) -> Mapping[str, int]:
    """Causes, effects and then links are counted from 0, unless their names are such numbers already."""
    places = {str(n): n for n in range(len(variables))}
    kept = {name: places[name] for name in named} if set(named) <= set(places) else {}
    free: Iterator[int] = iter(sorted(set(places.values()) - set(kept.values())))
    return {name: kept[name] if name in kept else next(free) for name in dict.fromkeys([*named, *variables])}


def _counted(items: Sequence[object]) -> str:
    return " ".join(map(str, [len(items), *items]))
