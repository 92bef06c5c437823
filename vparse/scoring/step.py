"""The kind of term that leads from parses to alarms, and the data that pass along such steps."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any, Self

from vparse.io.user_code import blame
from vparse.model.term import Term, learn
from vparse.scoring.parsed import Parsed
from vparse.types import Array


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Tracked(Parsed):
    """A parsed window on its way through the steps. Change it with `dataclasses.replace`.

    Attributes
    ----------
    objects : Objects
        The N objects of its parse.
    numbers, times : ndarray, shape (T,)
        Its frames, and their times from the first, in frames of the training clips.
    owned : ndarray, shape (n, 3)
        The frames that take their result from it: their number, time in seconds or NaN, and flags.
    extents : ndarray, shape (N, T, 4), or None
        The boxes that are reported, by their centres.
    rate : float
        The frames a second of the training clips.
    view, levels, strays : object
        What later stages need of the video. They are not public.
    ids : ndarray, shape (N,)
        Their tracks.
    alive : sequence of int
        The tracks that may go on, with those that are missing just now.
    hidden : sequence of int
        Those of them that stay behind other objects, and so keep their scores.
    counted : ndarray of bool, shape (N,)
        Whether each object may score.
    values : ndarray, shape (N, reasons)
        On the plate "surprises", what the reasons that read one window make of each object, in their own
        units. On the plate "nats", −log of every reason's tail probability.
    fold : int
        The part of the training footage that it belongs to.
    """

    ids: Array
    alive: Sequence[int]
    hidden: Sequence[int]
    counted: Array
    values: Array
    fold: int


@dataclass(frozen=True, eq=False, repr=False)
class FrameScore:
    """A frame on its way through the steps. Change it with `dataclasses.replace`.

    Attributes
    ----------
    number : int
        Its position in the clip, from 1.
    time : float or None
        Seconds since the clip began, if it has times.
    flags : int
        What is special about it, such as damage.
    window : Tracked
        The window that has its objects.
    index : int or None
        Its place in that window; None if it has no usable picture.
    shares : ndarray, shape (N, reasons)
        Each reason's part of each object's score, in nats.
    score : float
        Its own, in nats. Before any step, that is the score of its worst object.
    """

    number: int
    time: float | None
    flags: int
    window: Tracked
    index: int | None
    shares: Array
    score: float

    @property
    def seconds(self) -> float:
        """Its time, or one by its number where the clip has none."""
        return (self.number - 1) / self.window.rate if self.time is None else self.time

    @property
    def fold(self) -> int:
        """That of its window."""
        return self.window.fold


Runs = list[list[Any]]  # of windows or of frames; those of one run follow each other in one clip


class Step(Term):
    """A step on the way from a parse to an alarm. Subclass it, set `plate`, and define `apply`.

    `Model.then` adds it to a model. `learn`, if it is defined, gets the training footage as the earlier steps
    leave it: a list of runs, each a list of consecutive windows or frames. `Term` describes the parameters.

    Attributes
    ----------
    plate : str
        What it works on, which also sets its place: "objects" before any reason reads them, "surprises"
        before they are calibrated, "nats" before they are joined, or "frames". The first three pass `Tracked`
        windows on, and the last a `FrameScore` for each frame.

    Examples
    --------
    >>> from dataclasses import replace
    >>> from vparse import models, steps
    >>> class OnlyLarge(steps.Step):
    ...     plate = "objects"
    ...
    ...     def apply(self, windows):
    ...         for window in windows:
    ...             yield replace(window, counted=window.counted & (window.objects.scale > 0.5))
    >>> [step.name for step in models.default().then(OnlyLarge()).steps][:4]
    ['linking', 'clutter', 'steadying', 'only_large']
    """

    plate = "objects"
    setting_limits = {}  # noqa: RUF012 (a step has neither weight nor emphasis)

    def apply(self, stream: Iterable[Any]) -> Iterator[Any]:
        """Pass on one clip's windows or frames, changed, and each as soon as possible.

        Parameters
        ----------
        stream : iterable of Tracked or FrameScore
            In order. It may have no end.

        Yields
        ------
        Tracked or FrameScore
            One for each that came.
        """
        yield from stream

    def run(self, stream: Iterable[Any]) -> Iterator[Any]:
        """`apply`, with a failure of the user's code reported under the step's name.

        :meta private:
        """
        with nullcontext() if self.is_shipped else blame(f"step {self.name!r}"):
            yield from self.apply(stream)

    def fit(self, runs: Runs) -> tuple[Self, Runs]:
        """The step, having learned from the normal runs; and all the runs after it.

        :meta private:
        """
        step = learn(self, normal_runs(runs))
        return step, [list(step.run(run)) for run in runs]


def normal_runs(runs: Runs) -> Runs:
    return [run for run in runs if run[0].fold >= 0]
