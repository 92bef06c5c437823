"""Refusing given boxes that do not lie on the foreground, with the likeliest cause.

Right boxes come and go with the foreground, so the measure is the correlation of the two over time. What
stays, such as the box of a parked car or a patch of sunlight, has no part in it. Boxes are refused if another
reading of their numbers agrees far better, which names the cause, or if they move and do not agree at all.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import chain

import cv2
import numpy as np

from vparse.errors import InputError
from vparse.io.video.clip import Clip, Size, Span
from vparse.pipeline.intake import Intake
from vparse.scoring.sequences import spread
from vparse.types import Array
from vparse.vision.background.base import Background, GivenForeground
from vparse.vision.camera import Camera
from vparse.vision.frames import Snippet
from vparse.vision.geometry import centred, overlap
from vparse.vision.proposals.sliding import MAX_OVERLAP

GRID = 160, 120  # on which boxes and foreground are compared
FRAMES = 200  # with foreground and boxes, on which a clip is judged
FEW_FRAMES = 12  # fewer cannot tell a fit from luck
CLEAR, CHANCE = 0.3, 0.03  # a correlation that luck does not reach, and one that is as good as none
MIN_GAIN = 1.5  # the factor by which another reading must agree better


class MisplacedBoxesError(InputError):
    """Given boxes do not lie on the foreground."""


@dataclass(frozen=True)
class Reading:
    """One way to understand the numbers of the boxes."""

    cause: str = ""  # for the user, if this is the right one
    place: Callable[[Array], Array] = np.asarray  # from and to (n, 4): left, top, width and height in pixels
    stride: float = 1  # frames for each step of their numbers
    first: int = 1  # the frame that they call 1


def check_file(clip: Clip, span: Span, camera: Camera, rate: float | None) -> None:
    """Judge a file of boxes before its clip is scored, if that can be read twice. `rate` is the scene's."""
    if not (clip.detections and clip.repeatable):
        return
    if isinstance(camera.background, GivenForeground):  # the user's function must see each frame once
        camera = replace(camera, background=camera.background.learned)
    try:
        snippets = camera.snippets(Intake(False).frames(clip, span, camera.size), rate, clip.rate)
        deque(checked(snippets, clip, camera.background), maxlen=0)
    except InputError as error:
        if isinstance(error, MisplacedBoxesError):  # a clip that cannot be read fails alone, in its turn
            raise


def checked_on_the_way(snippets: Iterator[Snippet], clip: Clip, camera: Camera) -> Iterator[Snippet]:
    """All the snippets. Their boxes are judged as they pass, unless `check_file` has done that."""
    is_due = camera.confidence and not (clip.detections and clip.repeatable)
    return chain(checked(snippets, clip, camera.background), snippets) if is_due else snippets


def checked(snippets: Iterable[Snippet], clip: Clip, background: Background) -> Iterator[Snippet]:
    """Pass on a clip's first snippets, as many as it takes to judge their boxes, and then judge them."""
    masks: dict[int, Array] = {}  # also of frames without boxes, for which other readings may have some
    boxed: dict[int, Array] = {}
    listed = clip.detections.boxes.in_pixels(clip.size) if clip.detections else None
    if listed and not listed.last:
        return
    for snippet in snippets:
        yield snippet
        for frame in snippet.frames:
            if not frame.picture or frame.number in masks:  # windows may share frames
                continue
            subtraction = (frame.background or background).subtract(frame.picture)
            if subtraction.area < (background.height / 4) ** 2 or subtraction.lost:
                continue
            mask, warp = subtraction.mask * np.uint8(255), subtraction.registration.warp
            if warp is not None:  # the boxes are where the shaken camera saw them
                mask = cv2.warpAffine(mask, warp, mask.shape[::-1])
            masks[frame.number] = cv2.resize(mask, GRID, interpolation=cv2.INTER_AREA)
            if frame.boxes is not None and len(frame.boxes):
                boxed[frame.number] = frame.boxes[:, :4] * np.tile(clip.size, 2)
        if len(boxed) >= FRAMES or len(masks) >= 10 * FRAMES:
            break
    boxes_at = listed.at if listed else lambda number: boxed.get(number, np.zeros(0))
    watched = cv2.resize(background.watched.astype(np.uint8), GRID)
    if cause := _Sample(masks, boxes_at, clip.size, watched).fault():
        source = f"in {clip.detections.path}" if clip.detections else "from the function given to propose"
        raise MisplacedBoxesError(f"the boxes {source} miss the foreground of clip {clip.name}: {cause}")


