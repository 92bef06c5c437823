"""Reading a clip's frames for a scene, with the boxes and the foreground that come from outside."""

import logging
import math
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from itertools import chain, islice

import numpy as np

from vparse.errors import InputError, ModelError
from vparse.io.arrays import Store
from vparse.io.box_formats import Boxes
from vparse.io.user_code import blame
from vparse.io.video.clip import Clip, Form, Frame, Size, Span, resample, same_proportions
from vparse.model.graph import measured_nodes
from vparse.model.model import FrameFunction, Model
from vparse.pipeline.declaring import is_stand_in
from vparse.pipeline.workers import cores
from vparse.types import Array, PathLike
from vparse.vision.background.base import Background
from vparse.vision.background.registration import MIN_LANDMARKS
from vparse.vision.camera import Camera
from vparse.vision.frames import UNUSABLE, Flag, Frames, WorkingFrame
from vparse.vision.geometry import segments
from vparse.vision.proposals.pretrained import Pretrained
from vparse.vision.settings import EvidenceSettings, WindowSettings

log = logging.getLogger("vparse")


# Running a pretrained detector on a clip: on one frame of each window that has any foreground.

MAX_WAITING_FRAMES = 32  # for each thread, behind a frame whose boxes are not known yet
MAX_PASSED_FRAMES = 200  # that are decoded to reach a frame; to a later one the clip is opened again

Classes = str | Iterable[str] | None
Marked = tuple[WorkingFrame, bool]  # a frame, and whether the detector is to see it


def class_names(classes: Classes) -> list[str] | None:
    """The names in a list, or in a text with commas."""
    if classes is None:
        return None
    listed = classes.split(",") if isinstance(classes, str) else map(str, classes)
    if names := sorted({name.strip() for name in listed} - {""}):
        return names
    raise InputError("classes names no class; write them as in person,car")


@dataclass(frozen=True)
class Detecting:
    """A detector, and the threads that run it. It stays in the main process."""

    network: Pretrained
    threads: int

    @classmethod
    def of(
        cls,
        name: PathLike | None,
        classes: Sequence[str] | None,
        settings: EvidenceSettings,
        jobs: int | None = 1,
        cache: Store | None = None,
    ) -> "Detecting | None":
        if name is None:
            return None
        return cls(Pretrained(name, classes, settings.shortlist.resolution, cache), cores(jobs))

    def run(self, frames: Iterable[Marked], clip: Clip) -> Frames:
        """The frames, of which those that are marked have their boxes."""
        waiting: deque[tuple[WorkingFrame, Future[tuple[Array, Array]] | None]] = deque()
        originals = _Originals(clip)

        def oldest() -> WorkingFrame:
            frame, future = waiting.popleft()
            return frame.with_boxes(*future.result(), clip.size) if future else replace(frame, original=None)

        with ThreadPoolExecutor(self.threads) as threads:
            for frame, marked in frames:
                waiting.append((frame, threads.submit(self.network, originals(frame)) if marked else None))
                while waiting and (
                    waiting[0][1] is None
                    or sum(future is not None for _, future in waiting) >= self.threads
                    or len(waiting) > MAX_WAITING_FRAMES * self.threads
                ):
                    yield oldest()
            while waiting:
                yield oldest()


def due(frames: Iterable[WorkingFrame], background: Background, window: WindowSettings) -> Iterator[Marked]:
    """Each screened frame, and whether it is the middle one of a window and has foreground."""
    count = 0  # of the pictures since the last pause
    for frame in frames:
        if frame.flags & (UNUSABLE | Flag.RESUMED):
            count = 0
        if frame.picture and count % window.step == window.frames // 2 % window.step:
            yield frame, len(segments((frame.background or background).subtract(frame.picture).mask)[0]) > 0
        else:
            yield frame, False
        count += frame.picture is not None


class _Originals:
    """Frames in RGB at the clip's own size. They are read a second time, so that none need be held."""

    def __init__(self, clip: Clip) -> None:
        self._clip, self._at = clip, 0
        self._frames: Iterator[Frame] | None = None

    def __call__(self, frame: WorkingFrame) -> Array:
        if frame.original is not None:
            return frame.original
        if self._frames is None or not 0 < frame.number - self._at <= MAX_PASSED_FRAMES:
            self._frames = self._clip.frames(frame.number, colour=True)
        self._at = frame.number
        read = next((other for other in self._frames if other.number == frame.number), None)
        if read is None or read.image is None:
            raise InputError(f"frame {frame.number} of clip {self._clip.name} cannot be read again; copy it")
        return read.image


