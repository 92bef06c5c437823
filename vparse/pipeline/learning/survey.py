"""The first half of `fit`: choosing the working scale, and fitting the video stages at it.

A first look at small frames finds the objects' height, which sets the scale. At that, the background, the
objects' size, the proposals and the features are fitted in turn. An empty view gets made-up objects for it.
"""

import logging
import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import cycle, islice

import cv2
import numpy as np

from vparse.errors import InputError
from vparse.io.video.clip import Clip, Span, scaled
from vparse.model.settings import Settings
from vparse.pipeline.box_check import checked
from vparse.pipeline.cache import Cache
from vparse.pipeline.intake import Intake, due
from vparse.pipeline.learning import sampling
from vparse.pipeline.learning.sampling import Run, Sample, Stretch, sample_runs, watched_pixels
from vparse.scoring.sequences import spread
from vparse.types import Array, Progress
from vparse.vision.background.base import Background, GivenForeground
from vparse.vision.camera import Camera, pack_camera, stage_classes, unpack_camera
from vparse.vision.frames import MIN_EXAMPLES, Frames, Picture, WorkingFrame
from vparse.vision.geometry import BOX_NOISE, SMALLEST, Perspective
from vparse.vision.gradients import COLUMNS, ROWS
from vparse.vision.proposals.given import Boxed, Confidence, GivenBoxes, size_of_boxes
from vparse.vision.proposals.object_size import learn_size, measure_travel, shows_objects

log = logging.getLogger("vparse")

PROBE_PIXELS = 250_000  # a frame's size for the first look at how large the objects are
MAX_PIXELS = 1_000_000  # of a frame at the working scale, however small the objects
PROBE_WINDOWS = 40  # whose boxes are used for that first look

NO_OBJECTS = (
    "the training clips show too few moving objects to learn from. Give some hundred "
    "frames in which normal objects pass through the view, lower foreground.contrast if they are faint, or "
    "check their height if you stated it with --size"
)


