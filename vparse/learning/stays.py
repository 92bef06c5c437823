"""Learning long stays from footage that the sample has cut into short runs."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np
from scipy.ndimage import maximum_filter1d

from vparse.detection.analysis import Analysis
from vparse.detection.request import Request
from vparse.evidence.frames import USUAL_RATE
from vparse.graph.kinds import TrackReadout
from vparse.learning.sampling import Run
from vparse.parallel.pool import Pool
from vparse.scene.scene import Scene
from vparse.scoring.normal import STAYS, Normal
from vparse.scoring.parsed import Parsed
from vparse.scoring.scorer import Scorer
from vparse.scoring.tracking import histories
from vparse.types import Progress
from vparse.video import Clip
from vparse.video.extent import Span

MAX_SECONDS = 1200.0  # of footage that is read again
MIN_STAY_SECONDS = 5.0  # from which a track is kept; the sample has the shorter stays


def with_long_stays(
    scene: Scene, clips: Sequence[Clip], span: Span, runs: Sequence[Run], pool: Pool, progress: Progress
) -> Scene:
    """The scene, having followed the clips that were sampled in pieces, from their starts."""
    if not any(isinstance(term, TrackReadout) and not term.held_out for term in scene.model.reasons):
        return scene
    normal, left = scene.state.normal, round(MAX_SECONDS * (scene.rate or USUAL_RATE))
    for index, clip in enumerate(clips):
        last = min(span[1] or clip.length or 0, clip.length or 0, span[0] + left - 1)
        longest = max((len(run.frames) for run in runs if run.clip == index), default=last)
        if clip.repeatable and longest <= last - span[0]:
            progress("following long stays", index, len(clips))
            for _, parses in Analysis(scene, Request((span[0], last)), pool).parses([clip]):
                normal += _stays(scene, parses)
            left -= last - span[0] + 1
    if len(normal.parses) == len(scene.state.normal.parses):
        return scene
    model, scorer, _ = Scorer.fit(scene.model, normal)
    return replace(scene, model=model, state=replace(scene.state, normal=normal, scorer=scorer))


def _stays(scene: Scene, parses: Iterable[Parsed]) -> Normal:
    """The windows of the tracks that stay long, with those alone."""
    columns = max(scene.state.normal.parses, key=lambda parsed: len(parsed.objects)).objects.columns
    frames = scene.state.scorer.score(scene.model, parses)
    windows, staying = [], set()
    for window, tracks in histories(window for window, _ in groupby(frame.window for frame in frames)):
        windows.append((window.stored(columns), window.ids))
        staying |= {track.id for track in tracks if track.rest > MIN_STAY_SECONDS}
    kept = [
        replace(parsed, objects=parsed.objects.where(np.isin(ids, [*staying]))) for parsed, ids in windows
    ]
    present = np.array([len(parsed.objects) > 0 for parsed in kept])
    # A track may be missing from a few windows, and a gap would end its run.
    return Normal.run_of(kept, STAYS).where(maximum_filter1d(present, 31))
