"""Whether the rate of false alarms that is asked for holds on normal clips that the fit has not seen."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from vparse.detection.analysis import Analysis
from vparse.detection.presenter import present
from vparse.detection.request import Request
from vparse.drawing.tables import Tabular, decimal, table
from vparse.errors import InputError
from vparse.learning.fit import fit
from vparse.parallel.pool import PARSING, open_pool
from vparse.scene.model_source import ModelLike
from vparse.settings import Value
from vparse.types import Array, Progress, silent
from vparse.video import Sources, find_clips
from vparse.video.extent import Span
from vparse.video.regions import Region

RATES = (1, 2, 5, 10, 20)  # percent
FOLDS = 4


@dataclass(frozen=True, repr=False)
class FalseAlarmBench(Tabular):
    """What `bench_false_alarms` measured: for each rate asked for, the frames with an alarm in percent."""

    asked: Sequence[float]
    found: Sequence[float]
    clips: Mapping[str, Sequence[float]]

    def to_dict(self) -> dict[str, Any]:
        """The figures, fit for JSON."""
        return asdict(self)

    def __repr__(self) -> str:
        rows = [[name, *map(decimal, own)] for name, own in [*self.clips.items(), ("all clips", self.found)]]
        return table(["asked for", *map(str, self.asked)], rows)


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
    found = find_clips(clips, fps)
    regions = list(ignore) if isinstance(ignore, Iterator) else ignore  # every fold reads them
    if len(found) < 2:
        raise InputError(f"with only the clip {found[0].name}, none can be held out; give two or more")
    folds = min(FOLDS, len(found))
    alarms: dict[str, Array] = {}
    progress("fitting and scoring", 0, folds)
    for fold in range(folds):
        rest = [clip for n, clip in enumerate(found) if n % folds != fold]
        scene = fit(rest, model, settings=settings, ignore=regions, frames=frames, verify="none", jobs=jobs)
        thresholds = [scene.revised(settings={"score.false_alarms": rate / 100}).threshold for rate in RATES]
        with open_pool(jobs, None, PARSING) as pool:
            for clip, parses in Analysis(scene, Request(frames), pool).parses(found[fold::folds]):
                scores = [result.score for result in present(scene, clip, parses, False)]
                alarms[clip.name] = 100 * np.greater.outer(scores, thresholds)
        progress("fitting and scoring", fold + 1, folds)
    each = {clip.name: alarms[clip.name].mean(axis=0).tolist() for clip in found}
    return FalseAlarmBench(RATES, np.vstack([*alarms.values()]).mean(axis=0).tolist(), each)