@dataclass(frozen=True, eq=False)
class Survey:
    """Looks at samples of some clips. What the detector finds in one is kept for the next."""

    clips: Sequence[Clip]
    intake: Intake
    progress: Progress
    _detected: dict[tuple[int, int], WorkingFrame] = field(default_factory=dict)  # by clip and frame number

    def run(
        self, span: Span, ignored: Array, stated: float | None, settings: Settings, cache: Cache | None
    ) -> tuple[Camera, list[Run], list[Run]]:
        """The camera, a sample of the footage at its working scale and, if that is empty, runs with dummies.

        `stated` is the user's size.
        """
        clips, intake, progress, size = self.clips, self.intake, self.progress, self.clips[0].size
        repeatable = all(clip.repeatable for clip in clips)
        zoom = min(1.0, math.sqrt(PROBE_PIXELS / math.prod(size)))
        most = min(1.0, math.sqrt(MAX_PIXELS / math.prod(size))) if repeatable or stated else zoom
        working = first = scaled(size, min(most, settings.window.height / stated) if stated else zoom)
        # The user's functions may be slow, and see each frame once: they wait for the working scale.
        waiting = bool(intake.functions) and repeatable and not stated
        runs = sample_runs(clips, span, first, Intake(False) if waiting else intake, settings, progress)
        sample = Sample(runs, watched_pixels(ignored, first), settings)
        sampling.warn_if_hidden(sample.stretches, sample.watched)
        is_own = not (intake.has_boxes(clips[0]) or intake.functions)  # the frames alone decide
        cache = cache if is_own else None
        key = cache.camera_key([s[0] for s in sample.stretches], ignored, stated, settings) if cache else ""
        camera = unpack_camera(arrays, settings) if cache and (arrays := cache.read(key)) else None

        progress("learning the background", 0, 2)
        perspective = None
        if camera:
            working = camera.size
        elif not stated:
            perspective = self._first_look(sample)
            probed = perspective.typical if perspective else first[1] / HEIGHTS_IN_VIEW
            best = min(most, zoom * settings.window.height / probed)
            # A change within the objects' own spread is not worth reading the clips again.
            working = scaled(size, best) if abs(math.log(best / zoom)) > BOX_NOISE else first
            perspective = perspective and perspective.scaled(working[1] / first[1])
        if working != first or waiting:
            del sample  # so that two samples are never in memory at once
            runs = [r.resized(working) for r in runs if not repeatable]
            runs = runs or sample_runs(clips, span, working, intake, settings, progress)
            sample = Sample(runs, watched_pixels(ignored, working), settings)
        dummies: list[Run] = []
        if not camera:
            progress("learning the background", 1, 2)
            guess = max(SMALLEST, (stated or size[1] / 4) * working[1] / size[1])
            height = perspective.typical if perspective else guess
            # The first look's size stands, unless finer frames, or given boxes or foreground, show more.
            known = perspective if is_own and working <= first else None
            camera, runs, dummies = self._fit(sample, height, known, height if stated else None)
            if cache and not dummies:
                cache.write(key, pack_camera(camera))
        progress("learning the background", 2, 2)
        log.info("working at %dx%d", *working)
        return camera, runs, dummies

    def _first_look(self, sample: Sample) -> Perspective | None:
        """The objects' size, before a rough background; None if the view is empty."""
        rough = _fit_background(sample, sample.stretches[::2], len(sample.watched) / 4)
        if self.clips[0].detections:  # before they can mislead the choice of the scale
            self._check_boxes(sample, rough)
        return _size_of_objects(sample, rough, self._boxed(sample, rough, PROBE_WINDOWS)[1], None)

    def _fit(
        self, sample: Sample, height: float, perspective: Perspective | None, stated: float | None
    ) -> tuple[Camera, list[Run], list[Run]]:
        """As `run`, for objects about `height` tall. A missing `perspective` is learned."""
        background = _fit_background(sample, sample.stretches, height)
        if "propose" in self.intake.functions or (self.clips[0].detections and stated):
            self._check_boxes(sample, background)
        sample, boxed = self._boxed(sample, background)
        dummies: list[Run] = []
        if not (perspective := perspective or _size_of_objects(sample, background, boxed, stated)):
            rows = len(sample.watched)
            perspective = Perspective(stated or rows / HEIGHTS_IN_VIEW, rows / 2, 0.0, ASPECT)
            dummies = _empty_view(sample, perspective.typical)
        pictures = [frame.picture for frame in boxed] or [stretch[0] for stretch in sample.stretches]
        objects = [frame.objects(perspective) for frame in boxed]
        background = background.refined(pictures, perspective, objects)

        # Each stage is fitted to what those before it make of some windows.
        settings, examples = sample.settings, replace(sample, runs=dummies) if dummies else sample
        _, proposals_class, features_class = stage_classes(settings)
        snippets = examples.chosen(examples.snippets())
        windows = map(background.apply, snippets)
        own = proposals_class.fit(windows, perspective, settings.shortlist, settings.seed)
        features = own and features_class.fit(map(background.apply, snippets[::2]), own)
        if not (own and features):
            raise InputError(NO_OBJECTS)
        has_boxes = self.intake.has_boxes(self.clips[0])
        proposals = GivenBoxes(own, _confidence(boxed, perspective, bool(dummies))) if has_boxes else own
        return Camera(background, proposals, features, settings), sample.runs, dummies

    def _check_boxes(self, sample: Sample, background: Background) -> None:
        """Refuse the boxes of any clip, if they miss its foreground."""
        for index, clip in enumerate(self.clips):
            deque(checked(sample.snippets(index), clip, background), maxlen=0)

    def _boxed(self, sample: Sample, background: Background, most: int = 0) -> tuple[Sample, list[Boxed]]:
        """The sample with the boxes of any detector, and some of its frames that have boxes.

        The detector sees each window that has foreground, or `most` of them.
        """
        if detector := self.intake.detector:
            marks = ((run, due(run.frames, background, sample.settings.window)) for run in sample.screened)
            keys = [(run.clip, frame.number) for run, frames in marks for frame, is_due in frames if is_due]
            wanted = set(spread(keys, most or len(keys))) - set(self._detected)
            total = len(self._detected) + len(wanted)
            for run in sample.runs:
                marked = ((frame, True) for frame in run.frames if (run.clip, frame.number) in wanted)
                for frame in detector.run(marked, self.clips[run.clip]):
                    self._detected[run.clip, frame.number] = frame.boxes_only()
                    self.progress("running the detector", len(self._detected), total)
            sample = replace(sample, runs=[replace(r, frames=[*self._with_detected(r)]) for r in sample.runs])
        boxed = [item for item in sample.beginnings if item[0].boxes is not None and len(item[0].boxes)]
        chosen = spread(boxed, most or sample.settings.foreground.frames)
        return sample, [Boxed.of(*item, background) for item in chosen]

    def _with_detected(self, run: Run) -> Frames:
        for frame in run.frames:
            seen = self._detected.get((run.clip, frame.number), frame)
            yield replace(frame, boxes=seen.boxes, labels=seen.labels)


