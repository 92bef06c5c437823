"""The second half of `fit`: EM for the terms of the energy, and the held-out parses."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby

import cv2
import numpy as np

from vparse.errors import InputError
from vparse.model.compile import compile_alone
from vparse.model.kinds import Cost, Likelihood
from vparse.model.structure import Structure
from vparse.model.term import Term
from vparse.pipeline.learning.sampling import Run
from vparse.pipeline.learning.survey import NO_OBJECTS
from vparse.pipeline.parsing import Checker, Parser, among_neighbours, summary
from vparse.pipeline.workers import Item, Pool, Result
from vparse.scoring.parsed import Normal, assign_folds, held_out
from vparse.scoring.sequences import batches, neighbourhoods, renumbered, spread
from vparse.solve import Claim
from vparse.types import Array, Progress
from vparse.vision.camera import Camera
from vparse.vision.frames import MIN_EXAMPLES, USUAL_RATE, Snippet, is_foreground
from vparse.vision.geometry import overlap
from vparse.vision.objects import Objects, joined
from vparse.vision.proposals.given import GIVEN
from vparse.vision.proposals.sliding import lone_objects_in
from vparse.vision.window import AFTER, BEFORE, Window

# The first prototypes: compact Ward clusters of the foreground segments that are one object each.

SURPLUS = 2  # clusters cut for each one kept; the loose ones hold pairs and fragments
GRID = (6, 12)  # columns and rows of the outlines compared
MAX_SEGMENTS = 3000  # Ward's method is quadratic in them


def _first_choices(windows: Sequence[Window], prototypes: int) -> list[Array]:
    """A choice per window that selects its lone objects, each with its cluster as prototype."""
    from scipy.cluster.hierarchy import fcluster, ward

    if not windows:
        raise InputError(NO_OBJECTS)
    middle, perspective = len(windows[0].numbers) // 2, windows[0].perspective
    lone = lone_objects_in([is_foreground(window.levels[middle]) for window in windows], perspective)
    seeds = [(w, h) for w, window in enumerate(windows) for h in _confirmed(window)]
    if len(seeds) < MIN_EXAMPLES:
        seeds = [(w, h) for w in range(len(lone)) for h in _matching(lone[w], windows[w].boxes[:, middle])]
    if len(seeds) < 2:
        raise InputError(NO_OBJECTS)
    seeds = seeds[:: len(seeds) // MAX_SEGMENTS + 1]
    outlines = np.array([_outline(windows[w], h) for w, h in seeds])
    cluster = fcluster(ward(outlines), SURPLUS * prototypes, "maxclust")
    names, sizes = np.unique(cluster, return_counts=True)
    variances = [outlines[cluster == name].var(axis=0).sum() for name in names]
    # A tiny cluster is compact by accident, so those come last.
    kept = names[np.lexsort((variances, sizes < sizes.mean() / 3))[:prototypes]].tolist()
    choices = [np.full(len(window), -1) for window in windows]
    for (w, h), name in zip(seeds, cluster, strict=True):
        choices[w][h] = kept.index(name) if name in kept else -1
    return choices


def _confirmed(window: Window) -> list[int]:
    """The boxes of the user's detector that are more likely objects than not."""
    return np.flatnonzero(window.columns.get(GIVEN, False) & (window.objectness > 0.5)).tolist()


def _matching(objects: Array, hypotheses: Array) -> list[int]:
    overlaps = overlap(objects, hypotheses)
    return sorted({int(row.argmax()) for row in overlaps if row.max(initial=0) > 0.5})


def _outline(window: Window, hypothesis: int) -> Array:
    """The foreground probability inside a tube, resampled to a fixed grid."""
    patches = (
        cv2.getRectSubPix(levels, (max(1, round(w)), max(1, round(h))), (x - 0.5, y - 0.5))
        for levels, (x, y, w, h) in zip(window.levels, window.footprints[hypothesis].tolist(), strict=True)
    )
    return np.ravel([cv2.resize(patch, GRID, interpolation=cv2.INTER_AREA) for patch in patches]) / 255


# Learning the terms of the energy: EM on rounded parses.

BATCH = 10  # windows in one task

NOTHING_SELECTED = (
    "the model selects no object in the training clips; check that it has a likelihood to make objects "
    "needed, and that no term makes every hypothesis too dear"
)


def _maximisation(terms: Sequence[Term], tables: Iterable[Objects], structure: Structure) -> list[Term]:
    """The M-step, on the objects of each window."""
    if not len(objects := joined([*tables])):
        raise InputError(NOTHING_SELECTED)
    return [structure.learn(term, objects) for term in terms]


def _first_columns(parser: Parser, windows: Sequence[Window]) -> list[Array]:
    """The first parses, in which further choices follow the costs that need no learning.

    Chance breaks the ties, so that the terms of a choice's states have different objects to learn from.
    """
    structure, random = parser.structure, np.random.default_rng(0)
    prototypes = structure.states[structure.prototype]
    known = [t for t in parser.terms if isinstance(t, Cost) and not t.learns and structure.reads_further(t)]
    columns = []
    for window, choice in zip(windows, _first_choices(windows, prototypes), strict=True):
        cost = compile_alone(known, window, structure).cost.reshape(len(window), prototypes, -1)
        cost = cost[np.arange(len(window)), choice] + 1e-9 * random.random(cost.shape[::2])
        columns.append(np.where(choice < 0, -1, choice * cost.shape[1] + cost.argmin(axis=1)))
    return columns


