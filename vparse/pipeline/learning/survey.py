"""The first half of `fit`: choosing the working scale, and fitting the video stages at it."""

import logging
import math
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import cycle, islice
from typing import cast

import cv2
import numpy as np

from vparse.errors import InputError
from vparse.io.video.clip import Clip, Span, scaled
from vparse.model.settings import Settings
from vparse.pipeline.box_check import checked
from vparse.pipeline.cache import Cache
from vparse.pipeline.intake import Detecting, Intake, due
from vparse.pipeline.learning import sampling
from vparse.pipeline.learning.sampling import Run, Stretch, sample_runs, stretches_at, watched_pixels
from vparse.scoring.sequences import spread
from vparse.types import Array, Progress
from vparse.vision.background.base import Background, GivenForeground
from vparse.vision.background.registration import IDENTITY
from vparse.vision.camera import Camera, stage_classes
from vparse.vision.frames import Picture, WorkingFrame, cut, screened
from vparse.vision.geometry import SMALLEST, Perspective
from vparse.vision.proposals.given import Confidence, GivenBoxes, in_view
from vparse.vision.proposals.object_size import (
    Boxed,
    learn_size,
    measure_travel,
    shows_objects,
    size_of_boxes,
)
from vparse.vision.proposals.sliding import SlidingBoxes
from vparse.vision.settings import WindowSettings

log = logging.getLogger("vparse")


# A detector's boxes for the training sample.

MAX_FRAMES = 120  # with boxes, from which the proposals learn


@dataclass(frozen=True, eq=False)
class _SampleDetector:
    """Runs the detector on a sample, and remembers what it found for the next, which has another scale."""

    detector: Detecting | None
    clips: Sequence[Clip]
    window: WindowSettings
    progress: Progress
    # By clip and frame number.
    _boxes: dict[tuple[int, int], WorkingFrame] = field(default_factory=dict, init=False)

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
        wanted = set(spread(keys, most or len(keys))) - set(self._boxes)
        total = len(self._boxes) + len(wanted)
        for run in runs:
            marked = ((frame, True) for frame in run.frames if (run.clip, frame.number) in wanted)
            for frame in self.detector.run(marked, self.clips[run.clip]):
                self._boxes[run.clip, frame.number] = frame.boxes_only()
                self.progress("running the detector", len(self._boxes), total)
        return [replace(run, frames=[self._boxed(run.clip, frame) for frame in run.frames]) for run in runs]

    def _boxed(self, clip: int, frame: WorkingFrame) -> WorkingFrame:
        seen = self._boxes.get((clip, frame.number))
        return replace(frame, boxes=seen.boxes, labels=seen.labels) if seen else frame


