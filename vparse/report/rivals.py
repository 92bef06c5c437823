"""Explaining away in one frame: who takes the foreground of the hypotheses that its parse rejects."""

from typing import Any

import numpy as np

from vparse.evidence.boxes import overlap
from vparse.figures.muting import muted
from vparse.figures.stages import Stages, placed
from vparse.solve import Parse
from vparse.solve.integral.posterior import infer
from vparse.solve.problem.simplex import corner
from vparse.types import Array

EFFORT = 0.25  # of the sampler: some two seconds for a crowded window
MOST_ASKED = 60  # rejected hypotheses, each of which takes two searches
MOST_ASKED_SLOWLY = 12  # the same under a user's loss, penalty or constraint


def rivalry(stages: Stages, effort: float) -> dict[str, Any] | None:
    """What the page's script shows; None if nothing was rejected. Boxes are (left, top, width, height)."""
    problem, choice, window = stages.solution.problem, stages.choice, stages.window
    if (choice >= 0).all():
        return None
    energy = problem.energy(corner(choice, problem.cost.shape[1]))
    parse = Parse(problem, choice, energy, stages.solution.bound)
    boxes = placed(stages, window.boxes[:, stages.index]).astype(float)
    most = MOST_ASKED if problem.plain else MOST_ASKED_SLOWLY
    asked = _rejected(boxes, choice, window.objectness)[:most]
    with muted(infer.log):  # the page itself marks the posteriors that have not converged
        posterior = problem.posterior(effort=effort) if effort else None
    return {
        "size": window.size,
        "boxes": np.hstack([boxes[:, :2] - boxes[:, 2:] / 2, boxes[:, 2:]]).round(1).tolist(),
        "selected": np.flatnonzero(choice >= 0).tolist(),
        "rejected": [
            _answer(parse, h, window.objectness[h]) for h in sorted(asked, key=lambda h: boxes[h, 0])
        ],
        "posterior": posterior
        and {
            "chances": np.round(list(posterior), 4).tolist(),
            "errors": posterior.error.round(4).tolist(),
            "settled": posterior.settled.tolist(),
        },
    }


def _rejected(boxes: Array, choice: Array, objectness: Array) -> list[int]:
    """Grouped by the selected hypothesis that each overlaps most. The groups take turns, by objectness."""
    on, off = np.flatnonzero(choice >= 0), np.flatnonzero(choice < 0)
    off = off[np.argsort(-objectness[off], kind="stable")]
    hosts = np.column_stack([np.zeros(len(off)), overlap(boxes[off], boxes[on])]).argmax(axis=1)
    turns = np.tril(hosts[:, None] == hosts).sum(axis=1)
    return off[np.argsort(turns, kind="stable")].tolist()


def _answer(parse: Parse, h: int, objectness: float) -> dict[str, Any]:
    why = parse.why(h)
    return {
        "number": h,
        "objectness": round(float(objectness), 4),
        "terms": [[name, round(change, 3)] for name, change in why.terms.items()],
        "change": round(why.energy_on - why.energy_off, 3) if why.terms else None,
        "rivals": [[int(rival), round(taken, 3)] for rival, taken in why.explained_away_by.items()],
        "displaces": list(map(int, why.displaces)),
    }
