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
from vparse.evidence.window import Window
from vparse.learning.training import Footage
from vparse.scene.contents import Check, Suspect
from vparse.scoring.normal import Normal
from vparse.scoring.sequences import spread
from vparse.types import Array

log = logging.getLogger("vparse")

PREVIEWS = 6  # frames that are drawn
MIN_EXPLAINED = 0.6  # the share of the moving foreground below which `fit` warns
MAX_OBJECTS = 8.0  # on one segment; more are more likely its parts than a crowd
MIN_GIVEN = 0.3  # of the objects, that the user's detector gave; boxes of other footage hit some by chance


def check_fit(footage: Footage, normal: Normal, suspects: Sequence[Array], empty: bool) -> Check:
    """Measure and draw the training parses, and warn if they cannot be trusted. `suspects` are pictures."""
    objects = [parsed.objects for parsed in normal.parses]
    shown = spread([n for n, each in enumerate(objects) if len(each)] or range(len(objects)), PREVIEWS)
    preview = contact_sheet([*suspects, *(preview_frame(footage, normal, n) for n in shown)])
    if empty:
        return Check(1.0, preview)
    explained, moving, pieces = np.sum([*map(_measure, footage.windows, objects)], axis=0)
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
    return Check(share, preview)


def _measure(window: Window, objects: Objects) -> tuple[int, int, int]:
    """The moving pixels that objects hold, all of them, and the former times their segment's objects."""
    foreground, middle = window.foreground, len(window.numbers) // 2
    labels = np.asarray(cv2.connectedComponents(foreground[middle].view(np.uint8))[1], np.int64)
    moving = foreground[middle] & ~foreground.all(axis=0) if middle else foreground[middle]
    held, sharers = np.zeros_like(moving), np.zeros(labels.max() + 1, int)
    for box in objects.footprints[:, middle]:
        held[region(box, 0.05)] = True
        votes = np.bincount(labels[region(box)].ravel(), minlength=2)
        if votes[1:].any():
            sharers[1 + votes[1:].argmax()] += 1
    return int((moving & held).sum()), int(moving.sum()), int(sharers[labels[moving & held]].sum())


def preview_frame(
    footage: Footage, normal: Normal, n: int, suspect: Suspect | None = None, row: int | None = None
) -> Array:
    """The middle frame of window `n` with its parse, in which the object `row` is that of a suspect."""
    window, middle = footage.windows[n], len(footage.windows[n].numbers) // 2
    image = footage.snippets[n].pictures[middle].rgb()
    image = Registration(window.view.warps[middle]).undo(image) if window.view else image
    label = f"frame {window.middle}"
    if suspect:
        label = f"set aside: {suspect.clip} {suspect.first}-{suspect.last}"
    boxes = normal.parses[n].objects.boxes[:, middle]
    return parsed_frame(image, window.foreground[middle], boxes, label, row)
