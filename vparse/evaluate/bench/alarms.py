"""Whether a scene stays quiet: on normal clips that it has not seen, and under disturbances."""

import logging
import tempfile
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import astuple, dataclass
from pathlib import Path

import numpy as np

from vparse.errors import InputError
from vparse.evaluate.bench.output import Bench, table, tracked
from vparse.io.video.clip import Clip, Span, check_proportions
from vparse.io.video.finding import Sources, find_clips
from vparse.io.video.pictures import Region
from vparse.io.video.writing import write_video
from vparse.pipeline.analysis import Analysis, Request
from vparse.pipeline.declaring import ModelLike
from vparse.pipeline.detect import prepare, stream
from vparse.pipeline.learning.fit import fit
from vparse.pipeline.presenter import present
from vparse.pipeline.scene import Scene
from vparse.pipeline.workers import PARSING, open_pool
from vparse.settings import Value, suggest
from vparse.synthetic.disturbances import DISTURBANCES
from vparse.types import Array, PathLike, Progress, silent

log = logging.getLogger("vparse")


RATES = (1, 2, 5, 10, 20)  # percent
FOLDS = 4


@dataclass(frozen=True, repr=False)
class FalseAlarmBench(Bench):
    """What `bench_false_alarms` measured: for each rate asked for, the frames with an alarm in percent."""

    asked: Sequence[float]
    found: Sequence[float]
    clips: Mapping[str, Sequence[float]]

    def sections(self) -> Iterator[str]:
        rows = [(name, *rates) for name, rates in [*self.clips.items(), ("all clips", self.found)]]
        yield table({"asked for": ""} | {str(rate): ".1f" for rate in self.asked}, rows)


def bench_false_alarms(
    clips: Sources,
    model: ModelLike = "default",
    *,
    settings: Mapping[str, Value] | None = None,
    ignore: Iterable[Region] = (),
    frames: Span = (1, None),
    fps: float | None = None,
    jobs: int | None = 1,
    progress: Progress = silent,
) -> FalseAlarmBench:
    """Hold each quarter of some normal clips out of a fit in turn, and count its alarms.

    This shows whether the rate that the setting `score.false_alarms` asks for holds on unseen footage.

    Parameters
    ----------
    clips : str, Path or iterable
        Two or more normal clips, as for `fit`. With fewer than four, each is held out alone.
    model : Model, callable, str or Path, optional
        The model, as for `fit`.
    settings : mapping, optional
        Its settings, as for `fit`.
    ignore : region or iterable of regions, optional
        Boxes (x, y, width, height), or masks that are bright where the frame is ignored, as for `fit`.
    frames : (int, int or None), optional
        The first and last frame of each clip to use, counted from 1; None for its end.
    fps : float, optional
        The true frame rate, if the clips state none or a wrong one.
    jobs : int or None, optional
        The cores to use; None for all. Results do not depend on it.
    progress : callable, optional
        Called as `progress(stage, done, total)` while the work advances.

    Returns
    -------
    FalseAlarmBench
        It prints as a table, and `to_dict()` is fit for JSON. All its figures are percentages of frames.

        - `asked`: the rates that are asked for, which are 1, 2, 5, 10 and 20.
        - `found`: for each of those, the held-out frames with an alarm.
        - `clips`: the same for each clip, by its name.

    Raises
    ------
    InputError
        If there is only one clip.
    """
    footage = find_clips(clips, fps)
    regions = list(ignore) if isinstance(ignore, Iterator) else ignore  # every fold reads them
    if len(footage) < 2:
        raise InputError(f"with only the clip {footage[0].name}, none can be held out; give two or more")
    folds = min(FOLDS, len(footage))
    alarms: dict[str, Array] = {}
    for fold in tracked(range(folds), progress, "fitting and scoring", folds):
        rest = [clip for n, clip in enumerate(footage) if n % folds != fold]
        scene = fit(rest, model, settings=settings, ignore=regions, frames=frames, verify="none", jobs=jobs)
        thresholds = [scene.revised(settings={"score.false_alarms": rate / 100}).threshold for rate in RATES]
        with open_pool(jobs, None, PARSING) as pool:
            for clip, parses in Analysis(scene, Request(frames), pool).parses(footage[fold::folds]):
                scores = [result.score for result in present(scene, clip, parses, False)]
                alarms[clip.name] = 100 * np.greater.outer(scores, thresholds)
    by_clip = {clip.name: alarms[clip.name].mean(axis=0).tolist() for clip in footage}
    return FalseAlarmBench(RATES, np.vstack([*alarms.values()]).mean(axis=0).tolist(), by_clip)


CLEAN = "clean"


@dataclass(frozen=True)
class Row:
    """One disturbance. Figures are in percent."""

    kind: str
    false_alarm_rate: float  # frames of the normal clips with an alarm
    worst_clip: float  # the same, in the clip that has most
    kept: float | None  # of the clean abnormal clips' alarm frames; None if they have none
    states: Mapping[str, float]  # frames of the normal clips, by the camera's state


@dataclass(frozen=True, repr=False)
class DisturbanceBench(Bench):
    """What `bench_disturbances` measured."""

    rows: Sequence[Row]

    def sections(self) -> Iterator[str]:
        rows = []
        for kind, *figures, states in map(astuple, self.rows):
            camera = ", ".join(f"{state} {share:.0f}" for state, share in states.items())
            rows.append((kind, DISTURBANCES[kind].what, camera, *figures))
        shares = {"false alarms": ".1f", "worst clip": ".1f", "alarms kept": ".1f"}
        yield table({"kind": "", "what": "", "camera": ""} | shares, rows)


