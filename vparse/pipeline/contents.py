"""What a scene holds, how it reads a clip, and its form as a JSON header and arrays."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import astuple, dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from vparse.errors import InputError
from vparse.io.video.clip import Clip, Span
from vparse.io.video.file import VideoClip
from vparse.model.model import Model, outline
from vparse.model.settings import Settings
from vparse.model.structure import Structure
from vparse.pipeline.declaring import for_empty_view, missing_code, parts_of, rebuild
from vparse.pipeline.intake import Detecting, Intake, of_the_view
from vparse.pipeline.tracks import TrackView, for_tracks
from vparse.scoring.parsed import COLUMN, Normal, pack, unpack
from vparse.scoring.scorer import TAIL_LENGTH, Sample, Scorer, Tail, hourly
from vparse.scoring.sequences import read_ahead
from vparse.settings import Value
from vparse.types import Array
from vparse.vision.background.base import Background
from vparse.vision.camera import Camera, pack_camera, unpack_camera
from vparse.vision.frames import UNUSABLE, USUAL_RATE, Flag, Snippet
from vparse.vision.objects import Objects

FORMAT, VERSION = "vparse scene", 4  # of the scene file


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

    def suited(self, model: Model) -> Model:
        """The model less what this view cannot feed: pixels if it is of tracks, normal objects if empty."""
        if isinstance(self.view, TrackView):
            return for_tracks(model)
        return for_empty_view(model) if self.empty else model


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
    def structure(self) -> Structure:
        """The model's choices, with as many prototypes as were learned.

        :meta private:
        """
        return self.model.structure.closed(self.state.stages.learning.prototypes)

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
    intake = Intake.of(scene.model, clip, detector)
    intake.check(scene.model, clip, camera, scene.state.detector)
    frames = of_the_view(intake.frames(clip, span, camera.size), clip, camera, scene.size)
    if ahead and isinstance(clip, VideoClip) and not intake.functions:
        frames = read_ahead(frames, ahead)
    return camera.snippets(frames, scene.rate, clip.rate, start, partial(intake.detected, clip, camera))


# A scene as a header and arrays, and back. What comes from a file is checked, as it may be damaged.

MOST_WINDOWS = 2**18  # of training, which are 14 hours; each takes kilobytes once it is read


def flatten(scene: Contents) -> tuple[dict[str, Any], dict[str, Array]]:
    """A scene's header and its arrays."""
    state, scorer = scene.state, scene.state.scorer
    header = {"format": FORMAT, "version": VERSION, "model": outline(scene.model)}
    header |= {"settings": state.stages.flat(), "suspects": [*map(astuple, state.suspects)]}
    header |= {name: getattr(scene, name) for name in ("size", "rate", "energies", "verified")}
    for name in "origin", "given", "stamps", "empty", "detector", "classes":
        header[name] = getattr(state, name)
    tails = np.reshape([tail.packed() for tail in scorer.tails], (-1, TAIL_LENGTH))
    groups: dict[str, Mapping[str, Any]] = {
        "normal": pack(state.normal.parses) | {"runs": state.normal.runs, "folds": state.normal.folds},
        "scorer": {"tails": tails, "pace": scorer.pace, **vars(scorer.sample)},
        "camera": state.view.packed() if isinstance(state.view, TrackView) else pack_camera(state.view),
    }
    if check := state.check:
        groups["check"] = {"explained": check.explained, "preview": np.frombuffer(check.preview, np.uint8)}
    groups |= {f"term {n}": term.learned for n, term in enumerate(scene.model.parts.values())}
    return header, {f"{name}/{k}": np.asarray(v) for name, group in groups.items() for k, v in group.items()}


def require_loadable(scene: Contents) -> None:
    """Refuse a scene that its own file would not give back."""
    header, arrays = flatten(scene)
    try:
        assemble(json.loads(json.dumps(header)), arrays, None)
    except ValueError as error:
        raise InputError(
            f"the fit gave a scene that cannot be used ({error}); give more footage of normal objects, "
            "or state their height with --size"
        ) from error


