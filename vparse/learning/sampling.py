"""A bounded sample of the training footage, at the scale at which it will be parsed."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from vparse.errors import InputError
from vparse.evidence.frames import USUAL_RATE, WorkingFrame
from vparse.evidence.picture import Picture
from vparse.evidence.screening import screened
from vparse.graph.settings import Settings
from vparse.scene.intake import Intake
from vparse.scoring.sequences import batches
from vparse.types import Array, Progress
from vparse.video import Clip
from vparse.video.extent import Span
from vparse.video.images import Size

RUN_FRAMES = 200  # footage is kept or dropped in runs this long, so that tracks and medians have room
STRETCH_STEPS, STEP_SECONDS = 20, 0.1  # of a `Stretch`
MIN_RUNS = 8  # large frames get shorter runs, so that the sample still spreads over the footage

Stretch = list[Picture]  # a frame, and those of the next two seconds


@dataclass(frozen=True)
class Run:
    """Consecutive frames of one clip."""

    clip: int
    rate: float | None  # of that clip
    frames: list[WorkingFrame]

    def resized(self, size: Size) -> "Run":
        return Run(self.clip, self.rate, [frame.resized(size) for frame in self.frames])


def stretches_at(runs: Sequence[Run], watched: Array) -> list[tuple[WorkingFrame, Stretch]]:
    """Each frame of the sample that is to be parsed, with the stretch that it begins."""
    found = []
    for run in runs:
        frames = [frame for frame in screened(run.frames, watched) if frame.picture]
        pictures = [frame.picture for frame in frames if frame.picture]
        step = max(1, round(STEP_SECONDS * (run.rate or USUAL_RATE)))
        for n, frame in enumerate(frames):
            # Near the end of a run, a stretch goes back in time.
            numbers = range(n, len(frames), step) if 2 * n < len(frames) else range(n, -1, -step)
            found.append((frame, [pictures[each] for each in numbers[: STRETCH_STEPS + 1]]))
    return found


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
