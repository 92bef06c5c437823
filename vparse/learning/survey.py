"""The first half of `fit`: choosing the working scale, and fitting the three video stages at it."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from vparse.errors import InputError
from vparse.evidence.background.base import Background
from vparse.evidence.background.given import GivenForeground
from vparse.evidence.camera import Camera, stage_classes
from vparse.evidence.perspective import SMALLEST, Perspective
from vparse.evidence.proposals.box_size import Boxed, size_of_boxes
from vparse.evidence.proposals.confidence import Confidence
from vparse.evidence.proposals.given import GivenBoxes
from vparse.evidence.proposals.object_size import learn_size, measure_travel, shows_objects
from vparse.evidence.proposals.sliding import SlidingBoxes
from vparse.evidence.screening import screened
from vparse.evidence.snippets import cut
from vparse.graph.settings import Settings
from vparse.learning.boxes import SampleDetector, boxed_frames, check_boxes
from vparse.learning.dummies import HEIGHTS_IN_VIEW, guessed_perspective, with_dummies
from vparse.learning.ignored import watched_pixels
from vparse.learning.sampling import Run, Stretch, sample_runs, stretches_at
from vparse.learning.traffic import MIN_TRAFFIC, traffic, warn_if_hidden
from vparse.scene.intake import Intake
from vparse.scoring.cache import Cache
from vparse.scoring.sequences import spread
from vparse.types import Array, Progress
from vparse.video import Clip
from vparse.video.extent import Span, scaled

log = logging.getLogger("vparse")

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
    detect = SampleDetector(intake.detector, clips, settings.window, progress)
    runs = sample_runs(clips, span, first, Intake(False) if waiting else intake, settings, progress)
    watched = watched_pixels(ignored, first)
    stretches = stretches_of(runs, watched, count, settings.seed)
    warn_if_hidden(stretches, watched)
    key = cache.camera_key([each[0] for each in stretches], ignored, stated, settings) if cache else ""
    camera = cache.camera(key, settings) if cache else None

    progress("learning the background", 0, 2)
    working = camera.size if camera else first
    perspective = None
    dummies: list[Run] = []
    if not (camera or stated):
        few = stretches[::2]
        rough = fit_background(few, watched, settings, first[1] / 4)
        if clips[0].detections:  # before they can mislead the choice of the scale
            check_boxes(runs, clips, rough, settings.window)
        frames = boxed_frames(detect(runs, rough, PROBE_WINDOWS), rough) if boxed else []
        perspective = size_of_objects(few, frames, rough, None, settings)
        probed = perspective.typical if perspective else first[1] / HEIGHTS_IN_VIEW
        best = min(most, zoom * settings.window.height / probed)
        working = scaled(size, best) if abs(math.log(best / zoom)) > MIN_RESCALING else first
        perspective = perspective and perspective.scaled(working[1] / first[1])
    if working != first or waiting:
        stretches.clear()
        runs = [] if repeatable else [run.resized(working) for run in runs]
        runs = runs or sample_runs(clips, span, working, intake, settings, progress)
        watched = watched_pixels(ignored, working)
        stretches = stretches_of(runs, watched, count, settings.seed)
    if not camera:
        progress("learning the background", 1, 2)
        guess = max(SMALLEST, (stated or size[1] / 4) * working[1] / size[1])
        height = perspective.typical if perspective else guess
        background = fit_background(stretches, watched, settings, height)
        if "propose" in intake.functions or (clips[0].detections and stated):
            check_boxes(runs, clips, background, settings.window)
        runs = detect(runs, background)
        frames = boxed_frames(runs, background) if boxed else []
        if not perspective or working > first or boxed or "segment" in intake.functions:
            few = stretches[::2]
            perspective = size_of_objects(few, frames, background, height if stated else None, settings)
        if not perspective:
            perspective = guessed_perspective(watched.shape, height if stated else None)
            dummies = _empty_view(runs, stretches, background, perspective, settings)
        objects = [each.objects(perspective, settings.shortlist.foreground) for each in frames]
        pictures = [each.picture for each in frames] or [each[0] for each in stretches]
        background = background.refined(pictures, perspective, objects)
        camera = fit_camera(dummies or runs, background, perspective, settings)
        if boxed:
            confidence = _confidence(frames, perspective, settings.shortlist.foreground, empty=bool(dummies))
            camera = replace(camera, proposals=GivenBoxes(cast(SlidingBoxes, camera.proposals), confidence))
        if cache and not dummies:
            cache.keep_camera(key, camera)
    progress("learning the background", 2, 2)
    log.info("working at %dx%d", *working)
    return camera, runs, dummies


def size_of_objects(
    stretches: Sequence[Stretch],
    boxed: Sequence[Boxed],
    background: Background | GivenForeground,
    stated: float | None,
    settings: Settings,
) -> Perspective | None:
    """The perspective, of a detector's boxes if there are enough; None if the view is empty."""
    travels = [measure_travel(each, background) for each in stretches if not settings.learning.empty]
    if not (travels and shows_objects(travels)):
        return None
    perspective = size_of_boxes(boxed, settings.shortlist.foreground, stated) or learn_size(travels, stated)
    if not perspective:
        raise InputError(NO_OBJECTS)
    return perspective


