"""What every background does: it registers frames to the scene's view, and compares them with it."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from vparse.evidence.background.foreground import Foreground, Subtraction
from vparse.evidence.background.registration import Landmarks, Registration
from vparse.evidence.frames import WorkingFrame
from vparse.evidence.perspective import Perspective
from vparse.evidence.picture import Picture
from vparse.evidence.settings import ForegroundSettings
from vparse.evidence.snippets import Snippet
from vparse.types import Array

Pair = tuple[Picture, Picture]  # a frame, and one a moment later

MAX_GROWTH = 1.15  # of the foreground within a window; past it, the middle frame's light no longer fits


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Background(ABC):
    """The empty view, as `fit` learned it or as it has adapted since."""

    settings: ForegroundSettings
    landmarks: Landmarks
    watched: Array  # (h, w) False where the user asked to ignore the frame
    height: float  # pixels: that of a typical object
    registration: Registration | None = None  # of a recent frame

    @classmethod
    @abstractmethod
    def fit(cls, pairs: Sequence[Pair], watched: Array, height: float, settings: ForegroundSettings) -> Self:
        """Learn the view from frames in which objects are about `height` pixels tall."""

    def refined(
        self, pictures: Sequence[Picture], perspective: Perspective, objects: Sequence[Array] = ()
    ) -> Self:
        """Having learned what more these frames teach, now that the objects' size or boxes are known."""
        return replace(self, height=perspective.typical)

    @abstractmethod
    def arrays(self) -> dict[str, Array]:
        """What was learned beside the fields above, for the scene file."""

    @classmethod
    @abstractmethod
    def restore(cls, arrays: Mapping[str, Array], **fields: Any) -> Self:
        """The inverse of `arrays`. Raises KeyError or ValueError for arrays that do not fit together."""

    @property
    @abstractmethod
    def luma(self) -> Array:
        """(h, w) uint8: the empty view."""

    @abstractmethod
    def compare(self, picture: Picture, registration: Registration, like: Subtraction | None) -> Subtraction:
        """A registered frame against the view. It may be taken to have the light of the frame `like`."""

    def adapt(
        self, frames: Iterable[WorkingFrame], perspective: Perspective, rate: float, start: Any = None
    ) -> Iterator[WorkingFrame]:
        """Hand each frame of a clip the background that belongs to it, going on from `start` if given."""
        return iter(frames)

    def is_at(self, registration: Registration) -> bool:
        """Whether the camera has not moved since the background last saw it."""
        return registration.warp is (self.registration and self.registration.warp)

    def subtract(self, picture: Picture, last: Registration | None = None) -> Subtraction:
        """Register one frame, and compare it."""
        registration = self.landmarks.locate(picture.luma, last or self.registration)
        return self.compare(registration.register(picture), registration, None)

    def apply(self, snippet: Snippet) -> Foreground:
        """The foreground of a window. The middle frame's light and registration serve all that they fit."""
        current: Background = snippet.frames[0].background or self
        pictures, middle = snippet.with_neighbour, len(snippet.times) // 2
        if not pictures:
            empty = Subtraction(Registration(), self.luma, Picture(self.luma), self.luma, 0 * self.luma, 0)
            return Foreground(snippet, [empty] * len(snippet.times))
        first = current.subtract(pictures[middle])
        found = {middle: first}
        limit = MAX_GROWTH * first.area + (self.height / 4) ** 2
        at_rest = current.is_at(first.registration)
        for t in (*range(middle + 1, len(pictures)), *range(middle - 1, -1, -1)):
            last = found[t - 1 if t > middle else t + 1].registration
            guess = first.registration if at_rest else current.landmarks.locate(pictures[t].luma, last)
            quick = current.compare(guess.register(pictures[t]), guess, first)
            found[t] = quick if quick.area <= limit else current.subtract(pictures[t], last)
        return Foreground(snippet, [found[t] for t in range(len(pictures))])
