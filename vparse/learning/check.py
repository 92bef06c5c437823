"""`fit` checks itself: do the parses explain what moves, and what do they look like?"""

import logging
from collections.abc import Sequence

import cv2
import numpy as np

from vparse.drawing.preview import contact_sheet, parsed_frame
from vparse.evidence.background.registration import Registration
from vparse.evidence.boxes import region
from vparse.evidence.objects import Objects
from vparse.evidence.proposals.given import GIVEN
from vparse.evidence.snippets import Snippet
from vparse.evidence.window import Window
from vparse.scene.contents import Check
from vparse.sequences import spread
from vparse.types import Array

log = logging.getLogger("vparse")

PREVIEWS = 6  # frames that are drawn
MIN_EXPLAINED = 0.6  # the share of the moving foreground below which `fit` warns
MAX_OBJECTS = 8.0  # on one segment; more are more likely its parts than a crowd
MIN_GIVEN = 0.3  # of the objects, that the user's detector gave; boxes of other footage hit some by chance


def check_fit(snippets: Sequence[Snippet], windows: Sequence[Window], objects: Sequence[Objects]) -> Check:
    """Measure and draw the training parses, and warn if they cannot be trusted."""
    parses = list(zip(snippets, windows, objects, strict=True))
    explained, moving, pieces = np.sum([_measure(window, found) for _, window, found in parses], axis=0)
    share = float(explained / max(moving, 1))
    remedy = (
        "Look at --preview. If the boxes do not fit the objects, give their height with --size; if the "
        "foreground is not theirs, mask it with --ignore"
    )
    if share < MIN_EXPLAINED:
        log.warning("the parses explain only %.0f%% of the moving foreground. %s", 100 * share, remedy)
    elif (count := pieces / explained) > MAX_OBJECTS:
        log.warning("a piece of foreground is parsed as %.0f objects, on average. %s", count, remedy)
    marks = [each[GIVEN] for each in objects if GIVEN in each.columns]
    if marks and (given := np.concatenate(marks).mean()) < MIN_GIVEN:
        log.warning(
            "only %.0f%% of the training objects are boxes of your detector. Check that these are left, top, "
            "width and height in pixels of the same footage, and look at --preview",
            100 * given,
        )
    shown = spread([parse for parse in parses if len(parse[2])] or parses, PREVIEWS)
    return Check(share, contact_sheet([_drawn(*parse) for parse in shown]))


def _measure(window: Window, objects: Objects) -> tuple[int, int, int]:
    """The moving pixels that objects hold, all of them, and the former times their segment's objects."""
    foreground, middle = window.foreground, len(window.numbers) // 2
    labels = np.asarray(cv2.connectedComponents(foreground[middle].view(np.uint8))[1], np.int64)
    moving = foreground[middle] & ~foreground.all(axis=0) if middle else foreground[middle]
    held, sharers = np.zeros_like(moving), np.zeros(labels.max() + 1, int)
    for box in objects.boxes[:, middle]:
        held[region(box, 0.05)] = True
        votes = np.bincount(labels[region(box)].ravel(), minlength=2)
        if votes[1:].any():
            sharers[1 + votes[1:].argmax()] += 1
    return int((moving & held).sum()), int(moving.sum()), int(sharers[labels[moving & held]].sum())


def _drawn(snippet: Snippet, window: Window, objects: Objects) -> Array:
    middle = len(window.numbers) // 2
    image = snippet.pictures[middle].rgb()
    image = Registration(window.view.warps[middle]).undo(image) if window.view else image
    return parsed_frame(
        image, window.foreground[middle], objects.boxes[:, middle], f"frame {window.numbers[middle]}"
    )
