"""Events: the runs of alarm frames."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

from vparse.results.records import FrameResult


@dataclass(frozen=True)
class Event:
    """A run of alarm frames: a row of `events.csv`.

    Attributes
    ----------
    first, last : int
        Its frames, counted from 1 and both included.
    score : float
        The highest score of those frames.
    reason : str
        The term with the largest share, summed over each frame's worst object; empty if there is no object.
    """

    first: int
    last: int
    score: float
    reason: str


def reason_of(shares: Mapping[str, float]) -> str:
    return max(shares, key=shares.__getitem__, default="")


class EventFinder:
    """Takes a clip's frames in order."""

    def __init__(self) -> None:
        self.open: Event | None = None  # the event that reaches the latest frame
        self._blame: defaultdict[str, float] = defaultdict(float)

    def add(self, result: FrameResult) -> Event | None:
        """The event that this frame ends, if any."""
        before = self.open
        if not result.alarm:
            self.open = None
            self._blame.clear()
            return before
        if result.objects:
            for term, share in max(result.objects, key=lambda found: found.score).shares.items():
                self._blame[term] += share
        first, peak = (before.first, before.score) if before else (result.frame, 0.0)
        self.open = Event(first, result.frame, max(peak, result.score), reason_of(self._blame))
        return None
