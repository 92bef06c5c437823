"""What a scene holds, and how it reads a clip."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from vparse.errors import InputError
from vparse.io.video.clip import Clip, Span
from vparse.io.video.file import VideoClip
from vparse.model.model import Model
from vparse.model.settings import Settings
from vparse.pipeline.intake import Detecting, Intake, of_the_view, require_boxes, warn_of_other_scale
from vparse.pipeline.tracks import TrackView
from vparse.scoring.parsed import Normal
from vparse.scoring.scorer import Scorer
from vparse.scoring.sequences import read_ahead
from vparse.scoring.threshold import hourly
from vparse.settings import Value
from vparse.vision.background.base import Background
from vparse.vision.camera import Camera
from vparse.vision.frames import USUAL_RATE, Snippet

VERSION = 4  # of the scene file


@dataclass(frozen=True, eq=False, repr=False)
class Check:
    """What `fit` saw of its own parses."""

    explained: float  # the share of the moving foreground that they hold
    preview: bytes  # a JPEG file of some training frames, with their foreground and parse


@dataclass(frozen=True)
class Suspect:
    """Training frames that `fit` set aside, as they hold something abnormal."""

    clip: str
    first: int
    last: int
    score: float


@dataclass(frozen=True, eq=False, repr=False)
class State:
    """What the stages of detection need of a scene. Its form may change with any release."""

    stages: Settings
    given: Mapping[str, Value]  # the settings that the user gave
    view: Camera | TrackView
    normal: Normal
    scorer: Scorer
    stamps: Mapping[str, str | None]  # of the user's code, by term or node
    path: str | None = None
    check: Check | None = None  # format 1 has none
    origin: int = VERSION  # the format of the release that fitted it
    suspects: Sequence[Suspect] = ()
    empty: bool = False  # whether nothing is normal
    detector: str | None = None  # the name of the pretrained one that gave the boxes; only for messages
    classes: Sequence[str] | None = None  # of boxes, if the user chose some
    # The file that it was read from, and how that stood when it was last read or written here. The scenes
    # that are made from this one share it.
    file_stamps: dict[Path, tuple[int, ...]] = field(default_factory=dict)

    @property
    def camera(self) -> Camera:
        """The stages of video, for whatever needs pictures."""
        if not isinstance(self.view, Camera):
            raise InputError(
                "the scene was fitted on tracks, and knows no pictures; give it tracks, with --tracks"
            )
        return self.view


@dataclass(frozen=True, eq=False, repr=False)
class Contents:
    """A scene as data. `Scene` describes the fields."""

    model: Model
    size: tuple[int, int]
    rate: float | None
    energies: Sequence[float]
    verified: Sequence[Mapping[str, Any]]
    state: State

    @property
    def settings(self) -> dict[str, Value]:
        """The value of every setting by its name, such as `window.frames`."""
        return {**self.state.given, **self.state.stages.flat(), **self.model.flat_settings()}

    @property
    def object_size(self) -> float:
        """The typical height of a normal object, in pixels of the training clips."""
        return self.state.view.perspective.typical * self.size[1] / self.state.view.size[1]

    @property
    def explained(self) -> float | None:
        """The share, 0 to 1, of the moving foreground that the training parses explain, if known."""
        return self.state.check.explained if self.state.check else None

    @property
    def threshold(self) -> float:
        """The score above which a frame raises an alarm."""
        return self.state.scorer.threshold(self.model, self.state.stages.score.false_alarms)

    @property
    def suspects(self) -> list[Suspect]:
        """What `fit` set aside as abnormal: each has `clip`, its `first` and `last` frame, and `score`."""
        return list(self.state.suspects)

    @property
    def false_events(self) -> tuple[float, float, float]:
        """False events an hour in the held-out training footage, and the ends of their 95% interval.

        Where no frame rate is known, a second is 25 frames.
        """
        sample = self.state.scorer.sample
        seconds = len(sample.scores) / (self.rate or USUAL_RATE)
        return hourly(sample.events(self.threshold), seconds)


SceneLike = TypeVar("SceneLike", bound=Contents)


def with_scorer(scene: SceneLike, model: Model, normal: Normal) -> SceneLike:
    """The scene with this model and these training parses, on which its reasons and steps are fitted."""
    model, scorer, _ = Scorer.fit(model, normal)
    return replace(scene, model=model, state=replace(scene.state, normal=normal, scorer=scorer))


def snippets_of(
    scene: Contents,
    clip: Clip,
    span: Span,
    start: Background | None = None,
    ahead: int = 0,
    detector: Detecting | None = None,
) -> Iterator[Snippet]:
    """A clip's snippets. The background adapts from `start`, which by default is the scene's.

    A thread decodes `ahead` frames of a video file in advance, unless the user's code is called on them.
    """
    camera = scene.state.camera
    detections = clip.detections is not None
    intake = Intake.of(scene.model, detections, detector)
    require_boxes(scene.model, camera, detections or bool(detector), scene.state.detector)
    warn_of_other_scale(clip, camera)
    frames = of_the_view(intake.frames(clip, span, camera.size), clip, camera, scene.size)
    if ahead and isinstance(clip, VideoClip) and not intake.functions:
        frames = read_ahead(frames, ahead)
    return camera.snippets(frames, scene.rate, clip.rate, start, partial(intake.detected, clip, camera))
