"""Following objects from window to window, and judging each by its track."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from vparse.evidence.frames import Flag
from vparse.scoring.parsed import Parsed
from vparse.scoring.settings import ScoreSettings, Settings
from vparse.sequences import neighbourhoods
from vparse.types import Array

MAX_MISS_HEIGHTS = 0.5  # by which an object may miss its predicted place
MAX_GAP_FRAMES = 12  # for which a hidden object is remembered
ABSENCE_WEIGHT = 0.75  # what a window that lacks an object counts against it, where one that has it counts 1
OUTSIDE_HEIGHTS = 0.5  # beyond the frame's edge, at which the confidence in an object is least


def follow(parses: Iterable[Parsed], terms: Sequence[str], settings: Settings) -> Iterator[Parsed]:
    """Link the objects of a clip's windows, and pool the surprises of `terms` along the links."""
    tables = (
        (parsed, ids, np.column_stack([parsed.surprises[name] for name in terms]))
        for parsed, ids in identify(parses)
    )
    for (parsed, ids, _), near in neighbourhoods(tables, round(settings.score.track / settings.window.step)):
        track = np.full((len(near), len(ids), len(terms)), np.inf)
        seen = np.zeros(len(ids), int)
        for row, (_, others, surprises) in zip(track, near, strict=True):
            here, there = np.nonzero(ids[:, None] == others)
            row[here] = surprises[there]
            seen[here] += 1
        track.sort(axis=0)
        median = (track[(seen - 1) // 2, np.arange(len(ids))] + track[seen // 2, np.arange(len(ids))]) / 2
        confidence = _confidence(parsed, seen, len(near), settings.score)
        yield replace(parsed, ids=ids, pooled=median, confidence=confidence)


def identify(parses: Iterable[Parsed]) -> Iterator[tuple[Parsed, Array]]:
    """Each window with the ids of its objects, counted from 1."""
    known = np.zeros((0, 7))  # id, frame, x, y, height, and the velocity in pixels per frame of this clip
    count = 0
    for parsed in parses:
        objects, frame = parsed.objects, parsed.numbers[len(parsed.numbers) // 2]
        if parsed.flags & Flag.RESUMED:
            known = known[:0]
        known = known[parsed.numbers[0] - known[:, 1] <= MAX_GAP_FRAMES + len(parsed.numbers)]
        frames = parsed.numbers[-1] - parsed.numbers[0]
        velocity = objects.velocity * (parsed.times[-1] / frames if frames else 1)
        now = np.column_stack(
            [np.tile((0, frame), (len(objects), 1)), objects.x, objects.y, objects.height, velocity]
        )
        old, new = _match(known, now)
        now[new, 0] = known[old, 0]
        fresh = np.flatnonzero(now[:, 0] == 0)
        now[fresh, 0] = count + 1 + np.arange(len(fresh))
        count += len(fresh)
        known = np.vstack([np.delete(known, old, axis=0), now])
        yield parsed, now[:, 0].astype(int)


def _match(known: Array, now: Array) -> tuple[list[int], list[int]]:
    """Pairs of a known object and a present one, nearest first."""
    a, b = known[:, None], now[None]
    frames = b[..., 1] - a[..., 1]
    miss = b[..., 2:4] - a[..., 2:4] - frames[..., None] * (a[..., 5:] + b[..., 5:]) / 2
    turn = frames[..., None] * (a[..., 5:] - b[..., 5:]) / 2
    distance = np.sqrt((miss**2 + turn**2).sum(axis=2) / (a[..., 4] * b[..., 4]))
    close = np.argwhere(distance < MAX_MISS_HEIGHTS)
    # An object seen lately goes before one that has been hidden.
    order = np.argsort((distance + 0.02 * frames)[tuple(close.T)], kind="stable")
    old: list[int] = []
    new: list[int] = []
    for i, j in close[order].tolist():
        if i not in old and j not in new:
            old.append(i)
            new.append(j)
    return old, new


def _confidence(parsed: Parsed, seen: Array, windows: int, settings: ScoreSettings) -> Array:
    """Lower for an object that few windows have, that the edge cuts, or whose window lacks frames."""
    objects, filled = parsed.objects, len(set(parsed.numbers)) / len(parsed.numbers)
    box = objects.boxes[:, objects.tubes.shape[1] // 2]
    inside = (np.minimum(box[:, :2], objects.size - box[:, :2]) - box[:, 2:] / 2).min(axis=1)
    whole = np.clip(1 + inside / (OUTSIDE_HEIGHTS * objects.perspective.height(objects.y)), settings.edge, 1)
    return filled**2 * whole * seen / (seen + ABSENCE_WEIGHT * (windows - seen))
