"""The foreground from a user's own function, `Model.segment`."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from vparse.evidence.background.base import Background
from vparse.evidence.background.foreground import Foreground, Subtraction
from vparse.evidence.background.registration import Registration
from vparse.evidence.frames import WorkingFrame
from vparse.evidence.perspective import Perspective
from vparse.evidence.picture import Picture
from vparse.evidence.snippets import Snippet
from vparse.types import Array


@dataclass(frozen=True, eq=False, repr=False)
class GivenForeground:
    """Takes P(f = 1) from the frames. A learned background still registers them, and serves the features."""

    learned: Background

    def __getattr__(self, name: str) -> Any:
        """The rest is the learned background's. Unpickling asks before there is one."""
        return getattr(object.__getattribute__(self, "learned"), name)

    def refined(
        self, pictures: Sequence[Picture], perspective: Perspective, objects: Sequence[Array] = ()
    ) -> "GivenForeground":
        return GivenForeground(replace(self.learned, height=perspective.typical))

    def adapt(
        self, frames: Iterable[WorkingFrame], perspective: Perspective, rate: float, start: Any = None
    ) -> Iterator[WorkingFrame]:
        """Nothing is absorbed: that is for the user's function to do."""
        return iter(frames)

    def subtract(self, picture: Picture, last: Registration | None = None) -> Subtraction:
        return self._given(self.learned.subtract(picture, last), picture)

    def apply(self, snippet: Snippet) -> Foreground:
        pictures = snippet.with_neighbour
        return Foreground(snippet, [*map(self._given, self.learned.apply(snippet).frames, pictures)])

    def _given(self, frame: Subtraction, picture: Picture) -> Subtraction:
        assert picture.levels is not None
        levels = frame.registration.undo(picture.levels) * frame.registration.visible(self.learned.watched)
        return replace(frame, levels=levels)
