"""A detector's boxes for the training sample."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from vparse.evidence.background.base import Background
from vparse.evidence.background.given import GivenForeground
from vparse.evidence.background.registration import IDENTITY
from vparse.evidence.frames import WorkingFrame
from vparse.evidence.proposals.box_size import Boxed
from vparse.evidence.proposals.given import in_view
from vparse.evidence.proposals.object_size import measure_travel
from vparse.evidence.screening import screened
from vparse.evidence.settings import WindowSettings
from vparse.evidence.snippets import cut
from vparse.learning.sampling import Run, stretches_at
from vparse.scene.box_check import checked
from vparse.scene.detecting import Detecting, due
from vparse.scoring.sequences import spread
from vparse.types import Progress
from vparse.video import Clip

MAX_FRAMES = 120  # with boxes, from which the proposals learn


@dataclass(frozen=True, eq=False)
class SampleDetector:
    """Runs the detector on a sample, and remembers what it found for the next, which has another scale."""

    detector: Detecting | None
    clips: Sequence[Clip]
    window: WindowSettings
    progress: Progress
    # By clip and frame number.
    _found: dict[tuple[int, int], WorkingFrame] = field(default_factory=dict, init=False)

    def __call__(
        self, runs: Sequence[Run], background: Background | GivenForeground, most: int | None = None
    ) -> list[Run]:
        """The runs with boxes for each window that has foreground, or for `most` of them."""
        if not self.detector:
            return list(runs)
        keys = [
            (run.clip, frame.number)
            for run in runs
            for frame, is_due in due(screened(run.frames, background.watched), background, self.window)
            if is_due
        ]
        wanted = set(spread(keys, most or len(keys))) - set(self._found)
        total = len(self._found) + len(wanted)
        for run in runs:
            marked = ((frame, True) for frame in run.frames if (run.clip, frame.number) in wanted)
            for frame in self.detector.run(marked, self.clips[run.clip]):
                self._found[run.clip, frame.number] = frame.boxes_only()
                self.progress("running the detector", len(self._found), total)
        return [replace(run, frames=[self._boxed(run.clip, each) for each in run.frames]) for run in runs]

    def _boxed(self, clip: int, frame: WorkingFrame) -> WorkingFrame:
        found = self._found.get((clip, frame.number))
        return replace(frame, boxes=found.boxes, labels=found.labels) if found else frame


def check_boxes(
    runs: Sequence[Run],
    clips: Sequence[Clip],
    background: Background | GivenForeground,
    window: WindowSettings,
) -> None:
    """Refuse the boxes of any clip, if they miss its foreground."""
    for index, clip in enumerate(clips):
        sampled = (screened(run.frames, background.watched) for run in runs if run.clip == index)
        snippets = (snippet for frames in sampled for snippet in cut(frames, window, None))
        deque(checked(snippets, clip, background), maxlen=0)


def boxed_frames(runs: Sequence[Run], background: Background | GivenForeground) -> list[Boxed]:
    """Some of the frames that have boxes, with their foreground."""
    stretches = stretches_at(runs, background.watched)
    boxed = [each for each in stretches if each[0].boxes is not None and len(each[0].boxes)]
    found = []
    for frame, stretch in spread(boxed, MAX_FRAMES):
        travel = measure_travel(stretch, background)
        warp = background.subtract(stretch[0]).registration.warp
        boxes, confidences = in_view(frame, IDENTITY if warp is None else warp, travel.mask.shape[::-1])[:2]
        found.append(Boxed(stretch[0], travel, boxes, confidences))
    return found
