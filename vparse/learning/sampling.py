"""A bounded sample of the training footage, at the scale at which it will be parsed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np

from vparse.errors import InputError
from vparse.evidence.snippets import Snippet, cut
from vparse.scoring.settings import Settings
from vparse.sequences import batches
from vparse.types import Array, Progress
from vparse.video import Clip
from vparse.video.extent import Span
from vparse.video.images import Size

RUN_FRAMES = 200  # footage is kept or dropped in runs this long, so that tracks and medians have room
FEWEST_RUNS = 8  # large frames get shorter runs, so that the sample still spreads over the footage


@dataclass(frozen=True)
class Run:
    """Consecutive snippets of one clip."""

    clip: int
    snippets: list[Snippet]


def sample_runs(
    clips: Sequence[Clip], span: Span, size: Size, colour: bool, settings: Settings, progress: Progress
) -> list[Run]:
    """Read the clips once. Whenever the sample outgrows its budget, every other run is dropped."""
    window = settings.window
    weight = size[0] * size[1] * (window.frames * (4 if colour else 1) + 1)
    most = max(FEWEST_RUNS, int(settings.learning.megapixels * 1e6 / weight))
    length = max(1, min(RUN_FRAMES // window.step, most // FEWEST_RUNS))
    kept: list[Run] = []
    every, seen = 1, 0
    for index, clip in enumerate(clips):
        progress(stage := f"reading clips at {size[0]}x{size[1]}", index, len(clips))
        frames = clip.frames(*span, size=size, colour=colour)
        for snippets in batches(cut(frames, window, clips[0].rate), length):
            if seen % every == 0:
                kept.append(Run(index, snippets))
            if sum(len(run.snippets) for run in kept) > most:
                kept, every = kept[::2], 2 * every
            seen += 1
        progress(stage, index + 1, len(clips))
    if not kept:
        raise InputError("every frame of the training clips is damaged; give clips that can be read")
    return kept


def shrunk(runs: Sequence[Run], size: Size) -> list[Run]:
    """The same sample at a smaller size, for frames that cannot be read again."""

    def resize(images: Array) -> Array:
        return np.stack([cv2.resize(image, size, interpolation=cv2.INTER_AREA) for image in images])

    def shrink(snippet: Snippet) -> Snippet:
        colour = None if snippet.colour is None else resize(snippet.colour)
        return replace(
            snippet, images=resize(snippet.images), before=resize(snippet.before[None])[0], colour=colour
        )

    return [Run(run.clip, [shrink(snippet) for snippet in run.snippets]) for run in runs]