@dataclass(frozen=True)
class Learner:
    """Alternates between parsing windows and learning from their objects."""

    parser: Parser  # with the terms as declared
    pool: Pool
    checker: Checker
    progress: Progress

    def map(self, task: Callable[[Item], Result], items: Sequence[Item], stage: str) -> list[Result]:
        """The task's result for each item, from the pool, with a progress bar."""
        results: list[Result] = []
        for _, done in self.pool.map(lambda batch: [*map(task, batch)], batches(items, BATCH)):
            results += done
            self.progress(stage, len(results), len(items))
        return results

    def expectation(self, terms: Sequence[Term], windows: Sequence[Window]) -> tuple[list[Array], float]:
        """The E-step: each window's parse under `terms`, and their mean energy."""
        parser = replace(self.parser, terms=terms)

        def parse(batch: list[Window]) -> list[tuple[Array, float, Claim | None]]:
            return [(p.choice, p.energy, p.claim) for p in map(parser.parse, batch)]

        results: list[tuple[Array, float]] = []
        for batch, answers in self.pool.map(parse, batches(windows, BATCH)):
            results += [answer[:2] for answer in answers]
            most = int(np.argmax([len(window) for window in batch]))
            problem, where = partial(parser.problem, batch[most]), f"training frame {batch[most].numbers[0]}"
            self.checker.offer(parser, len(batch), answers[most][2], problem, where)
        return [choice for choice, _ in results], float(np.mean([energy for _, energy in results]))

    def run(self, windows: Sequence[Window]) -> tuple[list[Term], list[float]]:
        """The terms that take part in EM, fitted, and the mean energy of a window in each round."""
        settings, structure = self.parser.settings.learning, self.parser.structure
        # Without its terms, nothing in EM would tell the states of a further choice apart.
        terms = [t for t in self.parser.terms if t.in_em or not t.learns or structure.reads_further(t)]
        windows = spread([window for window in windows if len(window)], settings.windows)
        choices = _first_columns(self.parser, windows)
        terms = _maximisation(terms, map(structure.objects, windows, choices), structure)
        # A faulty `surprise` shall fail now, and not after EM.
        first = next(n for n, choice in enumerate(choices) if (choice >= 0).any())
        replace(self.parser, terms=terms).objects(windows[first], choices[first])
        # Without pixels to explain, little would be selected and nothing learned from it.
        rounds = settings.rounds if any(isinstance(term, Likelihood) and term.weight for term in terms) else 0
        energies = []
        for done in range(rounds):
            self.progress("learning prototypes", done, rounds)
            choices, energy = self.expectation(terms, windows)
            terms = _maximisation(terms, map(structure.objects, windows, choices), structure)
            energies.append(energy)
            self.progress("learning prototypes", done + 1, rounds)
        return terms, energies


# The training windows, and their held-out parses.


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
        windows = learner.map(observe, snippets, "finding hypotheses")
        clips = np.array([runs[n].clip for n in numbers])
        return cls(snippets, windows, clips, numbers, runs[0].rate or USUAL_RATE)

    def without(self, spans: Sequence[range]) -> "Footage":
        """Without some stretches of windows. Each gap ends a run."""
        kept = np.delete(np.arange(len(self.windows)), [n for span in spans for n in span])
        snippets = [self.snippets[n] for n in kept.tolist()]
        windows = [self.windows[n] for n in kept.tolist()]
        return Footage(snippets, windows, self.clips[kept], renumbered(self.runs, kept), self.rate)

    def among_neighbours(self, choices: Sequence[Array]) -> list[Window]:
        """The windows, each with the objects that the choices select around it."""
        rows = zip(self.runs, self.snippets, self.windows, choices, strict=True)
        runs = ([row[1:] for row in run] for _, run in groupby(rows, lambda row: row[0]))
        placed = (pair for run in runs for pair in neighbourhoods(run, AFTER, BEFORE))
        return [among_neighbours(snippet, near) for (snippet, _, _), near in placed]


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
        first = [*map(parser.structure.objects, windows, choices)]
        fitted |= {term.name: term for term in _maximisation(late, first, parser.structure)}
        by_fold = held_out(terms, late, first, folds, parser.structure.learn)
        parsers = {fold: replace(parser, terms=by_fold[fold]) for fold in by_fold}

    def parse(pair: tuple[int, Window]) -> Objects:
        fold, window = pair
        return parsers[fold].objects(window, parsers[fold].choice(window))

    tables = learner.map(parse, [*zip(folds, windows, strict=True)], "calibrating")
    summaries = map(partial(summary, rate=footage.rate), footage.snippets, windows, tables)
    parses = [replace(parsed, view=None) for parsed in summaries]
    return [fitted[term.name] for term in terms], Normal(parses, footage.runs, folds)