def bench_disturbances(
    scene: Scene | PathLike,
    normal: Sources,
    abnormal: Sources | None = None,
    *,
    kinds: Iterable[str] | None = None,
    model: ModelLike | None = None,
    settings: Mapping[str, Value] | None = None,
    frames: Span = (1, None),
    fps: float | None = None,
    jobs: int | None = 1,
    progress: Progress = silent,
) -> DisturbanceBench:
    """Write clips again as a disturbed camera would deliver them, in H.264, and count a scene's alarms.

    Parameters
    ----------
    scene : Scene, str or Path
        A fitted scene, or its file.
    normal : str, Path, ndarray or iterable of them
        Clips, as for `detect`, that the fit has not seen and that should raise no alarm.
    abnormal : str, Path, ndarray or iterable of them, optional
        Clips whose alarms should survive each disturbance.
    kinds : iterable of str, optional
        The disturbances to try beside "clean", such as "blurred", "shaking" or "dusk"; by default all.
    model : Model, callable, str or Path, optional
        Your model, if the scene was fitted with one.
    settings : mapping, optional
        Settings of the read-outs or the score, as for `detect`.
    frames : (int, int or None), optional
        The first and last frame of each clip to use, counted from 1; None for its end.
    fps : float, optional
        The true frame rate, if the clips state none or a wrong one.
    jobs : int or None, optional
        The cores to use; None for all. Results do not depend on it.
    progress : callable, optional
        Called as `progress(stage, done, total)` while the work advances.

    Returns
    -------
    DisturbanceBench
        It prints as a table that says what each kind does, and `to_dict()` is fit for JSON. Its `rows`, one
        for each `kind`, hold percentages. For clutter, such as snow, they begin with the seventh second.

        - `false_alarm_rate`: of the normal clips' frames, those with an alarm.
        - `worst_clip`: the same, in the clip that has most.
        - `kept`: of the clean abnormal clips' alarm frames, those that still have one; None without any.
        - `states`: the normal clips' frames in each state of the camera, by its name.

    Raises
    ------
    InputError
        If a kind is unknown, or a clip has other proportions than the scene.
    """
    chosen = list(dict.fromkeys([CLEAN, *([kinds] if isinstance(kinds, str) else kinds or DISTURBANCES)]))
    if unknown := [kind for kind in chosen if kind not in DISTURBANCES]:
        raise InputError(f"there is no disturbance {unknown[0]!r}; {suggest(unknown[0], DISTURBANCES)}")
    prepared, quiet = prepare(scene, model, settings, pixels=False), find_clips(normal, fps)
    clips = quiet + ([] if abnormal is None else find_clips(abnormal, fps))
    for clip in clips:
        check_proportions(clip, prepared.size)
    counts = [sum(1 for _ in _images(clip, frames)) for clip in clips]
    copies = [(kind, *counted) for kind in chosen for counted in zip(clips, counts, strict=True)]
    scored: dict[str, list[Scored]] = {kind: [] for kind in chosen}
    with open_pool(jobs, None, [__name__]) as pool:
        work = pool.map(lambda copy: _score_copy(prepared, frames, *copy), copies)
        for (kind, _, _), results in tracked(work, progress, "disturbing and scoring", len(copies)):
            scored[kind].append(results)
    split = len(quiet)
    rows = [_row(kind, group[:split], group[split:], scored[CLEAN][split:]) for kind, group in scored.items()]
    if abnormal is not None and rows[0].kept is None:
        log.warning("the abnormal clips raise no alarm even when clean, so there is none to keep")
    return DisturbanceBench(rows)


Scored = Mapping[int, tuple[bool, Sequence[str]]]
"""Each frame's alarm and the camera's states, by the frame's index in the clean clip."""


def _score_copy(scene: Scene, frames: Span, kind: str, clip: Clip, count: int) -> Scored:
    """Write the `count` frames of a clip under one disturbance, and score them."""
    disturbance, indices = DISTURBANCES[kind], []

    def pictures() -> Iterator[Array]:
        for index, picture in disturbance.apply(_images(clip, frames), count):
            indices.append(index)
            yield picture

    with tempfile.TemporaryDirectory(prefix="vparse-") as scratch:
        path = Path(scratch, f"{kind}-{clip.name}.mp4")
        write_video(path, pictures(), clip.rate or scene.rate, quality=disturbance.quality)
        results = dict(zip(indices, stream(scene, path, verify="none"), strict=True))
    # The first seconds, in which the disturbance sets in, are left out, unless no frame would remain.
    settled = [index for index in results if round(results[index].time or 0, 6) >= disturbance.settling]
    return {index: (results[index].alarm, results[index].camera) for index in settled or results}


def _images(clip: Clip, frames: Span) -> Iterator[Array]:
    return (frame.image for frame in clip.frames(*frames, colour=True) if frame.image is not None)


def _row(kind: str, normal: Sequence[Scored], abnormal: Sequence[Scored], clean: Sequence[Scored]) -> Row:
    def percent(frames: Sequence[tuple[bool, object]]) -> float:
        return 100 * sum(alarm for alarm, _ in frames) / len(frames)

    frames = [frame for clip in normal for frame in clip.values()]
    states = Counter(state for _, camera in frames for state in camera).most_common()
    worst = max(percent([*clip.values()]) for clip in normal)
    pairs = zip(abnormal, clean, strict=True)
    kept = [clip[index] for clip, before in pairs for index in clip if before[index][0]]
    shares = {state: 100 * count / len(frames) for state, count in states}
    return Row(kind, percent(frames), worst, percent(kept) if kept else None, shares)
