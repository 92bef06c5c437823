"""What frames are compared with, and what comes of it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import cv2
import numpy as np

from vparse.evidence.foreground.landmarks import IDENTITY, LOST, Landmarks, Pose
from vparse.evidence.foreground.picture import Measured, Picture, is_foreground
from vparse.evidence.foreground.ranges import Ranges
from vparse.evidence.foreground.subspace import Subspace
from vparse.types import Array

GROWTH = 1.15  # of the foreground within a window, from which a frame's own light is measured
RELATED = 0.4  # correlation with the background, below which a frame without landmarks shows another view


@dataclass(frozen=True, eq=False, repr=False)
class Seen:
    """One frame in the scene's view."""

    pose: Pose
    image: Array  # (h, w) grey, registered but under its own light
    measured: Measured

    @cached_property
    def difference(self) -> Array:
        """(h, w) int16: I − B."""
        return cv2.subtract(self.measured.picture.luma, self.measured.background, dtype=cv2.CV_16S)

    @property
    def lost(self) -> bool:
        """Whether the camera points somewhere else, or is covered."""
        if self.pose.seen >= LOST:
            return False
        # Noise and darkness hide corners, and leave the coarse pattern.
        now, before = (
            cv2.blur(each, (5, 5)) - cv2.blur(each, (31, 31))
            for each in (self.image.astype(np.float32), self.measured.background.astype(np.float32))
        )
        return bool(np.vdot(now, before) < RELATED * np.linalg.norm(now) * np.linalg.norm(before))


@dataclass(frozen=True, eq=False, repr=False)
class Reference:
    """The empty view, as it was learned or as it has adapted since."""

    background: Ranges | Subspace
    landmarks: Landmarks
    watched: Array  # (h, w) False where the user asked to ignore the frame
    pose: Pose | None = None  # of a recent frame
    captions: tuple[tuple[slice, slice], ...] = ()  # around lines of text that have appeared, such as a clock

    def see(self, picture: Picture, height: float, last: Pose | None = None) -> Seen:
        """Compare a frame, in which objects are about `height` tall."""
        pose = self.landmarks.locate(picture.luma, last or self.pose)
        steady, visible = pose.register(picture), pose.visible(self.watched)
        measured = self.background.measure(steady, pose.blur, visible, height)
        if steady.levels is not None:
            return Seen(pose, steady.luma, replace(measured, levels=steady.levels * visible, again=None))
        return Seen(pose, steady.luma, self._uncaptioned(measured))

    def see_all(self, pictures: Sequence[Picture], key: int, height: float) -> list[Seen]:
        """The same for consecutive frames. The light and pose of the `key` one serve all that they fit."""
        first = self.see(pictures[key], height)
        seen, count = {key: first}, np.count_nonzero(is_foreground(first.measured.levels))
        # A camera that has just been at rest is taken to stay so, until its foreground says otherwise.
        resting = first.pose.warp is (self.pose.warp if self.pose else None)
        for t in (*range(key + 1, len(pictures)), *range(key - 1, -1, -1)):
            last = seen[t - 1 if t > key else t + 1].pose
            if again := first.measured.again:
                pose = first.pose if resting else self.landmarks.locate(pictures[t].luma, last)
                steady = pose.register(pictures[t])
                measured = self._uncaptioned(again(steady))
                if np.count_nonzero(is_foreground(measured.levels)) <= GROWTH * count + 0.05 * height**2:
                    seen[t] = Seen(pose, steady.luma, measured)
                    continue
            seen[t] = self.see(pictures[t], height, last)
        return [seen[t] for t in range(len(pictures))]

    def _uncaptioned(self, measured: Measured) -> Measured:
        for caption in self.captions:
            _clear_islands(measured.levels, caption)
        return measured


def _clear_islands(levels: Array, box: tuple[slice, slice]) -> None:
    """Remove the foreground that lies wholly in a box: a digit that changes, but nobody who passes."""
    labels: Array = cv2.connectedComponents(is_foreground(levels[box]).view(np.uint8))[1]
    island = np.ones(labels.max() + 1, bool)
    for edge, inner in ((labels[0], box[0].start > 0), (labels[-1], box[0].stop < len(levels))):
        island[edge] &= not inner
    levels[box][island[labels]] = 0


@dataclass(frozen=True, eq=False)
class View:
    """The state of the camera in one window."""

    warps: Array  # (T, 2, 3): from a pixel of the scene to each frame's
    shift: float  # most pixels by which the view is moved; infinite if it is another view
    blur: float  # index into BLURS
    light: float  # percent by which it differs from the scene's

    @classmethod
    def of(cls, frames: Sequence[Seen]) -> "View":
        poses, size = [frame.pose for frame in frames], frames[0].image.shape[::-1]
        return cls(
            np.stack([IDENTITY if pose.warp is None else pose.warp for pose in poses]),
            np.inf if any(frame.lost for frame in frames) else max(pose.shift(size) for pose in poses),
            min(pose.blur for pose in poses),
            max(frame.measured.light for frame in frames),
        )

    @classmethod
    def steady(cls, frames: int) -> "View":
        return cls(np.stack([IDENTITY] * frames), 0.0, 0.0, 0.0)

    def packed(self) -> Array:
        return np.append(self.warps, (self.shift, self.blur, self.light))

    @classmethod
    def unpacked(cls, numbers: Array) -> "View":
        return cls(numbers[:-3].reshape(-1, 2, 3).astype(np.float32), *numbers[-3:].tolist())

    def boxes(self, boxes: Array, index: int) -> Array:
        """Boxes of the scene's view, as they lie in one of the frames."""
        if not self.shift:
            return boxes
        warp = self.warps[index]
        return np.hstack([boxes[:, :2] @ warp[:, :2].T + warp[:, 2], boxes[:, 2:] * np.hypot(*warp[0, :2])])

    def image(self, image: Array, index: int) -> Array:
        """The same for a map of pixels."""
        if not self.shift:
            return image
        return cv2.warpAffine(image, self.warps[index], image.shape[::-1], flags=cv2.INTER_NEAREST)
