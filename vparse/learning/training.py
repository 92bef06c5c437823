"""The second half of `fit`: from windows to the terms of the energy, and to held-out parses."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from vparse.errors import InputError
from vparse.evidence.camera import Camera
from vparse.evidence.frames import USUAL_RATE
from vparse.evidence.objects import Objects, joined, selected
from vparse.evidence.snippets import Snippet
from vparse.evidence.window import Window
from vparse.graph.term import Term, learn
from vparse.learning.em import BATCH, NOTHING_SELECTED, Learner
from vparse.learning.sampling import Run
from vparse.scoring.drafts import among_neighbours, around
from vparse.scoring.normal import Normal, assign_folds, held_out
from vparse.scoring.parsing import summary
from vparse.scoring.sequences import batches, renumbered
from vparse.types import Array


@dataclass(frozen=True, eq=False, repr=False)
class Footage:
    """The training windows, in order."""

    snippets: Sequence[Snippet]
    windows: Sequence[Window]
    clips: Array  # (windows,): the index of each one's clip
    runs: Array  # (windows,): those of one run follow each other
    rate: float  # frames a second

    @classmethod
    def of(
        cls, runs: Sequence[Run], camera: Camera, observe: Callable[[Snippet], Window], learner: Learner
    ) -> "Footage":
        cuts = (camera.snippets(run.frames, runs[0].rate, run.rate) for run in runs)
        numbered = [(n, snippet) for n, cut in enumerate(cuts) for snippet in cut if snippet.pictures]
        numbers, snippets = np.array([n for n, _ in numbered]), [snippet for _, snippet in numbered]
        windows: list[Window] = []
        for _, found in learner.pool.map(lambda batch: [*map(observe, batch)], batches(snippets, BATCH)):
            windows += found
            learner.progress("finding hypotheses", len(windows), len(snippets))
        return cls(
            snippets, windows, np.array([runs[n].clip for n in numbers]), numbers, runs[0].rate or USUAL_RATE
        )

    def without(self, spans: Sequence[range]) -> "Footage":
        """Without some stretches of windows. Each gap ends a run."""
        kept = np.delete(np.arange(len(self.windows)), [n for span in spans for n in span])
        snippets = [self.snippets[n] for n in kept.tolist()]
        windows = [self.windows[n] for n in kept.tolist()]
        return Footage(snippets, windows, self.clips[kept], renumbered(self.runs, kept), self.rate)

    def among_neighbours(self, choices: Sequence[Array]) -> list[Window]:
        """The windows, each with the objects that the choices select around it."""
        found: list[Window] = []
        for _, run in groupby(self.runs):
            span = slice(len(found), len(found) + len(list(run)))
            snippets, windows, chosen = self.snippets[span], self.windows[span], choices[span]
            for snippet, near in zip(snippets, map(around, range(len(snippets))), strict=True):
                found.append(among_neighbours(snippet, snippets[near], windows[near], chosen[near]))
        return found


def hold_out(learner: Learner, known: Sequence[Term], footage: Footage) -> tuple[list[Term], Normal]:
    """All terms of the energy, and each window's parse under terms that did not learn from its fold.

    The `known` terms have learned already. The others learn from the parses that those give.
    """
    parser, settings = learner.parser, learner.parser.settings.learning
    fitted, windows = {term.name: term for term in known}, footage.windows
    folds = assign_folds(footage.clips, settings.folds)
    learner.progress("calibrating", 0, len(windows))
    terms = [fitted.get(term.name, term) for term in parser.terms]
    parsers = dict.fromkeys(folds.tolist(), replace(parser, terms=terms))
    late = [term for term in terms if term.name not in fitted]
    if late or parser.looks_around:
        choices = learner.expectation(known, windows)[0]
        windows = footage.among_neighbours(choices) if parser.looks_around else windows
    if late:
        first = [selected(*parse, settings.prototypes) for parse in zip(windows, choices, strict=True)]
        if not len(everything := joined(first)):
            raise InputError(NOTHING_SELECTED)
        taught = held_out(terms, late, first, folds)
        parsers = {fold: replace(parser, terms=each) for fold, each in taught.items()}
        terms = [term if term.name in fitted else learn(term, everything) for term in terms]

    def parse(batch: list[tuple[int, Window]]) -> list[Objects]:
        pairs = ((parsers[fold], window) for fold, window in batch)
        return [each.objects(window, each.choice(window)) for each, window in pairs]

    tables: list[Objects] = []
    for _, found in learner.pool.map(parse, batches(zip(folds, windows, strict=True), BATCH)):
        tables += found
        learner.progress("calibrating", len(tables), len(windows))
    summaries = map(summary, footage.snippets, windows, tables)
    parses = [replace(parsed, view=None, rate=footage.rate) for parsed in summaries]
    return terms, Normal(parses, footage.runs, folds)
