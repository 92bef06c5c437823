"""The first half of `fit`: choosing the working scale, and learning the video stages at it."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace

from vparse.errors import InputError
from vparse.evidence.camera import Camera
from vparse.evidence.hypotheses.perspective import SMALLEST
from vparse.learning.confidence import learn_ranking
from vparse.learning.ignored import watched_pixels
from vparse.learning.nuisances import without_nuisances
from vparse.learning.object_size import learn_size
from vparse.learning.sampling import Run, sample_runs
from vparse.learning.survey import NO_OBJECTS, learn_camera, learn_reference, stretches_of
from vparse.scene.intake import Intake
from vparse.scoring.cache import Cache
from vparse.scoring.settings import Settings
from vparse.sequences import spread
from vparse.types import Array, Progress
from vparse.video import Clip
from vparse.video.extent import Span, scaled

log = logging.getLogger("vparse")

PROBE_PIXELS = 250_000  # a frame's size for the first look at how large the objects are
PROBE_FRAMES = 70
MOST_PIXELS = 1_000_000  # of a frame at the working scale, however small the objects
CLOSE_ENOUGH = 0.15  # a scale within this share of the best one is not worth reading the clips again


def survey_clips(
    clips: Sequence[Clip],
    span: Span,
    ignored: Array,
    stated: float | None,
    intake: Intake,
    settings: Settings,
    cache: Cache | None,
    progress: Progress,
) -> tuple[Camera, list[Run]]:
    """The camera, and a sample of the footage at its working scale. `stated` is the user's size."""
    size, count = clips[0].size, settings.foreground.frames
    zoom = min(1.0, math.sqrt(PROBE_PIXELS / math.prod(size)))
    repeatable = all(clip.repeatable for clip in clips)
    most = min(1.0, math.sqrt(MOST_PIXELS / math.prod(size))) if repeatable or stated else zoom
    first = scaled(size, min(most, settings.window.height / stated) if stated else zoom)
    # The user's functions may be slow, and see each frame once: they wait for the working scale.
    waiting = bool(intake.functions) and repeatable and not stated
    cache = None if "segment" in intake.functions else cache
    runs = sample_runs(clips, span, first, Intake(False) if waiting else intake, settings, progress)
    watched = watched_pixels(ignored, first)
    stretches = stretches_of(runs, watched, count, settings.seed)
    key = cache.camera_key([each[0] for each in stretches], ignored, stated, settings) if cache else ""
    camera = cache.camera(key, settings) if cache else None

    progress("learning the background", 0, 2)
    working, perspective = camera.size if camera else first, None
    if not (camera or stated):
        few = spread(stretches, PROBE_FRAMES)
        perspective = learn_size(
            few, learn_reference(few, watched, settings, first[1] / 4), first[1] / 4, False
        )
        if not (perspective or "segment" in intake.functions):  # which may see what the camera does not
            raise InputError(NO_OBJECTS)
        best = min(most, zoom * settings.window.height / perspective.typical) if perspective else zoom
        working = scaled(size, best) if abs(math.log(best / zoom)) > CLOSE_ENOUGH else first
        perspective = perspective and perspective.scaled(working[1] / first[1])
    if working != first or waiting:
        stretches.clear()
        runs = [] if repeatable else [run.resized(working) for run in runs]
        runs = runs or sample_runs(clips, span, working, intake, settings, progress)
        watched = watched_pixels(ignored, working)
        stretches = stretches_of(runs, watched, count, settings.seed)
    if not camera:
        progress("learning the background", 1, 2)
        height = (
            perspective.typical
            if perspective
            else max(SMALLEST, (stated or size[1] / 4) * working[1] / size[1])
        )
        reference = learn_reference(stretches, watched, settings, height)
        if not perspective or working > first or "segment" in intake.functions:
            perspective = learn_size(spread(stretches, PROBE_FRAMES), reference, height, bool(stated))
        if not perspective:
            raise InputError(NO_OBJECTS)
        reference = without_nuisances(reference, [each[0] for each in stretches], perspective)
        camera = learn_camera(runs, reference, perspective, settings, settings.seed)
        if cache:
            cache.keep_camera(key, camera)
    progress("learning the background", 2, 2)
    log.info("working at %dx%d", *working)
    return replace(camera, ranking=learn_ranking(runs)), runs
