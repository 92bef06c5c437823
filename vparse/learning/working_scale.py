"""The first half of `fit`: choosing the working scale, and learning the video stages at it."""

import logging
import math
from collections.abc import Sequence

from vparse.evidence.camera import Camera
from vparse.evidence.snippets import Snippet
from vparse.learning.ignored import watched_pixels
from vparse.learning.sampling import Run, sample_runs, shrunk
from vparse.learning.survey import learn_camera, survey
from vparse.scoring.cache import Cache
from vparse.scoring.settings import Settings
from vparse.sequences import spread
from vparse.types import Array, Progress
from vparse.video import Clip
from vparse.video.extent import Span, scaled

log = logging.getLogger("vparse")

PROBE_PIXELS = 250_000  # a frame's size for the first look at how large the objects are
MOST_PIXELS = 1_000_000  # of a frame at the working scale, however small the objects
CLOSE_ENOUGH = 0.15  # a scale within this share of the best one is not worth reading the clips again


def survey_clips(
    clips: Sequence[Clip],
    span: Span,
    ignored: Array,
    colour: bool,
    settings: Settings,
    cache: Cache | None,
    progress: Progress,
) -> tuple[Camera, list[Run]]:
    """The camera, and a sample of the footage at its working scale."""
    size = clips[0].size
    area = size[0] * size[1]
    zoom = min(1.0, math.sqrt(PROBE_PIXELS / area))
    runs = sample_runs(clips, span, scaled(size, zoom), colour, settings, progress)
    key = cache.camera_key(_frames(runs, settings), ignored, settings) if cache else ""
    camera = cache.camera(key, settings) if cache else None

    progress("learning the background", 0, 2)
    if camera:
        working = camera.size
    else:
        found = survey(_frames(runs, settings), watched_pixels(ignored, scaled(size, zoom)), settings)
        most = min(1.0, math.sqrt(MOST_PIXELS / area)) if all(clip.repeatable for clip in clips) else zoom
        best = min(most, zoom * settings.window.height / found[1].typical)
        working = scaled(size, best if abs(math.log(best / zoom)) > CLOSE_ENOUGH else zoom)
    if resized := working != scaled(size, zoom):
        if all(clip.repeatable for clip in clips):
            runs.clear()
            runs = sample_runs(clips, span, working, colour, settings, progress)
        else:
            runs = shrunk(runs, working)
    if not camera:
        if resized:
            found = survey(_frames(runs, settings), watched_pixels(ignored, working), settings)
        progress("learning the background", 1, 2)
        camera = learn_camera(_frames(runs, settings), *found, settings, settings.seed)
        if cache:
            cache.keep_camera(key, camera)
    progress("learning the background", 2, 2)
    height = camera.perspective.typical * size[1] / working[1]
    log.info("objects are about %.0f pixels tall; working at %dx%d", height, *working)
    return camera, runs


def _frames(runs: Sequence[Run], settings: Settings) -> list[Snippet]:
    """The snippets from which the video stages learn. The seed shifts the choice."""
    snippets = [snippet for run in runs for snippet in run.snippets]
    count = settings.foreground.frames
    return spread(snippets[settings.seed % max(1, len(snippets) // count) :], count)