# Reading a clip's frames, with the boxes and the foreground that the user supplies for them.

CLASSES_WITHOUT_BOXES = "--classes picks among the boxes of a detector; fit with --detector or --detections"
_ROWS = "return (N, 5), a row of left, top, width, height and confidence for each box"


@dataclass(frozen=True)
class Intake:
    """Brings frames to the working scale, in the main process: a user's network never goes to a worker."""

    colour: bool  # whether they keep their RGB image
    functions: dict[str, FrameFunction] = field(default_factory=dict)
    detector: Detecting | None = None  # which is run later, when the foreground is known

    @classmethod
    def of(cls, model: Model, clip: Clip, detector: Detecting | None = None) -> "Intake":
        """For clips like this one. A file of detections, or a detector, takes the place of `propose`."""
        replaced = ("propose",) if clip.detections or detector else ()
        used = {name: function for name, function in model.functions.items() if name not in replaced}
        return cls(bool(measured_nodes(model.nodes)), used, detector)

    def has_boxes(self, clip: Clip) -> bool:
        return bool(self.detector or clip.detections or "propose" in self.functions)

    def check(self, model: Model, clip: Clip, camera: Camera, fitted_with: str | None) -> None:
        """As `require_boxes`, and warn of a file whose confidences are nothing like those of the fit."""
        require_boxes(model, camera, bool(clip.detections or self.detector), fitted_with)
        if camera.confidence and clip.detections:
            values, (low, high) = clip.detections.boxes.rows[:, 4], camera.confidence.quantiles[[0, -1]]
            if len(values) >= 20 and not low <= np.median(values) <= high:
                log.warning(
                    "most confidences in %s lie outside those of the fit, %.3g to %.3g; is it one detector?",
                    *(clip.detections.path, low, high),
                )

    def keeps_originals(self, clip: Clip) -> bool:
        """Whether the frames must hold what the detector is to see."""
        return bool(self.detector) and not clip.repeatable

    def frames(self, clip: Clip, span: Span, size: Size) -> Frames:
        """The clip's frames at `size`. Each function is called once for each, in order."""
        frames: Frames
        if self.functions or self.keeps_originals(clip):
            form = Form(size, self.colour, chroma=True)
            frames = (self._with_functions(clip, frame, form) for frame in clip.frames(*span, colour=True))
        else:
            frames = map(WorkingFrame.of, clip.frames(*span, size=size, colour=self.colour, chroma=True))
        return _with_detections(frames, clip, clip.detections.boxes) if clip.detections else frames

    def detected(self, clip: Clip, camera: Camera, frames: Frames) -> Frames:
        """Screened frames with the detector's boxes, if there is one."""
        if not self.detector:
            return frames
        return self.detector.run(due(frames, camera.background, camera.settings.window), clip)

    def _with_functions(self, clip: Clip, frame: Frame, form: Form) -> WorkingFrame:
        image = frame.image
        if frame.damaged or image is None:
            return WorkingFrame.of(frame)
        resampled = Frame.of(frame.number, frame.time, image, form)
        working = WorkingFrame.of(replace(resampled, resumed=frame.resumed))
        if self.keeps_originals(clip):
            working = replace(working, original=image)
        where = f"on frame {frame.number} of clip {clip.name}"
        if propose := self.functions.get("propose"):
            with blame(f"the function given to propose, {where}"):
                working = working.with_boxes(_boxes(propose(image.copy())), None, clip.size)
        if (segment := self.functions.get("segment")) and working.picture:
            with blame(f"the function given to segment, {where}"):
                levels = resample(_levels(segment(image.copy()), image.shape[:2]), form.size)
            working = replace(working, picture=replace(working.picture, levels=levels))
        return working


def require_one_source(detections: PathLike | None, detector: PathLike | None) -> None:
    if detections is not None and detector is not None:
        raise InputError("both --detector and --detections were given; drop one of the two")


