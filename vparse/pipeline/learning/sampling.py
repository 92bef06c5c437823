"""A bounded sample of the training footage, less what the user ignores, and where things travel in it."""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from typing import TypeVar

import cv2
import numpy as np

from vparse.errors import InputError
from vparse.io.video.clip import Clip, Size, Span
from vparse.io.video.pictures import Region, covered, read_regions
from vparse.model.settings import Settings
from vparse.pipeline.intake import Intake
from vparse.scoring.sequences import batches, spread
from vparse.types import Array, Progress
from vparse.vision.frames import USUAL_RATE, Picture, Snippet, WorkingFrame, above, cut, deviation, screened
from vparse.vision.geometry import SMALLEST
from vparse.vision.proposals.object_size import follow_points
from vparse.vision.settings import ForegroundSettings

log = logging.getLogger("vparse")


def ignored_pixels(regions: Iterable[Region], size: tuple[int, int]) -> Array:
    """The union of the regions, (height, width), in pixels of the input."""
    boxes, masks = read_regions(regions, "ignore")
    ignored = covered(boxes, size, "ignore")
    for name, mask in masks.items():
        if mask.shape[::-1] != size:
            drawn = f"{mask.shape[1]}x{mask.shape[0]}"
            raise InputError(f"the mask {name} is {drawn}; draw it at the clips' {size[0]}x{size[1]}")
        ignored |= mask
    return ignored


def watched_pixels(ignored: Array, size: tuple[int, int]) -> Array:
    """At the working `size`, the pixels to which no ignored one contributes."""
    watched = cv2.resize(ignored.astype(np.float32), size, interpolation=cv2.INTER_AREA) == 0
    if not watched.any():
        raise InputError(
            "the whole frame is ignored; a mask must be black wherever the frame is to be watched"
        )
    return watched


# A bounded sample of the training footage, at the scale at which it will be parsed.

RUN_FRAMES = 200  # footage is kept or dropped in runs this long, so that tracks and medians have room
STRETCH_STEPS, STEP_SECONDS = 20, 0.1  # of a `Stretch`
MIN_RUNS = 8  # large frames get shorter runs, so that the sample still spreads over the footage

Stretch = list[Picture]  # a frame, and those of the next two seconds
T = TypeVar("T")


@dataclass(frozen=True)
class Run:
    """Consecutive frames of one clip."""

    clip: int
    rate: float | None  # of that clip
    frames: list[WorkingFrame]

    def resized(self, size: Size) -> "Run":
        return replace(self, frames=[frame.resized(size) for frame in self.frames])


