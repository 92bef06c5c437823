"""Learning the terms of the energy: EM on rounded parses."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from vparse.errors import InputError
from vparse.evidence.objects import Objects, joined, selected
from vparse.evidence.window import Window
from vparse.graph.kinds import Likelihood
from vparse.graph.term import Term, learn
from vparse.learning.seeding import first_choices
from vparse.parallel.pool import Pool
from vparse.scoring.parsing import Parser
from vparse.scoring.sequences import batches, spread
from vparse.scoring.verification import Checker
from vparse.solve import Claim
from vparse.types import Array, Progress

BATCH = 10  # windows in one task

NOTHING_SELECTED = (
    "the model selects no object in the training clips; check that it has a likelihood to make objects "
    "needed, and that no term makes every hypothesis too dear"
)


def objects_of(windows: Sequence[Window], choices: Sequence[Array], prototypes: int) -> Objects:
    """All objects of some parses."""
    return joined([selected(*parse, prototypes) for parse in zip(windows, choices, strict=True)])


@dataclass(frozen=True)
class Learner:
    """Alternates between parsing windows and learning from their objects."""

    parser: Parser  # with the terms as declared
    pool: Pool
    checker: Checker
    progress: Progress

    def expectation(self, terms: Sequence[Term], windows: Sequence[Window]) -> tuple[list[Array], float]:
        """The E-step: each window's parse under `terms`, and their mean energy."""
        parser = replace(self.parser, terms=terms)

        def parse(batch: list[Window]) -> list[tuple[Array, float, Claim | None]]:
            parses = map(parser.parse, batch)
            return [(found.choice, found.energy, found.claim) for found in parses]

        results: list[tuple[Array, float]] = []
        for batch, found in self.pool.map(parse, batches(windows, BATCH)):
            results += [each[:2] for each in found]
            most = int(np.argmax([len(window) for window in batch]))
            problem, where = partial(parser.problem, batch[most]), f"training frame {batch[most].numbers[0]}"
            self.checker.offer(parser, len(batch), found[most][2], problem, where)
        return [choice for choice, _ in results], float(np.mean([energy for _, energy in results]))

    def maximisation(
        self, terms: Sequence[Term], windows: Sequence[Window], choices: Sequence[Array]
    ) -> list[Term]:
        """The M-step."""
        objects = objects_of(windows, choices, self.parser.settings.learning.prototypes)
        if not len(objects):
            raise InputError(NOTHING_SELECTED)
        return [learn(term, objects) for term in terms]

    def run(self, windows: Sequence[Window]) -> tuple[list[Term], list[float]]:
        """The terms that take part in EM, fitted, and the mean energy of a window in each round."""
        settings = self.parser.settings.learning
        terms = [term for term in self.parser.terms if term.in_em or not term.learns]
        windows = spread([window for window in windows if len(window)], settings.windows)
        choices = first_choices(windows, settings.prototypes)
        terms = self.maximisation(terms, windows, choices)
        # A faulty `surprise` shall fail now, and not after EM.
        first = next(n for n, choice in enumerate(choices) if (choice >= 0).any())
        replace(self.parser, terms=terms).objects(windows[first], choices[first])
        # Without pixels to explain, little would be selected and nothing learned from it.
        rounds = settings.rounds if any(isinstance(term, Likelihood) and term.weight for term in terms) else 0
        energies = []
        for done in range(rounds):
            self.progress("learning prototypes", done, rounds)
            choices, energy = self.expectation(terms, windows)
            terms = self.maximisation(terms, windows, choices)
            energies.append(energy)
            self.progress("learning prototypes", done + 1, rounds)
        return terms, energies
