"""A recording that comes as many segments, read as one clip."""

import hashlib
import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Any

from vparse.errors import InputError
from vparse.video.clip import Clip, Frame, PastTheEndError, UnreadableClip
from vparse.video.extent import check_proportions
from vparse.video.images import Form, Size
from vparse.video.listing import natural_key

CLOCK_SLACK = 2.0  # seconds by which two segments' stated times, in whole seconds, may be off


class JoinedClip(Clip):
    """Numbers and times run on from one segment to the next. It has the name and source of the first."""

    def __init__(self, parts: Sequence[Clip]) -> None:
        super().__init__(parts[0].name, parts[0].source)
        self._parts = parts
        self._firsts: dict[int, tuple[Clip, float]] = {}  # each segment and its time, by its first frame
        self.repeatable = all(part.repeatable for part in parts)

    @cached_property
    def _readable(self) -> dict[Clip, bool]:
        """The segments that open, and whether the one before was left out."""
        found: dict[Clip, bool] = {}
        faults: list[InputError] = []
        gap = False
        for part in self._parts:
            try:
                _ = part.size
            except InputError as error:
                if isinstance(part, UnreadableClip):  # a slip in the command, and no fault of the recorder's
                    raise
                faults.append(error)
                gap = True
            else:
                found[part], gap = gap, False
        if not found:
            raise faults[0]
        for part in found:
            check_proportions(part, next(iter(found)).size, "the first segment")
        for fault in faults:
            self._warn(f"a segment is left out, and its frames are not counted: {fault}")
        return found

    @property
    def size(self) -> Size:
        return next(iter(self._readable)).size

    @property
    def _stated_rate(self) -> float | None:
        return next(iter(self._readable)).rate

    @property
    def recipe(self) -> dict[str, Any]:
        return super().recipe | {"join": [part.source for part in self._parts]}

    @property
    def count(self) -> int | None:
        return self.length or sum(part.count or 0 for part in self._parts) or None

    def time_of_day(self, number: int, time: float | None) -> datetime | None:
        """By each segment's own time, if it has one and the user gave none."""
        first = max((each for each in self._firsts if each <= number), default=None)
        if self.began or first is None or time is None:
            return super().time_of_day(number, time)
        part, offset = self._firsts[first]
        own = part.time_of_day(number - first + 1, time - ((first - 1) / self.fps if self.fps else offset))
        return own or next(iter(self._readable)).time_of_day(number, time)

    def _content_hash(self) -> str | None:
        hashes = [part.fingerprint() for part in self._parts]
        return None if None in hashes else hashlib.sha256(repr(hashes).encode()).hexdigest()[:32]

    def _read(self, first: int, last: int | None, form: Form) -> Iterator[Frame]:
        count, before = 0, None
        offset: float | None = 0.0
        for part, gap in self._readable.items():
            if before is not None:
                gap = gap or _paused(before, part)
                offset = None if offset is None or before.duration is None else offset + _stride(before, part)
            self._firsts[count + 1] = part, offset or 0.0
            for frame in _frames(part, max(1, first - count), last and last - count, form):
                time = None if offset is None or frame.time is None else offset + frame.time
                resumed = frame.resumed or (gap and frame.number == 1 and count > 0)
                yield replace(frame, number=count + frame.number, time=time, resumed=resumed)
                if count + frame.number == last:
                    return
            count, before = count + (part.length or 0), part
        self.length = count


def in_order(parts: Sequence[Clip]) -> Sequence[Clip]:
    """Segments by the times that they state, and otherwise by name. Those in memory stay as given."""
    if not all(part.source for part in parts):
        return parts
    by_name = sorted(parts, key=lambda part: _order(Path(part.source or "")))
    times, time, untimed = {}, -math.inf, []
    for part in by_name:
        with suppress(InputError):  # one that does not open is left out later
            if part.stated_began:
                time = part.stated_began.timestamp()
            else:
                untimed.append(part)
        times[part] = time
    by_time = sorted(by_name, key=times.__getitem__)
    if untimed and by_time != by_name:
        raise InputError(
            f"cannot join {untimed[0].source}: it states no time, and the other segments' names are not in "
            "the order of their times; leave it out, or rename them in order"
        )
    return by_time


def _order(path: Path) -> list[object]:
    return [natural_key(name) for name in (*path.parent.parts, f"{path.stem} {path.suffix}")]


def _frames(part: Clip, first: int, last: int | None, form: Form) -> Iterator[Frame]:
    if part.length is None or first <= part.length:
        with suppress(PastTheEndError):
            yield from part.frames(first, last, size=form.size, colour=form.colour, chroma=form.chroma)


def _paused(before: Clip, after: Clip) -> bool:
    """Whether the times that two segments state leave a pause between them."""
    if not (before.stated_began and after.stated_began and before.duration and after.rate):
        return False
    # Either segment may lie between the two times, as some recorders state when they closed the file.
    longer = max(before.duration, (after.count or 0) / after.rate)
    return (after.stated_began - before.stated_began).total_seconds() > longer + CLOCK_SLACK


def _stride(before: Clip, after: Clip) -> float:
    """Seconds from one segment's start to the next. If their clock runs on, it tells of a pause between."""
    on_the_clock = 0.0 if before.start is None or after.start is None else after.start - before.start
    return max(before.duration or 0.0, on_the_clock)