@dataclass(frozen=True, eq=False)
class _Sample:
    """Some frames' foreground, and the boxes of a clip."""

    masks: Mapping[int, Array]  # by frame, in order: on the grid, from 0 to 255
    boxes_at: Callable[[int], Array]  # rows that begin with a box in pixels of the clip, by the given number
    size: Size  # of the clip
    watched: Array  # on the grid: 1, or 0 where the view is ignored

    def fault(self) -> str | None:
        """What is wrong with the boxes and what to do about it, or None."""
        boxes = self._boxes(Reading(), FRAMES)
        given = self._agreement(boxes)
        if MIN_GAIN * given > 1:
            return None

        def agreement(reading: Reading, most: int = 2 * FEW_FRAMES) -> float:
            other = self._boxes(reading, most)
            return self._agreement(other) if len(other) >= FEW_FRAMES else 0

        best = max(_other_readings(self.size), key=agreement)
        if agreement(best, FRAMES) > max(CLEAR, MIN_GAIN * given):
            return best.cause
        if given < CHANCE and self._move_on_nothing(boxes):
            return (
                "they seem to be another clip's. If not, check that its frames count from 1, and that a box "
                f"is left, top, width and height in its {self.size[0]}x{self.size[1]} pixels"
            )
        return None

    def _boxes(self, reading: Reading, most: int) -> dict[int, Array]:
        """(n, 4) on the grid, for up to `most` of the frames for which the reading has some."""
        numbers = {frame: round(1 + (frame - reading.first) / reading.stride, 6) for frame in self.masks}
        listed = [(frame, self.boxes_at(int(number))) for frame, number in numbers.items() if number % 1 == 0]
        scale = np.tile(np.divide(GRID, self.size), 2)
        chosen = spread([(frame, rows[:, :4]) for frame, rows in listed if len(rows)], most)
        return {frame: reading.place(rows) * scale for frame, rows in chosen}

    def _agreement(self, boxes: Mapping[int, Array]) -> float:
        """The correlation of being in a box with being foreground, each less its cell's mean over time."""
        if not boxes:
            return 0
        drawn = np.array([self._drawn(rows) for rows in boxes.values()], np.float32)
        seen = np.array([self.masks[frame] for frame in boxes], np.float32)
        drawn, seen = drawn - drawn.mean(axis=0), seen - seen.mean(axis=0)
        return float(np.vdot(drawn, seen) / max(np.linalg.norm(drawn) * np.linalg.norm(seen), 1))

    def _drawn(self, boxes: Array) -> Array:
        """The watched cells that lie in a box."""
        cells = np.zeros_like(self.watched)
        corners = np.rint(np.hstack([boxes[:, :2], boxes[:, :2] + boxes[:, 2:]])).clip(0, max(GRID))
        for left, top, right, bottom in corners.astype(int).tolist():
            cells[top:bottom, left:right] = 1
        return cells & self.watched

    def _move_on_nothing(self, boxes: Mapping[int, Array]) -> bool:
        """Whether most frames have boxes that are neither on foreground, nor parked, nor ignored."""
        by_centre = [*map(centred, boxes.values())]
        if len(boxes) < FEW_FRAMES:
            return False
        missed = 0
        for n, (frame, rows) in enumerate(boxes.items()):
            far = np.vstack([other for k, other in enumerate(by_centre) if abs(k - n) > len(boxes) / 4])
            moving = ~(overlap(by_centre[n], far) > MAX_OVERLAP).any(axis=1)
            under = self.masks[frame][self._drawn(rows[moving]) > 0]
            outside = ((by_centre[n][:, :2] < 0) | (by_centre[n][:, :2] > GRID)).any(axis=1).all()
            missed += bool(outside or (under.size > 0 and under.mean() < 128))
        return missed > len(boxes) / 2


def _other_readings(size: Size) -> Iterator[Reading]:
    """The usual mistakes, each with the reading that undoes it."""
    pixels = f"give pixels of the clip's {size[0]}x{size[1]}"

    def scaled(cause: str, factors: Array) -> Reading:
        return Reading(f"they seem to be {cause}; {pixels}", lambda boxes: boxes * (*factors, *factors))

    def mixed(cause: str, *rows: Array) -> Reading:
        """Each row makes one of left, top, width and height from the four given numbers."""
        remedy = "give left, top, width and height, or name the columns in a header"
        return Reading(f"they seem to {cause}; {remedy}", lambda boxes: boxes @ np.transpose(rows))

    x, y, width, height = np.eye(4)
    yield mixed("be two corners, x1,y1,x2,y2", x, y, width - x, height - y)
    yield mixed("begin with the centre, cx,cy,w,h", x - width / 2, y - height / 2, width, height)
    yield mixed("have a corner in place of the centre", x + width / 2, y + height / 2, width, height)
    yield mixed("have y before x", y, x, height, width)
    yield mixed("have the height before the width", x, y, height, width)
    for cause, side in (("in percent", 100), ("in thousandths", 1000), ("of a picture of 640x640", 640)):
        yield scaled(cause, np.divide(size, side))
    for factor in 2 ** (np.delete(np.arange(-36, 37), 36) / 12):
        about = "x".join(f"{side * factor:.0f}" for side in size)
        yield scaled(f"of another resolution, about {about}", np.full(2, 1 / factor))
    yield Reading("their frames seem to count from 0; count them from 1", first=2)
    for shift in (-1, *(sign * step for step in (2, 3, 5, 8, 12, 18, 25, 35, 50) for sign in (1, -1))):
        off = f"about {abs(shift)} too {'low' if shift > 0 else 'high'}"
        yield Reading(f"their frame numbers seem to be {off}; count frames from 1", first=1 + shift)
    for stride in (2, 3, 4, 5, 6, 8, 10, 12, 15, 25, 30):
        remedy = "number them by the clip's own frames, from 1"
        yield Reading(f"they seem to count {stride} for each frame; {remedy}", stride=1 / stride)
        for first in sorted({1, (stride + 1) // 2, stride}):
            cause = f"they seem to count only one frame in {stride}, as with a stride; {remedy}"
            yield Reading(cause, stride=stride, first=first)