def require_boxes(model: Model, camera: Camera, detections: bool, detector: str | None = None) -> None:
    """Refuse to score with given boxes what was learned without them, and the reverse.

    `detections` is whether a file or a detector gives boxes now, and `detector` is that of the fit.
    """
    propose = model.functions.get("propose")
    if not camera.confidence and (detections or propose):
        given = "the same --detector or --detections" if detections else "a model that has propose"
        raise InputError(f"the scene was fitted without a detector's boxes; fit it again with {given}")
    if not camera.confidence or detections:
        return
    if propose is None and detector:
        raise InputError(
            f"the scene was fitted with a detector, which a scene never loads by itself; give it again with "
            f"--detector {detector} (detector= in Python), or its boxes with --detections"
        )
    if propose is None:
        raise InputError(
            "the scene was fitted with detections, and there are none for this footage; give the same "
            "detector's boxes with --detections (detections= in Python), or by a model that has propose"
        )
    if is_stand_in(propose):
        raise ModelError(
            "the scene was fitted with a model that has propose, and a scene holds no code; pass its file "
            "again with --model, or give the same detector's boxes with --detections"
        )


def _with_detections(frames: Frames, clip: Clip, boxes: Boxes) -> Frames:
    clip.check_detections()
    for frame in frames:
        rows = boxes.span(frame.number)
        yield frame.with_boxes(boxes.rows[rows], boxes.labels[rows], (1, 1) if boxes.relative else clip.size)
    clip.check_detections()  # its length may be known only now


def _numbers(value: object, remedy: str) -> Array:
    try:
        array = np.asarray(value)
    except ValueError:
        raise ModelError(f"it gave rows of different lengths; {remedy}") from None
    if array.dtype.kind not in "biuf":
        raise ModelError(f"it gave {type(value).__name__}, which is no array of numbers; {remedy}")
    if not np.isfinite(array).all():
        raise ModelError("it gave NaN or infinity; return finite numbers")
    return array


def _boxes(value: object) -> Array:
    rows = _numbers(value, _ROWS).astype(float)
    if rows.shape[:1] == (0,):
        return np.zeros((0, 5))
    if rows.shape[1:] != (5,):
        raise ModelError(f"it gave the shape {rows.shape}; {_ROWS}")
    if rows[:, 2:4].min() < 0:
        raise ModelError(f"it gave a negative width or height; {_ROWS}")
    if 0 < rows[:, 2:4].max() <= 1 and rows[:, :2].max() <= 1:
        raise ModelError("no box that it gave is larger than a pixel; give pixels, not shares of the picture")
    return rows


def _levels(value: object, shape: tuple[int, ...]) -> Array:
    remedy = f"return {shape}, the probability of foreground at each pixel"
    chances = _numbers(value, remedy)
    if chances.shape != shape:
        raise ModelError(f"it gave the shape {chances.shape}; {remedy}")
    low, high = float(chances.min()), float(chances.max())
    if max(-low, high - 1) > 1e-3:
        raise ModelError(f"it gave values from {low:g} to {high:g}; return probabilities, from 0 to 1")
    return np.rint(chances.astype(np.float32) * 255).astype(np.uint8)


# Footage of other proportions than the scene's, as a camera's substream often has.

MAX_STRETCH = 1.5  # from 16:9 to PAL's 704x576 is 1.45
MIN_FOUND = 0.5  # the share of the landmarks that must then be in place; a crop keeps only the middle ones
TRIAL_FRAMES = 50  # in one of which they must be


def of_the_view(frames: Frames, clip: Clip, camera: Camera, size: Size) -> Frames:
    """The frames, unless they have other proportions than `size`, and stretched do not show its view."""
    sent, landmarks = clip.sent_size, camera.background.landmarks
    if same_proportions(sent, size) or clip.stretched == sent:
        return frames
    stretch = abs(math.log(sent[0] * size[1] / (sent[1] * size[0])))
    if stretch <= math.log(MAX_STRETCH) and len(landmarks.places) >= MIN_LANDMARKS:
        tried = []
        for frame in islice(frames, TRIAL_FRAMES):
            tried.append(frame)
            if frame.picture and landmarks.locate(frame.picture.luma).found >= MIN_FOUND:
                log.info("%s: stretched from %dx%d to the proportions of the scene", clip.name, *sent)
                clip.stretched = sent
                return chain(tried, frames)
    raise InputError(
        f"clip {clip.name} is {sent[0]}x{sent[1]}, but the scene is {size[0]}x{size[1]}, which has other "
        "proportions, and stretching it does not give the scene's view; give clips of one camera, or fit a "
        "scene for this one"
    )