def _fit_background(sample: Sample, stretches: Sequence[Stretch], height: float) -> Background:
    """The empty view, before which objects are about `height` tall."""
    if not (pairs := [(stretch[0], stretch[min(2, len(stretch) - 1)]) for stretch in stretches]):
        raise InputError(NO_OBJECTS)
    learned = stage_classes(sample.settings)[0].fit(pairs, sample.watched, height, sample.settings.foreground)
    return learned if pairs[0][0].levels is None else GivenForeground.over(learned)


def _size_of_objects(
    sample: Sample, background: Background, boxed: Sequence[Boxed], stated: float | None
) -> Perspective | None:
    """The perspective, of a detector's boxes if there are enough; None if the view is empty."""
    if sample.settings.learning.empty:
        return None
    travels = [measure_travel(stretch, background) for stretch in sample.stretches[::2]]
    if not shows_objects(travels):
        return None
    if perspective := size_of_boxes(boxed, stated) or learn_size(travels, stated):
        return perspective
    raise InputError(NO_OBJECTS)


def _confidence(frames: Sequence[Boxed], perspective: Perspective, empty: bool) -> Confidence:
    if not empty:
        if confidence := Confidence.fit(frames, perspective):
            return confidence
        raise InputError(
            "the detector gave no box for the training frames, or none on their foreground; check its "
            "classes and that frames count from 1 in each clip, lower its threshold, or fit without it"
        )
    if not all(((frame.confidences >= 0) & (frame.confidences <= 1)).all() for frame in frames):
        raise InputError("an empty view cannot show what a confidence is worth; give them from 0 to 1")
    return Confidence.at_face_value()


# Made-up objects for an empty view. Only the parser is fitted on them, and never what counts as normal.

FRAMES, DUMMIES = 25, 4  # in each run
HEIGHTS_IN_VIEW = 9  # the view's height over an object's, unless a size is stated; larger ones are found too
ASPECT = 0.5  # an object's width over its height
MAX_SPEED_HEIGHTS = 0.08  # a frame
CONTRASTS = 25, 90  # grey levels, between which a dummy differs from the view


def _empty_view(sample: Sample, height: float) -> list[Run]:
    """Short runs of pictures in which no foreground travels, with textured ellipses that cross them."""
    log.info("nothing moves through the view, so whatever enters it will be an event")
    moving = () if sample.settings.learning.empty else sample.watched[sampling.traffic(sample.stretches)]
    if np.count_nonzero(moving) >= sampling.MIN_TRAFFIC:
        log.warning(
            "something does move in the training clips, but it is not seen as foreground. If it is what you "
            "want to watch, lower foreground.contrast, or give longer clips, and look at --preview"
        )
    rng, rate = np.random.default_rng(sample.settings.seed), sample.runs[0].rate
    frames = cycle(frame for run in sample.runs for frame in run.frames if frame.picture)
    return [Run(n, rate, [*_crossed([*islice(frames, FRAMES)], height, rng)]) for n in range(MIN_EXAMPLES)]


def _crossed(frames: Sequence[WorkingFrame], usual: float, rng: np.random.Generator) -> Frames:
    assert frames[0].picture
    size = frames[0].picture.luma.shape[::-1]
    heights = usual * rng.lognormal(0, 1 / 4, DUMMIES)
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
    """An ellipse's contrast, which is 0 outside it. It has a patch for each cell of the descriptor."""
    rows, columns = max(3, round(height)), max(3, round(ASPECT * height))
    texture = cv2.resize(rng.uniform(*CONTRASTS, (ROWS, COLUMNS)).astype(np.float32), (columns, rows))
    y, x = np.ogrid[-1 : 1 : rows * 1j, -1 : 1 : columns * 1j]  # type: ignore[misc]
    return texture * (x * x + y * y <= 1)


def _painted(picture: Picture, contrast: Array) -> Picture:
    """Darker where the view is bright, and brighter where it is dark."""
    sign = np.where(cv2.blur(picture.luma, (25, 25)) > CONTRASTS[1], -1, 1)
    luma = np.clip(picture.luma + sign * contrast, 0, 255).astype(np.uint8)
    levels = None if picture.levels is None else np.where(contrast > 0, np.uint8(255), picture.levels)
    return Picture(luma, picture.chroma, levels)