def _confidence(frames: Sequence[Boxed], perspective: Perspective, least: float, empty: bool) -> Confidence:
    if not empty:
        if found := Confidence.fit(frames, perspective, least):
            return found
        raise InputError(
            "the detector gave no box for the training frames, or none on their foreground; check its "
            "classes and that frames count from 1 in each clip, lower its threshold, or fit without it"
        )
    if not all(((each.confidences >= 0) & (each.confidences <= 1)).all() for each in frames):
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
    if (
        not settings.learning.empty
        and np.count_nonzero(background.watched[traffic(stretches)]) >= MIN_TRAFFIC
    ):
        log.warning(
            "something does move in the training clips, but it is not seen as foreground. If it is what you "
            "want to watch, lower foreground.contrast, or give longer clips, and look at --preview"
        )
    return with_dummies(runs, perspective, settings.seed)


def stretches_of(runs: Sequence[Run], watched: Array, count: int, seed: int) -> list[Stretch]:
    """Stretches that begin all over the sample. The seed shifts the choice."""
    if not (found := [stretch for _, stretch in stretches_at(runs, watched)]):
        raise InputError(NO_OBJECTS)
    return spread(found[5 * seed % max(1, len(found) // count) :], count)


def fit_background(
    stretches: Sequence[Stretch], watched: Array, settings: Settings, height: float
) -> Background | GivenForeground:
    """The empty view, before which objects are about `height` tall."""
    pairs = [(each[0], each[min(2, len(each) - 1)]) for each in stretches]
    background = stage_classes(settings)[0].fit(pairs, watched, height, settings.foreground)
    return background if pairs[0][0].levels is None else GivenForeground(background)


def fit_camera(
    runs: Sequence[Run],
    background: Background | GivenForeground,
    perspective: Perspective,
    settings: Settings,
) -> Camera:
    """Fit the proposals and the features, each to what the stages before it make of some windows."""
    _, proposals_class, features_class = stage_classes(settings)
    cuts = (cut(screened(run.frames, background.watched), settings.window, runs[0].rate) for run in runs)
    snippets = [each for found in cuts for each in found if each.pictures]
    count = settings.foreground.frames
    snippets = spread(snippets[settings.seed % max(1, len(snippets) // count) :], count)
    shape, shortlist = background.watched.shape, settings.shortlist
    proposals = proposals_class.fit(
        map(background.apply, snippets), perspective, shape, shortlist, settings.seed
    )
    if proposals is None:
        raise InputError(NO_OBJECTS)
    few = map(background.apply, snippets[::2])
    features = features_class.fit(((each, proposals.apply(each)) for each in few), perspective, shortlist)
    if features is None:
        raise InputError(NO_OBJECTS)
    return Camera(background, proposals, features, settings)
