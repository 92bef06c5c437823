"""Plain arrays by the names of observed nodes, which a model compiles as it does a window."""

import math
from collections.abc import Mapping, Sequence
from statistics import mode
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
from scipy import sparse

from vparse.errors import InputError
from vparse.model.structure import Structure
from vparse.model.term import Term
from vparse.settings import suggest
from vparse.solve.problem.checks import numbers
from vparse.types import Array

if TYPE_CHECKING:
    from vparse.model.graph import Node


class Arrays:
    """The mapping that `Model.compile` was given, as terms get it in the place of a window.

    `len` gives H, and `arrays[name]` the values of an observed node: finite numbers, with a row for each
    hypothesis on the plate "h", and in the shape of the foreground on the plate "pixel".
    """

    def __init__(self, given: Mapping[str, Any], nodes: Mapping[str, "Node"]) -> None:
        self._nodes = {name: node for name, node in nodes.items() if node.kind == "observed"}
        self._structure, self._values = Structure.of(nodes), dict[str, Any]()
        for name, values in given.items():
            what = f"node {self._node(name).name!r}"
            self._values[name] = values if sparse.issparse(values) else numbers(what, values)
        # H is the length that most nodes have, so that an error names the odd one. A matrix may be flat.
        names = [name for name, node in self._nodes.items() if node.plate == "h"]
        if not names:
            raise InputError("no node tells how many hypotheses there are; observe one on the plate 'h'")
        rows = [self._require(name, ["H", "..."]) for name in [n for n in names if n in given] or names]
        whole = [values for values in rows if values.ndim > 2 or not sparse.issparse(values)]
        self._count: int = mode(values.shape[0] for values in whole or rows)

    def __len__(self) -> int:
        return self._count

    def __contains__(self, name: str) -> bool:
        return name in self._nodes

    def __getitem__(self, name: str) -> Array:
        is_pixels = self._node(name).plate == "pixel"
        return _dense(self._require(name, self.foreground.shape if is_pixels else [self._count, "..."]))

    def __getattr__(self, name: str) -> NoReturn:
        raise AttributeError(f"plain arrays have no {name}; read a node as window[name], or use terms.Given")

    @property
    def holder(self) -> str:
        """The name of the node that holds the likelihood."""
        return next(name for name, node in self._nodes.items() if node.plate == "pixel" and node.terms)

    @property
    def foreground(self) -> Array:
        """That node's values. They may have any shape, such as a picture's."""
        return _dense(self._require(self.holder, ["P", "..."]))

    def by_state(self, name: str, term: Term) -> Array:
        """A node that has an axis for each choice on which a term depends.

        :meta private:
        """
        return _dense(self._require(name, [self._count, *self._sizes(term)]))

    def shapes(self, name: str, term: Term) -> sparse.csr_array:
        """Such a node with the pixels' axes after those, as a matrix (H · states, P).

        :meta private:
        """
        sizes, pixels, given = self._sizes(term), self.foreground.shape, self._values.get(name, np.empty(0))
        if sparse.issparse(given) and given.ndim == 2 and sizes:  # SciPy's matrices have two axes
            states = math.prod(size for size in sizes if isinstance(size, int))
            prototypes = max(1, given.shape[0] // max(1, self._count * states)) if "K" in sizes else 1
            wanted: list[int | str] = [self._count * states * prototypes, math.prod(pixels)]
        else:
            is_flat = given.ndim == len(sizes) + 2
            wanted = [self._count, *sizes, *((math.prod(pixels),) if is_flat else pixels)]
        values = self._require(name, wanted)
        rows = math.prod(values.shape[: 1 + len(sizes)]) if len(wanted) > 2 else values.shape[0]
        matrix = sparse.csr_array(values.reshape((rows, math.prod(pixels))), dtype=float, copy=True)
        matrix.sum_duplicates()
        return matrix

    def _node(self, name: str) -> "Node":
        if name not in self._nodes:
            raise InputError(f"the model has no observed node {name!r}; {suggest(str(name), self._nodes)}")
        return self._nodes[name]

    def _sizes(self, term: Term) -> list[int | str]:
        return [self._structure.states[name] or "K" for name in self._structure.parents[term.name]]

    def _require(self, name: str, wanted: Sequence[int | str]) -> Any:
        """A node's values, if they have this shape. A letter stands for any size, and "..." for more axes."""
        needs = f"it needs ({', '.join(map(str, wanted))}{',' * (len(wanted) == 1)})"
        if name not in self._values:
            got = ", ".join(self._values) or "nothing"
            raise InputError(f"node {name!r} is missing; {needs}, and compile got {got}")
        shape, fixed = self._values[name].shape, [size for size in wanted if size != "..."]
        sizes = shape if len(fixed) == len(wanted) else shape[: len(fixed)]
        agree = (isinstance(need, str) or size == need for size, need in zip(sizes, fixed, strict=True))
        if len(sizes) != len(fixed) or not all(agree):
            others = "".join(f"; {key} has {v.shape}" for key, v in self._values.items() if key != name)
            raise InputError(f"node {name!r} has the shape {shape}; {needs}{others}")
        return self._values[name]


def _dense(values: Any) -> Array:
    return values.toarray() if sparse.issparse(values) else values
