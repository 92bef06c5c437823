"""Windows of objects from a tracker's boxes alone, in the place of a camera's parses."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import astuple, dataclass

import numpy as np

from vparse.errors import InputError
from vparse.io.box_formats import Boxes
from vparse.io.video.clip import Clip, PastTheEndError, Size, Span
from vparse.io.video.finding import TrackClip
from vparse.model.graph import parents_of
from vparse.model.kinds import Readout, TrackReadout
from vparse.model.model import Model
from vparse.scoring.parsed import Parsed
from vparse.scoring.tracking import Linking
from vparse.types import Array
from vparse.vision.geometry import Perspective, centred
from vparse.vision.objects import Objects
from vparse.vision.proposals.object_size import MAX_SEGMENTS, learn_perspective
from vparse.vision.settings import WindowSettings
from vparse.vision.table import LABEL, TRACK, encoded

FRAMES = WindowSettings.frames  # of a window, as on video
VELOCITY_SECONDS = 0.5  # on either side of a frame in the fit of its velocity, as a tracker's boxes jitter
MAX_GAP_SECONDS = 1.0  # in a track, across which its boxes are interpolated


def refuse_with_tracks(**options: object) -> None:
    """Refuse those of some options of video that are given."""
    for name, value in options.items():
        if value:
            raise InputError(f"--{name} is for video, and --tracks reads none; drop one of the two")


def for_tracks(model: Model) -> Model:
    """The model without what needs pixels. A tracker gives the switch, the location l and the links."""
    given = {name for name, node in model.nodes.items() if node.kind == "switch"} | {"l"}
    kept = {
        term.name
        for node in model.nodes.values()
        for term in node.terms
        if isinstance(term, Readout | TrackReadout) and given.issuperset(parents_of(term, model.nodes, node))
    }
    kept |= {
        step.name for step in model.steps if given.issuperset(step.parents) and type(step) is not Linking
    }
    model = model.without(*(set(model.parts) - kept))
    model.nodes = {name: node for name, node in model.nodes.items() if node.terms or name in given}
    model.functions = {}
    return model


@dataclass(frozen=True)
class TrackView:
    """What is learned of a camera's view from its tracks. Lengths are the boxes' own pixels."""

    perspective: Perspective
    size: Size

    @classmethod
    def of(cls, clips: Sequence[Clip]) -> "TrackView":
        boxes = _centred(np.vstack([_boxes(clip).rows for clip in clips]))
        boxes = boxes[:: len(boxes) // MAX_SEGMENTS + 1]
        width, height = np.max([clip.size for clip in clips], axis=0).tolist()
        return cls(learn_perspective(boxes, np.ones(len(boxes))), (width, height))

    def packed(self) -> dict[str, Array]:
        return {"view": np.array([*self.size, *astuple(self.perspective)])}

    @classmethod
    def unpacked(cls, arrays: Mapping[str, Array]) -> "TrackView":
        width, height, *line = arrays["view"].tolist()
        if not (perspective := Perspective(*line)).plausible((height, width)):
            raise ValueError("the perspective is out of range")
        return cls(perspective, (int(width), int(height)))

    def windows(self, clip: Clip, span: Span, rate: float) -> Iterator[Parsed]:
        """A clip's windows. `rate` is that of the training clips, in whose frames speeds are measured."""
        boxes, fps = _boxes(clip), clip.rate or rate
        clip.frames(*span)  # which refuses what is no range
        first, last = span[0], min(span[1] or boxes.last, boxes.last)
        if first > last:
            raise PastTheEndError(f"{clip.source} has only {last} frames, so no range can begin at {first}")
        # A window must not hold two pieces of one track, as they would share an id.
        gap = max(round(MAX_GAP_SECONDS * fps) + 1, FRAMES - 1)
        coming = sorted(_pieces(boxes, gap), key=lambda piece: -boxes.frames[piece[0]])
        blank = {name: rows[:0] for name, rows in _rows(boxes.where(coming[0]), first, fps).items()}
        present: list[dict[str, Array]] = []  # the tracks in view, which alone take memory beyond their boxes
        for start in range(first, last + 1, FRAMES):
            while coming and boxes.frames[coming[-1][0]] < start + FRAMES:
                present.append(_rows(boxes.where(coming.pop()), first, fps))
            present = sorted((t for t in present if t["start"][-1] >= start), key=lambda t: t[TRACK][0])
            rows = [(blank, 0), *((track, (start - track["start"][0]) // FRAMES) for track in present)]
            table = {name: np.concatenate([track[name][n : n + 1] for track, n in rows]) for name in blank}
            table["velocity"] = table["own_velocity"] = table["velocity"] * np.float32(fps / rate)
            numbers, extents, _ = start + np.arange(FRAMES), table.pop("extents"), table.pop("start")
            owned = np.column_stack([numbers, (numbers - 1) / fps, 0 * numbers])[numbers <= last]
            objects = Objects(table, self.perspective, clip.size, prototypes=1)
            yield Parsed(objects, numbers, np.arange(FRAMES) * rate / fps, owned, extents=extents, rate=rate)


def _boxes(clip: Clip) -> Boxes:
    if not isinstance(clip, TrackClip):
        raise InputError(
            "the scene was fitted on tracks, and cannot see pictures; give tracks, with --tracks"
        )
    return clip.boxes


def _centred(rows: Array) -> Array:
    """At least a pixel wide and tall."""
    return np.maximum(centred(rows), (-np.inf, -np.inf, 1, 1))


def _pieces(boxes: Boxes, gap: int) -> list[Array]:
    """The rows of each track, cut wherever two of its boxes are over `gap` frames apart."""
    order = np.lexsort((boxes.frames, boxes.ids))
    cuts = (np.diff(boxes.ids[order]) != 0) | (np.diff(boxes.frames[order]) > gap)
    return np.split(order, np.flatnonzero(cuts) + 1)


def _rows(track: Boxes, first: int, fps: float) -> dict[str, Array]:
    """The columns of one track, with a row for each window that has it. Windows begin at frame `first`."""
    frames = np.arange(track.frames[0], track.frames[-1] + 1)
    boxes = np.column_stack([np.interp(frames, track.frames, side) for side in _centred(track.rows).T])
    starts = np.arange(frames[0] - (frames[0] - first) % FRAMES, frames[-1] + 1, FRAMES)
    places = starts[:, None] + np.arange(FRAMES) - frames[0]
    nearest = places.clip(0, len(frames) - 1)
    seen, middle = boxes[nearest].astype(np.float32), nearest[:, FRAMES // 2]
    return {
        "start": starts,
        "extents": np.where((places == nearest)[..., None], seen, np.nan),
        "tubes": seen[..., [0, 1, 3]],
        "widths": seen[..., 2],
        "velocity": _slopes(boxes[:, :2], middle, max(1, round(VELOCITY_SECONDS * fps))).astype(np.float32),
        "prototype": np.zeros(len(starts), np.int8),
        TRACK: np.full(len(starts), track.ids[0]),
        LABEL: encoded(track.labels[track.frames.searchsorted(frames[middle])]),
    }


def _slopes(values: Array, at: Array, reach: int) -> Array:
    """The slope of the least-squares line through the values (n, 2) within `reach` of each index `at`."""
    low, high = np.maximum(at - reach, 0), np.minimum(at + reach + 1, len(values))
    # Running sums of v and of t · v give every fit at once: slope = Σ (t − mean t) v / Σ (t − mean t)².
    sums = np.cumsum(np.pad([values, np.arange(len(values))[:, None] * values], ((0, 0), (1, 0), (0, 0))), 1)
    total, moment = sums[:, high] - sums[:, low]
    count = (high - low)[:, None]
    return (moment - total * (low + high - 1)[:, None] / 2) / np.maximum(count * (count**2 - 1) / 12, 0.5)