def _check_boxes(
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


def _boxed_frames(runs: Sequence[Run], background: Background | GivenForeground) -> list[Boxed]:
    """Some of the frames that have boxes, with their foreground."""
    stretches = stretches_at(runs, background.watched)
    boxed = [(frame, later) for frame, later in stretches if frame.boxes is not None and len(frame.boxes)]
    frames = []
    for frame, stretch in spread(boxed, MAX_FRAMES):
        travel = measure_travel(stretch, background)
        warp = background.subtract(stretch[0]).registration.warp
        boxes, confidences = in_view(frame, IDENTITY if warp is None else warp, travel.mask.shape[::-1])[:2]
        frames.append(Boxed(stretch[0], travel, boxes, confidences))
    return frames


# Made-up objects for an empty view. Only the parser is fitted on them, and never what counts as normal.

RUNS = 12
FRAMES, DUMMIES = 25, 4  # in each run
HEIGHTS_IN_VIEW = 9  # the view's height over an object's, unless a size is stated; larger ones are found too
ASPECT = 0.45  # an object's width over its height
MAX_SPEED_HEIGHTS = 0.08  # a frame
CONTRASTS = 25, 90  # grey levels, between which a dummy differs from the view
PATCHES = 6, 3  # of its texture: rows and columns


def _guessed_perspective(shape: tuple[int, ...], height: float | None) -> Perspective:
    """One size for all rows of a view of that shape."""
    return Perspective(height or shape[0] / HEIGHTS_IN_VIEW, shape[0] / 2, 0.0, ASPECT)


def _with_dummies(runs: Sequence[Run], perspective: Perspective, seed: int) -> list[Run]:
    """Short runs of the footage's pictures, across which textured ellipses move."""
    rng = np.random.default_rng(seed)
    frames = cycle(frame for run in runs for frame in run.frames if frame.picture)
    return [
        Run(n, runs[0].rate, list(_crossed(list(islice(frames, FRAMES)), perspective, rng)))
        for n in range(RUNS)
    ]


def _crossed(
    frames: Sequence[WorkingFrame], perspective: Perspective, rng: np.random.Generator
) -> Iterator[WorkingFrame]:
    assert frames[0].picture
    size = frames[0].picture.luma.shape[::-1]
    heights = perspective.typical * rng.lognormal(0, 1 / 4, DUMMIES)
    sprites = [_sprite(height, rng) for height in heights]
    middles = rng.uniform(0, size, (DUMMIES, 2))
    speeds = rng.uniform(-MAX_SPEED_HEIGHTS, MAX_SPEED_HEIGHTS, (DUMMIES, 2))
    velocities = speeds * heights[:, None] * (1, 0.5)
    for t, frame in enumerate(frames):
        layer = np.zeros(size[::-1], np.float32)
        for sprite, centre in zip(sprites, middles + (t - FRAMES / 2) * velocities, strict=True):
            shift = np.column_stack([np.eye(2), centre - np.divide(sprite.shape[::-1], 2)])
            layer = np.maximum(layer, cv2.warpAffine(sprite, shift, size))
        assert frame.picture
        yield replace(frame, number=t + 1, time=None, flags=0, picture=_painted(frame.picture, layer))


def _sprite(height: float, rng: np.random.Generator) -> Array:
    """An ellipse's contrast, which is 0 outside it."""
    rows, columns = max(3, round(height)), max(3, round(ASPECT * height))
    texture = cv2.resize(rng.uniform(*CONTRASTS, PATCHES).astype(np.float32), (columns, rows))
    y, x = np.ogrid[-1 : 1 : rows * 1j, -1 : 1 : columns * 1j]  # type: ignore[misc]
    return texture * (x * x + y * y <= 1)


def _painted(picture: Picture, contrast: Array) -> Picture:
    """Darker where the view is bright, and brighter where it is dark."""
    sign = np.where(cv2.blur(picture.luma, (25, 25)) > CONTRASTS[1], -1, 1)
    luma = np.clip(picture.luma + sign * contrast, 0, 255).astype(np.uint8)
    levels = None if picture.levels is None else np.where(contrast > 0, np.uint8(255), picture.levels)
    return Picture(luma, picture.chroma, levels)


# Choosing the working scale, and fitting the background, the proposals and the features at it.

PROBE_PIXELS = 250_000  # a frame's size for the first look at how large the objects are
MAX_PIXELS = 1_000_000  # of a frame at the working scale, however small the objects
MIN_RESCALING = 0.15  # a scale within this share of the best one is not worth reading the clips again
PROBE_WINDOWS = 40  # on which a detector runs for that first look

NO_OBJECTS = (
    "the training clips show too few moving objects to learn from. Give some hundred "
    "frames in which normal objects pass through the view, lower foreground.contrast if they are faint, or "
    "check their height if you stated it with --size"
)


def survey_clips(
    clips: Sequence[Clip],
    span: Span,
    ignored: Array,
    stated: float | None,
    intake: Intake,
    settings: Settings,
    cache: Cache | None,
    progress: Progress,
) -> tuple[Camera, list[Run], list[Run]]:
    """The camera, a sample of the footage at its working scale and, if that is empty, runs with dummies.

    `stated` is the user's size.
    """
    size, count = clips[0].size, settings.foreground.frames
    zoom = min(1.0, math.sqrt(PROBE_PIXELS / math.prod(size)))
    repeatable = all(clip.repeatable for clip in clips)
    most = min(1.0, math.sqrt(MAX_PIXELS / math.prod(size))) if repeatable or stated else zoom
    first = scaled(size, min(most, settings.window.height / stated) if stated else zoom)
    # The user's functions may be slow, and see each frame once: they wait for the working scale.
    waiting = bool(intake.functions) and repeatable and not stated
    boxed = bool(intake.detector or clips[0].detections or "propose" in intake.functions)
    cache = None if boxed or "segment" in intake.functions or settings.learning.empty else cache
    detect = _SampleDetector(intake.detector, clips, settings.window, progress)
    runs = sample_runs(clips, span, first, Intake(False) if waiting else intake, settings, progress)
    watched = watched_pixels(ignored, first)
    stretches = _stretches_of(runs, watched, count, settings.seed)
    sampling.warn_if_hidden(stretches, watched)
    key = cache.camera_key([stretch[0] for stretch in stretches], ignored, stated, settings) if cache else ""
    camera = cache.camera(key, settings) if cache else None

    progress("learning the background", 0, 2)
    working = camera.size if camera else first
    perspective = None
    dummies: list[Run] = []
    if not (camera or stated):  # a first look at the objects' height, which sets the working scale
        few = stretches[::2]
        rough = _fit_background(few, watched, settings, first[1] / 4)
        if clips[0].detections:  # before they can mislead the choice of the scale
            _check_boxes(runs, clips, rough, settings.window)
        frames = _boxed_frames(detect(runs, rough, PROBE_WINDOWS), rough) if boxed else []
        perspective = _size_of_objects(few, frames, rough, None, settings)
        probed = perspective.typical if perspective else first[1] / HEIGHTS_IN_VIEW
        best = min(most, zoom * settings.window.height / probed)
        working = scaled(size, best) if abs(math.log(best / zoom)) > MIN_RESCALING else first
        perspective = perspective and perspective.scaled(working[1] / first[1])
    if working != first or waiting:
        stretches.clear()  # so that two samples are never in memory at once
        runs = [] if repeatable else [run.resized(working) for run in runs]
        runs = runs or sample_runs(clips, span, working, intake, settings, progress)
        watched = watched_pixels(ignored, working)
        stretches = _stretches_of(runs, watched, count, settings.seed)
    if not camera:
        progress("learning the background", 1, 2)
        guess = max(SMALLEST, (stated or size[1] / 4) * working[1] / size[1])
        height = perspective.typical if perspective else guess
        background = _fit_background(stretches, watched, settings, height)
        if "propose" in intake.functions or (clips[0].detections and stated):
            _check_boxes(runs, clips, background, settings.window)
        runs = detect(runs, background)
        frames = _boxed_frames(runs, background) if boxed else []
        if not perspective or working > first or boxed or "segment" in intake.functions:
            few = stretches[::2]
            perspective = _size_of_objects(few, frames, background, height if stated else None, settings)
        if not perspective:
            perspective = _guessed_perspective(watched.shape, height if stated else None)
            dummies = _empty_view(runs, stretches, background, perspective, settings)
        objects = [frame.objects(perspective, settings.shortlist.foreground) for frame in frames]
        pictures = [frame.picture for frame in frames] or [stretch[0] for stretch in stretches]
        background = background.refined(pictures, perspective, objects)
        camera = _fit_camera(dummies or runs, background, perspective, settings)
        if boxed:
            confidence = _confidence(frames, perspective, settings.shortlist.foreground, empty=bool(dummies))
            camera = replace(camera, proposals=GivenBoxes(cast(SlidingBoxes, camera.proposals), confidence))
        if cache and not dummies:
            cache.keep_camera(key, camera)
    progress("learning the background", 2, 2)
    log.info("working at %dx%d", *working)
    return camera, runs, dummies


def _size_of_objects(
    stretches: Sequence[Stretch],
    boxed: Sequence[Boxed],
    background: Background | GivenForeground,
    stated: float | None,
    settings: Settings,
) -> Perspective | None:
    """The perspective, of a detector's boxes if there are enough; None if the view is empty."""
    travels = [measure_travel(frames, background) for frames in stretches if not settings.learning.empty]
    if not (travels and shows_objects(travels)):
        return None
    perspective = size_of_boxes(boxed, settings.shortlist.foreground, stated) or learn_size(travels, stated)
    if not perspective:
        raise InputError(NO_OBJECTS)
    return perspective


def _confidence(frames: Sequence[Boxed], perspective: Perspective, least: float, empty: bool) -> Confidence:
    if not empty:
        if confidence := Confidence.fit(frames, perspective, least):
            return confidence
        raise InputError(
            "the detector gave no box for the training frames, or none on their foreground; check its "
            "classes and that frames count from 1 in each clip, lower its threshold, or fit without it"
        )
    if not all(((frame.confidences >= 0) & (frame.confidences <= 1)).all() for frame in frames):
        raise InputError("an empty view cannot show what a confidence is worth; give them from 0 to 1")
    return Confidence.at_face_value()


def _empty_view(
    runs: Sequence[Run],
    stretches: Sequence[Stretch],
    background: Background | GivenForeground,
    perspective: Perspective,
    settings: Settings,
) -> list[Run]:
    """Runs with dummies, for footage in which no foreground travels."""
    log.info("nothing moves through the view, so whatever enters it will be an event")
    moving = () if settings.learning.empty else background.watched[sampling.traffic(stretches)]
    if np.count_nonzero(moving) >= sampling.MIN_TRAFFIC:
        log.warning(
            "something does move in the training clips, but it is not seen as foreground. If it is what you "
            "want to watch, lower foreground.contrast, or give longer clips, and look at --preview"
        )
    return _with_dummies(runs, perspective, settings.seed)


def _stretches_of(runs: Sequence[Run], watched: Array, count: int, seed: int) -> list[Stretch]:
    """Stretches that begin all over the sample. The seed shifts the choice."""
    if not (stretches := [stretch for _, stretch in stretches_at(runs, watched)]):
        raise InputError(NO_OBJECTS)
    return spread(stretches[5 * seed % max(1, len(stretches) // count) :], count)


def _fit_background(
    stretches: Sequence[Stretch], watched: Array, settings: Settings, height: float
) -> Background | GivenForeground:
    """The empty view, before which objects are about `height` tall."""
    pairs = [(stretch[0], stretch[min(2, len(stretch) - 1)]) for stretch in stretches]
    background = stage_classes(settings)[0].fit(pairs, watched, height, settings.foreground)
    return background if pairs[0][0].levels is None else GivenForeground(background)


def _fit_camera(
    runs: Sequence[Run],
    background: Background | GivenForeground,
    perspective: Perspective,
    settings: Settings,
) -> Camera:
    """Fit the proposals and the features, each to what the stages before it make of some windows."""
    _, proposals_class, features_class = stage_classes(settings)
    cuts = (cut(screened(run.frames, background.watched), settings.window, runs[0].rate) for run in runs)
    snippets = [snippet for run in cuts for snippet in run if snippet.pictures]
    count = settings.foreground.frames
    snippets = spread(snippets[settings.seed % max(1, len(snippets) // count) :], count)
    shape, shortlist = background.watched.shape, settings.shortlist
    windows = map(background.apply, snippets)
    proposals = proposals_class.fit(windows, perspective, shape, shortlist, settings.seed)
    if proposals is None:
        raise InputError(NO_OBJECTS)
    few = map(background.apply, snippets[::2])
    features = features_class.fit(((w, proposals.apply(w)) for w in few), perspective, shortlist)
    if features is None:
        raise InputError(NO_OBJECTS)
    return Camera(background, proposals, features, settings)
