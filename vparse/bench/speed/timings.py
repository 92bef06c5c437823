"""Timing `fit` and `detect` as whole processes, beside decoding and dense optical flow in the same run."""

import math
import tempfile
from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from itertools import count
from pathlib import Path

from vparse.bench.speed.footage import empty_view, first_images, write_full_hd, write_repeated
from vparse.bench.speed.probes import (
    Timing,
    stage_shares,
    time_command,
    time_decoder,
    time_decoding,
    time_farneback,
)
from vparse.bench.speed.table import CLIP, SpeedBench
from vparse.errors import InputError
from vparse.parallel.pool import one_thread
from vparse.results import read_run
from vparse.synthetic import write_demo
from vparse.types import Array, PathLike, Progress, silent
from vparse.video import Clip, find_clips, write_video

SHORT = 600  # frames of the clip that is repeated ten times, and of the clips that are enlarged
EMPTY = 200  # frames of the empty view that are encoded
MINUTE = 1500  # frames to which the 1080p clips are repeated
TURNS = 3  # runs of each command, of which the median counts
PARTS = ("basics", "length", "1080p", "clips")

Rows = Iterator[tuple[str, Timing]]


def bench_speed(
    footage: PathLike | None = None,
    model: PathLike = "default",
    *,
    scaling: bool = False,
    colour: PathLike | None = None,
    clips: Sequence[PathLike] = (),
    only: Sequence[str] = (),
    progress: Progress = silent,
) -> SpeedBench:
    """Time `fit` and `detect` as whole processes, beside decoding and Farneback's optical flow.

    Kernels are compiled beforehand. Nothing else should run on the machine meanwhile.

    Parameters
    ----------
    footage : str or Path, optional
        A folder that holds `Train` and `Test`; by default the demo's footage.
    model : str or Path, optional
        A shipped model's name, or a model file.
    scaling : bool, optional
        Add the parts "length", which is `detect` and `watch` on 600 test frames and on ten times those, and
        "1080p", which is `detect` on a minute of the footage, enlarged, and on its empty view.
    colour : str or Path, optional
        Add the part "1080p", with this clip in place of the footage.
    clips : sequence of str or Path, optional
        Add the part "clips": these clips of other cameras are each fitted and timed on their own.
    only : sequence of str, optional
        Measure just these parts, out of "basics", "length", "1080p" and "clips". By default "basics" and
        those that are added above.
    progress : callable, optional
        Called as `progress(stage, done, total)` while the work advances.

    Returns
    -------
    SpeedBench
        It prints as tables, and `to_dict()` is fit for JSON. It holds these mappings by name:

        - `timings`: each run's `frames`, `seconds` by the wall clock, `rate` in frames a second, and peak
          memory in `mebibytes`, which is None where it is not measured.
        - `ratios`: of those runs to each other, which carry over to another machine.
        - `stages`: each stage's share of the time of `detect`, from 0 to 1.
        - `events`: how many of the long clip's were found by "detect", by "watch" and by "both".

    Raises
    ------
    InputError
        If the folder lacks `Train` or `Test`, a part is unknown, or a timed command fails.
    """
    if unknown := [part for part in only if part not in PARTS]:
        raise InputError(f"there is no part {unknown[0]!r}; choose from {', '.join(PARTS)}")
    if "clips" in only and not clips:
        raise InputError("the part 'clips' has nothing to time; name the clips with --clip")
    asked = {"basics": True, "length": scaling, "1080p": scaling or colour, "clips": clips}
    parts = [part for part in PARTS if (part in only if only else asked[part])]
    others, enlarged = find_clips(clips) if clips else [], find_clips(colour) if colour else []
    for clip in *others, *enlarged:
        _ = clip.size  # a clip that cannot be read is refused before the long work
    with tempfile.TemporaryDirectory(prefix="vparse-") as scratch, one_thread():
        folder = Path(footage or scratch)
        if footage is None:
            write_demo(folder, progress=progress)
        train, test = folder / "Train", folder / "Test"
        if not (train.is_dir() and test.is_dir()):
            raise InputError(
                f"{footage} lacks Train or Test; give a folder that holds both, with clips in them"
            )
        rig = _Rig(Path(scratch), str(model), train, test)
        steps = rig.basics(), rig.length(), rig.full_hd(enlarged), rig.others(others)
        for part, rows in zip(PARTS, steps, strict=True):
            for name, timing in rows if part in parts else ():
                rig.timings[name] = timing
                progress("timing", len(rig.timings), None)
        shares = stage_shares(rig.scene, test, rig.fresh()) if "basics" in parts else {}
        return SpeedBench(rig.timings, shares, rig.events)


