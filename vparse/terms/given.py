"""A cost that comes with the data."""

from typing import Any

from vparse.errors import ModelError
from vparse.model.arrays import Arrays
from vparse.model.graph import Node
from vparse.model.kinds import Cost
from vparse.types import Array


class Given(Cost):
    """A cost, in nats, that is read from an observed node as it stands. It is not normalised.

    The node has a row for each hypothesis, and then an axis for each choice among the parents, and for the
    choice that holds the term. The term takes that node's name, unless it is given another.

    Parents: one observed node is required, which on video is one from `Model.observe`. Choices are optional.
    """

    formula = "Σ z[h, k] · given[h, k]"
    reason = "has a high given cost"
    needs = ("observed",)
    reads_measured = True

    def __init__(self, *parents: Node | str, name: str | None = None, **settings: Any) -> None:
        observed = [getattr(p, "name", p) for p in parents if getattr(p, "kind", "observed") == "observed"]
        super().__init__(*parents, name=name or (str(observed[-1]) if observed else None), **settings)

    def cost(self, window: Any) -> Array:
        known = window if isinstance(window, Arrays) else getattr(window, "columns", ())
        if len(names := [name for name in self.parents if name in known]) != 1:
            raise ModelError(
                f"it reads one node, given as an array or measured, not {len(names)}; give it one"
            )
        return window.by_state(names[0], self) if isinstance(window, Arrays) else window[names[0]]
