"""The paper's read-out: an object is abnormal if the parse needs it and nothing normal matches it."""

from collections.abc import Sequence

from vparse.model.kinds import Cost, Likelihood, Readout
from vparse.model.term import Term


class Unexplained(Readout):
    """The paper's read-out: it scores an object by how much it surprises each term of the energy.

    It has no value or unit of its own. The `surprise` of each `Cost` and of the `Likelihood` is calibrated,
    and has its own share of the score, with that term's `emphasis` as its prior weight.

    Parents: the switch is required. The shipped models give it `o` and the choice `m`.
    """

    formula = "o_h · the calibrated surprises of the energy's terms"
    needs = ("switch",)

    def sources(self, objective: Sequence[Term]) -> Sequence[Term]:
        factor = self.weight * self.emphasis
        scored = [term for term in objective if isinstance(term, Cost | Likelihood)]
        return [term.configured(emphasis=factor * term.emphasis) for term in scored]
