"""The format of the UAI inference competitions. Variables have numbers, and the state 1 is on."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import count, islice
from pathlib import Path

import numpy as np

from vparse.errors import InputError
from vparse.files.writing import atomic, naming_errors
from vparse.networks import tables
from vparse.networks.tables import Network, Table
from vparse.types import Array

_WHOLE = re.compile(r"([0-9]{1,15})(\.0*)?")


class _Words:
    """A file's words in order, without comments."""

    def __init__(self, text: str) -> None:
        self._words = (each[1] for each in re.finditer(r"#.*|^c .*|(\S+)", text, re.M) if each[1])

    def word(self) -> str | None:
        return next(self._words, None)

    def whole(self, what: str) -> int:
        if match := _WHOLE.fullmatch(word := self.word() or ""):
            return int(match[1])
        if not word:
            raise InputError(f"it ends before {what}; get the whole file")
        raise InputError(f"{what} is {word[:30]!r}; write a whole number")

    def numbers(self, amount: int, what: str) -> Array:
        if len(words := list(islice(self._words, amount))) < amount:
            raise InputError(f"it ends within {what}; get the whole file")
        try:
            return np.array([float(word.replace(",", ".")) for word in words])
        except ValueError:
            raise InputError(f"{what} holds a word that is no number; correct it") from None


def evidence_file(path: Path) -> Path:
    return path.with_name(path.name + ".evid")


def read_tables(path: Path) -> list[Table]:
    """The file's own tables, with its chains as they are."""
    text = tables.read_text(path)
    with naming_errors(path):
        return _tables(_Words(text))


def read(path: Path) -> Network:
    """The network, with the observations in `<path>.evid` if that is there."""
    found, seen = read_tables(path), {}
    if (other := evidence_file(path)).exists():
        text = tables.read_text(other)
        with naming_errors(other):
            seen = _observations(_Words(text), len(found))
    with naming_errors(path):
        return tables.from_tables(found, seen)


def _tables(words: _Words) -> list[Table]:
    if (kind := (words.word() or "").upper()) not in ("BAYES", "MARKOV"):
        raise InputError("it does not begin with BAYES or MARKOV; give a UAI model file")
    if (variables := words.whole("the number of variables")) > tables.MAX_VARIABLES:
        raise InputError(
            f"it has {variables:,} variables, past the limit of {tables.MAX_VARIABLES:,}; give fewer"
        )
    for variable in range(variables):
        if (states := words.whole(f"the number of states of variable {variable}")) != 2:
            raise InputError(f"variable '{variable}' has {states} states, and so is no noisy-OR; give it two")
    if (factors := words.whole("the number of tables")) != variables:
        raise InputError(f"it has {factors:,} tables for {variables:,} variables; give one for each")
    scopes = [_scope(words, n, variables) for n in range(factors)]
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
    return _oriented(scopes, values, kind)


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
            Table(str(scope[place]), tuple(map(str, np.delete(scope, place))), np.moveaxis(own, place, -1))
            for scope, own in zip(scopes, values, strict=True)
        ]

    def faults(found: list[Table]) -> int:
        return len(found) - len({each.variable for each in found if tables.is_conditional(each.values)})

    found = min(map(with_child, (-1, 0) if kind == "MARKOV" else (-1,)), key=faults)
    if twice := [name for name, times in Counter(each.variable for each in found).items() if times > 1]:
        raise InputError(f"variable {twice[0]!r} is the child of several tables; give one for each variable")
    return sorted(found, key=lambda each: int(each.variable))


def _observations(words: _Words, variables: int) -> dict[str, bool]:
    listed = list(islice(iter(words.word, None), 2 * tables.MAX_VARIABLES + 3))
    numbers = [_Words(each).whole("an entry") for each in listed]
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


def write(network: Network, path: Path) -> None:
    """Write a BAYES file, and the observations beside it."""
    links = (f"link {n}\0" for n in count())  # the NUL keeps them apart from the network's own names
    found = list(tables.to_tables(network, lambda _: next(links)))
    number = _numbered([*network.priors, *network.strengths], [each.variable for each in found])
    found.sort(key=lambda each: number[each.variable])
    lines = ["BAYES", len(found), " ".join("2" * len(found)), len(found)]
    lines += [_counted([number[name] for name in (*each.parents, each.variable)]) for each in found]
    for each in found:
        lines += ["", each.values.size, " ".join(map(str, each.values.ravel().tolist()))]
    seen = [f"{number[name]} {int(state)}" for name, state in network.seen.items() if state is not None]
    with atomic(path) as file:
        file.write("".join(f"{line}\n" for line in lines).encode())
        if seen or evidence_file(path).exists():  # an old one would be read with the new network
            with atomic(evidence_file(path)) as other:
                other.write(f"{_counted(seen)}\n".encode())


def _numbered(named: Sequence[str], variables: Sequence[str]) -> Mapping[str, int]:
    """Causes, effects and then links are counted from 0, unless their names are such numbers already."""
    places = {str(n): n for n in range(len(variables))}
    kept = {name: places[name] for name in named} if set(named) <= set(places) else {}
    free: Iterator[int] = iter(sorted(set(places.values()) - set(kept.values())))
    return {name: kept[name] if name in kept else next(free) for name in dict.fromkeys([*named, *variables])}


def _counted(items: Sequence[object]) -> str:
    return " ".join(map(str, [len(items), *items]))