@dataclass(frozen=True, eq=False, repr=False)
class Sample:
    """Runs of the training clips at one scale, in the forms from which the video stages learn."""

    runs: list[Run]
    watched: Array  # (h, w)
    settings: Settings

    @cached_property
    def screened(self) -> list[Run]:
        """The runs, in which only the frames that are to be parsed have a picture."""
        contrast = self.settings.foreground.contrast
        return [replace(run, frames=list(screened(run.frames, self.watched, contrast))) for run in self.runs]

    @cached_property
    def beginnings(self) -> list[tuple[WorkingFrame, Stretch]]:
        """Each such frame, with the stretch that it begins."""
        stretches = []
        for run in self.screened:
            frames = [frame for frame in run.frames if frame.picture]
            pictures = [frame.picture for frame in frames if frame.picture]
            step = max(1, round(STEP_SECONDS * (run.rate or USUAL_RATE)))
            for n, frame in enumerate(frames):
                # Near the end of a run, a stretch goes back in time.
                numbers = range(n, len(frames), step) if 2 * n < len(frames) else range(n, -1, -step)
                stretches.append((frame, [pictures[k] for k in numbers[: STRETCH_STEPS + 1]]))
        return stretches

    @cached_property
    def stretches(self) -> list[Stretch]:
        """Some that begin all over the sample."""
        return self.chosen([stretch for _, stretch in self.beginnings], 5)

    def snippets(self, clip: int | None = None) -> list[Snippet]:
        """Those with pictures, of one clip or of all."""
        runs = (run for run in self.screened if clip in (None, run.clip))
        cuts = (cut(run.frames, self.settings.window, self.runs[0].rate) for run in runs)
        return [snippet for snippet in chain(*cuts) if snippet.pictures]

    def chosen(self, items: Sequence[T], shift: int = 1) -> list[T]:
        """`foreground.frames` of the items, evenly spaced. Each step of the seed shifts them by so many."""
        count = self.settings.foreground.frames
        return spread(items[shift * self.settings.seed % max(1, len(items) // count) :], count)


def sample_runs(
    clips: Sequence[Clip], span: Span, size: Size, intake: Intake, settings: Settings, progress: Progress
) -> list[Run]:
    """Read the clips once. Whenever the sample outgrows its budget, every other run is dropped."""
    window = settings.window.frames
    depth = 1.2 + 3 * intake.colour + ("segment" in intake.functions)  # bytes a pixel
    depth += 3 * any(map(intake.keeps_originals, clips)) * np.prod(clips[0].size) / np.prod(size)
    most = max(MIN_RUNS * window, int(settings.learning.megapixels * 1e6 / (np.prod(size) * depth)))
    length = max(1, min(RUN_FRAMES, most // MIN_RUNS) // window) * window
    kept: list[Run] = []
    every, seen = 1, 0
    stage = f"reading clips at {size[0]}x{size[1]}"
    for index, clip in enumerate(clips):
        progress(stage, index, len(clips))
        for frames in batches(intake.frames(clip, span, size), length):
            if seen % every == 0:
                kept.append(Run(index, clip.rate, frames))
            if sum(len(run.frames) for run in kept) > most:
                kept, every = kept[::2], 2 * every
            seen += 1
        progress(stage, index + 1, len(clips))
    if not any(frame.picture for run in kept for frame in run.frames):
        raise InputError("every frame of the training clips is damaged; give clips that can be read")
    joined = kept[:1]
    for run in kept[1:]:
        if run.clip == joined[-1].clip and run.frames[0].number == joined[-1].frames[-1].number + 1:
            joined[-1].frames.extend(run.frames)
        else:
            joined.append(run)
    return joined


# Where things travel, judged without a background: a check on what the foreground sees, and on masks.

STRETCHES = 20  # that are looked at
MIN_CHANGE = 2.0  # grey levels by which a blurred frame changes where something moves
MIN_TRAFFIC = 20  # points that travel; fewer may be the tracker's slips
MAX_HIDDEN = 2 / 3  # of them, that a mask hides without a warning


def traffic(stretches: Sequence[Sequence[Picture]]) -> tuple[Array, Array]:
    """The rows and the columns at which points set out that travel."""
    places = [np.zeros((0, 2))]
    for stretch in spread(stretches, STRETCHES):
        images = [cv2.GaussianBlur(picture.luma, (0, 0), 1) for picture in stretch]
        change = cv2.absdiff(images[0], images[min(2, len(images) - 1)])
        moved = above(change, max(MIN_CHANGE, ForegroundSettings.noise * deviation(change)))
        starts, distances = follow_points(images, moved)
        places.append(starts[distances > SMALLEST])
    columns, rows = np.vstack(places).astype(int).T
    return rows, columns


def warn_if_hidden(stretches: Sequence[Sequence[Picture]], watched: Array) -> None:
    """Say so if most of what travels is ignored, as when a mask is drawn the other way round."""
    if watched.all() or len(seen := watched[traffic(stretches)]) < MIN_TRAFFIC:
        return
    if (hidden := 1 - seen.mean()) > MAX_HIDDEN:
        log.warning(
            "--ignore hides most of the traffic: %.0f%% of what travels. White in its mask is ignored. If "
            "white marks what is to be watched, invert the mask, or give it to detect as --zone",
            100 * hidden,
        )
