"""Warning when the camera has moved, or the light has changed at once."""

import logging
from collections.abc import Iterable, Iterator

import numpy as np

from vparse.scoring.parsed import Parsed

log = logging.getLogger("vparse")

SUDDEN = 12.0  # grey levels from one frame to the next; clouds and dusk are far slower
MOVED = 1.5  # working pixels; the background absorbs a smaller shake
MOST_WARNINGS = 3  # of each kind, for one clip


def watch(name: str, parses: Iterable[Parsed]) -> Iterator[Parsed]:
    """Pass a clip's parses on."""
    light, away, flashes, moves = None, False, 0, 0
    for parsed in parses:
        *lights, shift = parsed.view.tolist()
        jumps = np.abs(np.diff([lights[0] if light is None else light, *lights]))
        if jumps.max() > SUDDEN and (flashes := flashes + 1) <= MOST_WARNINGS:
            frame = parsed.numbers[jumps.argmax()]
            log.warning(
                "%s: the light changes suddenly at frame %d; scores near it may be too high", name, frame
            )
        if shift > MOVED and not away and (moves := moves + 1) <= MOST_WARNINGS:
            log.warning(
                "%s: at frame %d the view is not that of the training clips. If the camera has moved, "
                "the scores are void: fit a scene on the new view",
                name,
                parsed.numbers[0],
            )
        light, away = lights[-1], shift > MOVED
        yield parsed