def assemble(header: Mapping[str, Any], arrays: Mapping[str, Array], path: str | None) -> Contents:
    """The inverse of `flatten`. Raises ValueError and its like for parts that do not fit together."""

    def group(name: str) -> dict[str, Array]:
        return {key.partition("/")[2]: array for key, array in arrays.items() if key.startswith(f"{name}/")}

    stages = Settings().changed(header["settings"])
    segmented = "segment" in header["model"].get("functions", ())
    camera = group("camera")
    view = TrackView.unpacked(camera) if "view" in camera else unpack_camera(camera, stages, segmented)
    names = [part["name"] for part in parts_of(header["model"])]
    model = rebuild(header["model"], {name: group(f"term {n}") for n, name in enumerate(names)})
    model.settings = stages.flat()
    (width, height), rate = header["size"], header["rate"]
    if not all(map(_in_range, (width, height, rate or 1))):
        raise ValueError("its size or rate is out of range")
    stored, check = group("normal"), group("check")
    normal = _normal(stored, blank_table(view, stages), rate or USUAL_RATE)
    if not (header.get("empty") or stored["counts"][:, 0].any()):
        raise ValueError("it has no training objects")
    detector, classes = header.get("detector"), header.get("classes")
    state = State(
        stages=stages,
        given=dict(header["given"]),
        view=view,
        normal=normal,
        scorer=_scorer(group("scorer"), model),
        stamps=dict(header["stamps"]),
        path=path,
        check=Check(float(check["explained"]), check["preview"].tobytes()) if check else None,
        origin=int(header["origin"]),
        suspects=[Suspect(str(a), int(b), int(c), float(d)) for a, b, c, d in header.get("suspects", ())],
        empty=bool(header.get("empty")),
        detector=detector and str(detector),
        classes=classes and [*map(str, classes)],
    )
    energies, verified = [*map(float, header["energies"])], [*map(dict, header["verified"])]
    return Contents(model, (int(width), int(height)), rate, energies, verified, state)


def _in_range(number: float) -> bool:
    return 0 < number < 1e18


def _scorer(stored: Mapping[str, Array], model: Model) -> Scorer:
    tails, peaks = stored["tails"].reshape(-1, TAIL_LENGTH), stored["peaks"].ravel()
    scores, pace = stored["scores"].ravel(), float(stored["pace"])
    if not all(np.isfinite(array).all() for array in stored.values()):
        raise ValueError("its training scores are not finite")
    is_awaited = not (len(tails) or stored["objects"])  # in a scene of an earlier format, until it is learned
    if len(tails) != len(model.reasons) and not (is_awaited or missing_code(model)):
        raise ValueError("its tails do not match its reasons")
    if not (len(scores) and (peaks >= 0).all() and (tails[:, -2:] > 0).all() and _in_range(pace)):
        raise ValueError("its training scores are missing or out of range")
    return Scorer([*map(Tail.unpacked, tails)], Sample(scores, peaks, float(stored["objects"])), pace)


def _normal(stored: Mapping[str, Array], like: Objects, rate: float) -> Normal:
    windows, (objects, owned) = len(stored["counts"]), stored["counts"].sum(axis=0)
    frames = stored["numbers"].shape[1]
    if windows > MOST_WINDOWS:
        raise ValueError(f"it has over {MOST_WINDOWS:,} training windows, the limit")
    shapes: dict[str, tuple[int, ...]] = dict.fromkeys(("runs", "folds"), (windows,))
    shapes |= dict.fromkeys(("numbers", "times"), (windows, frames))
    shapes |= {"owned": (owned, 3), COLUMN + "tubes": (objects, frames, 3), COLUMN + "velocity": (objects, 2)}
    if COLUMN + "widths" in stored:
        shapes[COLUMN + "widths"] = objects, frames
    columns = [array for name, array in stored.items() if name.startswith(COLUMN)]
    finite = all(np.isfinite(array).all() for name, array in stored.items() if name != "owned")
    sound = finite and all(len(column) == objects for column in columns)
    if not (sound and all(stored[name].shape == shape for name, shape in shapes.items())):
        raise ValueError("its training objects do not fit together")
    parses = unpack(stored, like, rate)
    for parsed in parses:
        pictured = parsed.owned[:, 2].astype(int) & (UNUSABLE | Flag.REPEAT) == 0
        if not set(parsed.owned[pictured, 0]) <= set(parsed.numbers):
            raise ValueError("its training frames do not match their windows")
    return Normal(parses, stored["runs"], stored["folds"])


def blank_table(camera: Camera | TrackView, stages: Settings) -> Objects:
    """A table without columns, with what all tables of a scene share."""
    return Objects({}, camera.perspective, camera.size, stages.learning.prototypes)
