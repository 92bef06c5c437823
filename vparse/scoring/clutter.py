"""Clutter: foreground that comes and goes, and belongs to nothing that travels.

Snow, rain, insects, glitter and a web all leave such foreground. Telling it needs the tracks, so it follows
the parse and does not feed back into it: a parse stays a function of its own frames, for any process to take.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np

from vparse.evidence.boxes import region, room, shared_area
from vparse.evidence.frames import USUAL_RATE, Flag
from vparse.evidence.objects import CLUTTERED
from vparse.evidence.picture import dilated
from vparse.evidence.snippets import step_of
from vparse.evidence.unexplained import CELL_HEIGHTS
from vparse.scoring.parsed import Parsed
from vparse.types import Array

SECONDS = 3.0  # over which clutter is averaged, and the straightness of a track
MAX_LEVEL = 1.5  # times its limit; so capped, it needs seconds to set in, which a running crowd does not last
REGION_HEIGHTS = 1.5  # the deviation of the Gaussian under which it is averaged
OVER_USUAL = 3.0  # times its mean level in training, which a place may have beyond `score.clutter`
MIN_STRAIGHTNESS = 0.75  # of a track that goes somewhere: its displacement over the length of its path
MIN_TRAVEL_HEIGHTS, MIN_WINDOWS = 0.7, 4  # that it has gone, and been seen in, when it is surely an object
MIN_SCALE = 0.6  # usual heights, below which nothing is surely one
SWAY_HEIGHTS = 0.5  # a second, from which a track that goes nowhere counts as a whole cell of clutter
MARGIN_HEIGHTS = 0.3  # around what travels, for its limbs and its shadow


@dataclass(frozen=True)
class _Journey:
    """Where a track's points have lately gone, in usual heights."""

    shift: complex = 0
    path: float = 0.0
    windows: int = 0
    sure: bool = False  # whether it has travelled as only an object does, and has not swayed since

    @property
    def straight(self) -> bool:
        return abs(self.shift) >= MIN_STRAIGHTNESS * self.path

    def after(self, step: complex, scale: float, kept: float) -> "_Journey":
        new = _Journey(kept * self.shift + step, kept * self.path + abs(step), self.windows + 1)
        detour = new.path - abs(new.shift)
        far = abs(new.shift) > MIN_TRAVEL_HEIGHTS and new.windows >= MIN_WINDOWS
        sure = self.sure or (far and new.straight and scale > MIN_SCALE)
        return replace(new, sure=sure and detour < MIN_TRAVEL_HEIGHTS)


def usual_clutter(runs: Iterable[Sequence[Parsed]]) -> Array | None:
    """(rows, columns): each cell's mean level in the training footage. None if that was not kept."""
    found = [level for run in runs if run[0].strays is not None for _, level, _, _ in _levels(run)]
    return np.mean(found, axis=0) if found else None


def with_clutter(parses: Iterable[Parsed], usual: Array | None, least: float) -> Iterator[Parsed]:
    """Flag the windows that have clutter, and mark the objects in it. Only sure ones keep their confidence.

    A region begins where the level passes its limit, and lasts as far and as long as it is over half of that.
    """
    if usual is None or not least:
        yield from parses
        return
    limit, cluttered = least + OVER_USUAL * usual, np.zeros(usual.shape, bool)
    lasting = np.zeros(usual.shape)
    for parsed, level, journeys, kept in _levels(parses):
        lasting = kept * lasting + (1 - kept) * np.minimum(level / limit, MAX_LEVEL)
        raised = lasting > 0.5
        labels: Array = cv2.connectedComponents(raised.view(np.uint8))[1]
        cluttered = np.isin(labels, labels[(lasting > 1) | (cluttered & raised)])
        inside = dilated(cluttered, 4 * round(REGION_HEIGHTS / CELL_HEIGHTS) + 1)[_cells(parsed)]
        owned = parsed.owned.copy()
        owned[:, 2] = owned[:, 2].astype(int) | Flag.CLUTTERED * bool(cluttered.any())
        doubted = inside & ~np.array([each.sure for each in journeys], bool)
        objects = parsed.objects.extended({CLUTTERED: inside})
        yield replace(parsed, objects=objects, owned=owned, doubted=doubted)


def _levels(parses: Iterable[Parsed]) -> Iterator[tuple[Parsed, Array, list[_Journey], float]]:
    """Each window, the share of clutter around each cell so far, and its objects' journeys."""
    known: dict[int, _Journey] = {}
    level, before = np.zeros((), np.float32), None
    for parsed in parses:
        objects, ids = parsed.objects, parsed.ids.tolist()
        seconds = len(parsed.numbers) / USUAL_RATE if before is None else parsed.seconds - before.seconds
        kept, known = math.exp(-seconds / SECONDS), {own: known[own] for own in parsed.alive if own in known}
        shares = np.asarray(parsed.strays) / np.float32(255)
        if ids:
            frames = len(parsed.numbers) * step_of(parsed.numbers, parsed.times)
            steps = frames * (objects.own_velocity @ (1, 1j)) / objects.perspective.height(objects.y)
            for own, step, scale in zip(ids, steps.tolist(), objects.scale.tolist(), strict=True):
                known[own] = known.get(own, _Journey()).after(step, scale, kept)
            _account(shares, parsed, [known[own] for own in ids], np.abs(steps) / (seconds or 1), before)
        shares = cv2.GaussianBlur(
            shares, (0, 0), REGION_HEIGHTS / CELL_HEIGHTS, borderType=cv2.BORDER_REFLECT
        )
        level, before = kept**3 * level + (1 - kept**3) * shares, parsed
        yield parsed, level, [known[own] for own in ids], kept


def _account(
    shares: Array, parsed: Parsed, journeys: Sequence[_Journey], speeds: Array, before: Parsed | None
) -> None:
    """Add the objects that sway or come from nowhere, and clear the cells around those that travel."""
    middle, size = len(parsed.numbers) // 2, parsed.objects.size
    boxes = parsed.objects.boxes[:, middle]
    windows, straight, sure = np.transpose([(each.windows, each.straight, each.sure) for each in journeys])
    born = (windows == 1) & (room(boxes, size) > MARGIN_HEIGHTS * boxes[:, 3])
    born &= ~shared_area(boxes, (before or parsed).objects.boxes[:, middle]).any(axis=1)
    np.add.at(
        shares, _cells(parsed), 2 * born + (1 - (straight | sure)) * np.minimum(speeds / SWAY_HEIGHTS, 1)
    )
    travels = (sure > 0) | ((straight > 0) & (windows > 1) & (parsed.objects.scale > MIN_SCALE))
    for box in boxes[travels] * np.tile(np.divide(shares.shape[::-1], size), 2):
        shares[region(box, MARGIN_HEIGHTS)] = 0


def _cells(parsed: Parsed) -> tuple[Array, Array]:
    """The row and the column of each object's cell."""
    objects, (rows, columns) = parsed.objects, np.asarray(parsed.strays).shape
    return (
        np.clip(objects.y * rows / objects.size[1], 0, rows - 1).astype(int),
        np.clip(objects.x * columns / objects.size[0], 0, columns - 1).astype(int),
    )
