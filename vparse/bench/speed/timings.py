"""Timing `fit` and `detect` as whole processes, beside decoding and dense optical flow in the same run."""

import tempfile
from collections.abc import Iterator
from functools import partial
from itertools import count, islice
from pathlib import Path

import cv2

from vparse.bench.speed.probes import Timing, stage_shares, time_command, time_decoding, time_farneback
from vparse.bench.speed.table import SpeedBench
from vparse.errors import InputError
from vparse.parallel.pool import one_thread
from vparse.synthetic import write_demo
from vparse.types import Array, PathLike, Progress, silent
from vparse.video import find_clips, write_video

SHORT = 600  # frames of the clip that is repeated ten times, and of the clips that are enlarged
TALL = 1080


def bench_speed(
    footage: PathLike | None = None,
    model: PathLike = "default",
    *,
    scaling: bool = False,
    progress: Progress = silent,
) -> SpeedBench:
    """Measure time and memory. Nothing else should run meanwhile.

    Args:
        footage: a folder that holds Train and Test; the demo's footage if there is none.
        model: a shipped model's name, or a model file.
        scaling: also measure a clip ten times as long, and the footage enlarged to 1080 rows.
        progress: called as the work advances.
    """
    with tempfile.TemporaryDirectory(prefix="vparse-") as scratch, one_thread():
        folder = Path(footage or scratch)
        if footage is None:
            write_demo(folder, progress=progress)
        train, test = folder / "Train", folder / "Test"
        if not (train.is_dir() and test.is_dir()):
            raise InputError(
                f"{footage} lacks Train or Test; give a folder that holds both, with clips in them"
            )
        rig, timings = _Rig(Path(scratch), str(model)), {}
        for steps in [rig.basics, rig.scaling][: 1 + scaling]:
            for name, timing in steps(train, test):
                timings[name] = timing
                progress("timing", len(timings), None)
        return SpeedBench(timings, stage_shares(rig.scene, test, rig.fresh()))


class _Rig:
    """Runs the commands, each into a new folder."""

    def __init__(self, scratch: Path, model: str) -> None:
        self.scratch, self.model, self.scene = scratch, model, scratch / "scene.vparse"
        self._numbers = count()

    def fresh(self) -> Path:
        return self.scratch / f"run{next(self._numbers)}"

    def fit(self, frames: int, clips: Path, scene: Path, *options: object) -> Timing:
        return time_command(frames, "fit", clips, "-o", scene, "--model", self.model, "--jobs", 2, *options)

    def detect(self, frames: int, clips: Path, scene: Path, *options: object, jobs: int = 1) -> Timing:
        own = ("--model", self.model) if self.model.endswith(".py") else ()
        return time_command(
            frames, "detect", scene, clips, "-o", self.fresh(), "--jobs", jobs, *own, *options
        )

    def basics(self, train: Path, test: Path) -> Iterator[tuple[str, Timing]]:
        clips, training = find_clips(test), time_decoding(find_clips(train)).frames
        yield "decoding", (decoding := time_decoding(clips))
        detect, cache = partial(self.detect, decoding.frames, test, self.scene), ("--cache", self.fresh())
        # The first runs compile the kernels, and fill the cache.
        self.fit(training, train, self.scene)
        detect(*cache)
        yield "fit --jobs 2", self.fit(training, train, self.scene)
        yield "Farneback", time_farneback(clips)
        # Taking turns spreads a busy spell of the machine over all three.
        turns = [(detect(), detect(jobs=2), detect(*cache, "--set", "score.smoothing=8")) for _ in range(3)]
        for n, name in enumerate(("detect --jobs 1", "detect --jobs 2", "re-scoring")):
            yield name, sorted((turn[n] for turn in turns), key=lambda timing: timing.seconds)[1]

    def scaling(self, train: Path, test: Path) -> Iterator[tuple[str, Timing]]:
        short, frames = self._copy(test)
        long, _ = self._copy(test, repeats=10)
        yield "short clip", self.detect(frames, short, self.scene)
        yield "long clip", self.detect(10 * frames, long, self.scene)
        yield "long clip --jobs 2", self.detect(10 * frames, long, self.scene, jobs=2)
        tall, scene = self._copy(test, rows=TALL)[0], self.scratch / "tall.vparse"
        self.fit(SHORT, self._copy(train, rows=TALL)[0], scene)
        yield "1080p decoding", time_decoding(find_clips(tall))
        yield "1080p clip", self.detect(frames, tall, scene)

    def _copy(self, clips: Path, repeats: int = 1, rows: int | None = None) -> tuple[Path, int]:
        """A video of the clips' first frames, and how many those are."""
        found = find_clips(clips)
        images = (frame.image for clip in found for frame in clip.frames() if frame.image is not None)
        first: list[Array] = list(islice(images, SHORT))
        zoom = (rows or found[0].size[1]) / found[0].size[1]
        path = self.fresh().with_suffix(".mp4")
        write_video(
            path, (cv2.resize(each, None, fx=zoom, fy=zoom) for each in first * repeats), found[0].rate
        )
        return path, len(first)