class _Rig:
    """Runs the commands, each into a new folder."""

    def __init__(self, scratch: Path, model: str, train: Path, test: Path) -> None:
        self.scratch, self.model, self.train, self.test = scratch, model, train, test
        self.timings: dict[str, Timing] = {}
        self.events: dict[str, int] = {}
        self._own = ("--model", model) if model.endswith(".py") else ()
        self._numbers = count()

    def fresh(self, suffix: str = "") -> Path:
        return self.scratch / f"run{next(self._numbers)}{suffix}"

    @cached_property
    def scene(self) -> Path:
        return self.fitted(self.train)

    def fitted(self, clips: PathLike) -> Path:
        """A scene, after runs that have compiled the kernels."""
        self.fit(0, clips, scene := self.fresh(".vparse"))
        self.detect(0, clips, scene, "--frames", "1:10")
        return scene

    def fit(self, frames: int, clips: PathLike, scene: Path) -> Timing:
        return time_command(frames, "fit", clips, "-o", scene, "--model", self.model, "--jobs", 2)

    def detect(
        self,
        frames: int,
        clips: PathLike,
        scene: Path,
        *options: object,
        jobs: int = 1,
        to: Path | None = None,
    ) -> Timing:
        return time_command(
            frames, "detect", scene, clips, "-o", to or self.fresh(), "--jobs", jobs, *self._own, *options
        )

    def watch(self, frames: int, video: Path, to: Path) -> Timing:
        return time_command(frames, "watch", self.scene, "-", "-o", to, *self._own, feeding=video)

    def basics(self) -> Rows:
        clips = find_clips(self.test)
        training = time_decoding(find_clips(self.train)).frames
        yield "decoding", (decoding := time_decoding(clips))
        detect = partial(self.detect, decoding.frames, self.test, self.scene)
        cache = "--cache", self.fresh()
        detect(*cache)  # fills it for the re-scoring
        yield "fit --jobs 2", self.fit(training, self.train, self.fresh(".vparse"))
        # Taking turns spreads a busy spell of the machine over all four.
        flows, turns = [], []
        for turn in range(TURNS):
            flows.append(time_farneback(clips, turn, TURNS))
            turns.append((detect(), detect(jobs=2), detect(*cache, "--set", "smoothing.seconds=0.3")))
        yield "Farneback", Timing(sum(each.frames for each in flows), sum(each.seconds for each in flows))
        for n, name in enumerate(("detect --jobs 1", "detect --jobs 2", "re-scoring")):
            yield name, sorted((turn[n] for turn in turns), key=lambda timing: timing.seconds)[TURNS // 2]

    def length(self) -> Rows:
        clips, short, long = find_clips(self.test), self.fresh(".mp4"), self.fresh(".mp4")
        write_video(short, images := first_images(clips, SHORT), clips[0].rate)
        write_repeated(long, short, 10)
        frames, detected, watched = len(images), self.fresh(), self.fresh()
        yield "short clip", self.detect(frames, short, self.scene)
        yield "long clip", self.detect(10 * frames, long, self.scene, to=detected)
        yield "long clip --jobs 2", self.detect(10 * frames, long, self.scene, jobs=2)
        yield "watch, short clip", self.watch(frames, short, self.fresh())
        yield "watch, long clip", self.watch(10 * frames, long, watched)
        one, other = (
            {e for clip in read_run(run).clips.values() for e in clip.events()} for run in (detected, watched)
        )
        self.events = {"detect": len(one), "watch": len(other), "both": len(one & other)}

    def full_hd(self, colour: Sequence[Clip]) -> Rows:
        images = first_images(colour or find_clips(self.test), SHORT)
        normal = images if colour else first_images(find_clips(self.train), SHORT)
        busy = self._enlarged(images)
        scene = self.fitted((busy if colour else self._enlarged(normal))[0])
        empty = self._enlarged([empty_view(normal)] * EMPTY)
        for name, (_, video) in ("1080p", busy), ("empty 1080p", empty):
            yield f"{name} decoding", (decoding := time_decoder(video))
            yield f"{name} clip", self.detect(decoding.frames, video, scene)

    def _enlarged(self, images: Sequence[Array]) -> tuple[Path, Path]:
        """A 1080p video of the images, and one that repeats them for a minute or more."""
        write_full_hd(once := self.fresh(".mp4"), images)
        write_repeated(again := self.fresh(".mp4"), once, math.ceil(MINUTE / len(images)))
        return once, again

    def others(self, clips: Sequence[Clip]) -> Rows:
        if "detect --jobs 1" not in self.timings:
            yield "decoding", (decoding := time_decoding(find_clips(self.test)))
            yield "detect --jobs 1", self.detect(decoding.frames, self.test, self.scene)
        for clip in clips:
            source = clip.source or ""
            yield f"{CLIP}{clip.name} decoding", (decoding := time_decoding([clip]))
            yield f"{CLIP}{clip.name}", self.detect(decoding.frames, source, self.fitted(source))
