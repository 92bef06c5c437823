"""Saying of a stretch of frames which object stands out in it, and why."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from vparse.report.courses import MARGIN_FRAMES, Course
from vparse.report.series import Series, Stretch
from vparse.results.records import Detection

SECOND_REASON = 0.25  # share of the score from which a second term is named too


@dataclass(frozen=True)
class Highlight:
    """A stretch, and the frame that shows it best."""

    stretch: Stretch
    frame: int
    found: Detection | None  # the frame's worst object
    shares: Mapping[str, float]  # by term, the largest first: of the scores of its frames' worst objects
    course: Course | None = None  # of that object

    def sentences(self, reasons: Mapping[str, str]) -> list[str]:
        """Why it stands out, given what each term says of an object that it finds abnormal."""
        if not self.shares:
            return ["No object was selected here; the score comes from the frames around."]
        first, *others = self.shares
        named = [first, *(term for term in others[:1] if self.shares[term] >= SECOND_REASON)]
        phrases = [reasons.get(term) or f"stands out by the term “{term}”" for term in named]
        return [f"An object {phrases[0]}.", *(f"Also, it {phrase}." for phrase in phrases[1:])]


def explain(stretches: Iterable[Stretch]) -> dict[Stretch, Highlight]:
    """The highlight of each stretch. A clip's objects are read twice."""
    by_clip: dict[Series, list[Stretch]] = defaultdict(list)
    for stretch in stretches:
        by_clip[stretch.series].append(stretch)
    highlights: dict[Stretch, Highlight] = {}
    for series, own in by_clip.items():
        objects = defaultdict(list)
        for frame, found in series.clip.objects(
            {n for each in own for n in range(each.first, each.last + 1)}
        ):
            objects[frame].append(found)
        highlights |= _with_courses(series, [_highlight(stretch, objects) for stretch in own])
    return highlights


def _with_courses(series: Series, highlights: list[Highlight]) -> dict[Stretch, Highlight]:
    by_id: dict[int, dict[Stretch, list[tuple[int, Detection]]]] = defaultdict(dict)
    for each in highlights:
        if each.found:
            by_id[each.found.id][each.stretch] = []
    near = {
        frame
        for each in highlights
        for frame in range(each.stretch.first - MARGIN_FRAMES, each.stretch.last + MARGIN_FRAMES + 1)
    }
    for frame, found in series.clip.objects(near):
        for stretch, rows in by_id.get(found.id, {}).items():
            if stretch.first - MARGIN_FRAMES <= frame <= stretch.last + MARGIN_FRAMES:
                rows.append((frame, found))
    courses = {stretch: Course.of(rows) for own in by_id.values() for stretch, rows in own.items()}
    return {each.stretch: replace(each, course=courses.get(each.stretch)) for each in highlights}


def _highlight(stretch: Stretch, objects: Mapping[int, list[Detection]]) -> Highlight:
    series, frames, thing = stretch.series, range(stretch.first, stretch.last + 1), stretch.thing
    ranked = sorted(((n, found) for n in frames for found in objects[n]), key=lambda pair: pair[1].score)
    worst = {n: found for n, found in ranked if not thing or found.id in thing.tracks}
    # A frame's score is smoothed over its neighbours, so the frame to show needs a high object of its own.
    own = [worst[frame].score if frame in worst else 0 for frame in frames]
    merit = np.minimum(stretch.of(series.scores), own) - stretch.of(series.damaged)
    best = np.flatnonzero(merit == merit.max())
    frame = frames[best[len(best) // 2]]
    sums = {term: sum(worst[n].shares[term] for n in frames if n in worst) for term in series.clip.terms}
    total = sum(sums.values())
    shares = {term: sums[term] / total for term in sorted(sums, key=lambda term: -sums[term]) if total}
    return Highlight(stretch, frame, worst.get(frame), shares)
