"""The soak: what `watch` uses while it runs for long under `--keep`."""

import json
import math
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import asdict, astuple, dataclass
from itertools import chain
from pathlib import Path
from time import process_time

import numpy as np

from vparse.errors import InputError
from vparse.evaluate.bench.output import Bench, table, tracked
from vparse.evaluate.bench.speed import encode, time_decoder, time_python
from vparse.pipeline.learning.fit import fit
from vparse.results.keeping import Limit
from vparse.results.reader import read_run
from vparse.synthetic import Walkway
from vparse.synthetic.walkway import NOISE
from vparse.types import Array, Progress, silent

BUSY, QUIET = 120, 880  # frames of one round: walkers and a cyclist, and then the empty view
TRAINING = 150  # frames of each training clip
STRETCHES = 10  # into which the run is cut; the first one warms up
YARDSTICK_FRAMES = 100  # decoded after each round, to tell how fast the machine is just then


@dataclass(frozen=True)
class Usage:
    """Of one stretch. All but the times are the highest that were seen."""

    frames: int  # up to its end
    milliseconds: float  # of the processor, for a frame
    decodings: float  # the same, in the time that decoding a frame took meanwhile
    mebibytes: float
    files: int
    threads: int
    disk: int  # bytes


@dataclass(frozen=True, repr=False)
class SoakBench(Bench):
    """What `bench_soak` measured."""

    stretches: Sequence[Usage]
    keep: str
    events: int  # that were announced
    kept_events: int
    kept_frames: int
    report_seconds: float

    @property
    def ratios(self) -> dict[str, float]:
        """The last stretch over the second, and the disk at its fullest over a limit that is a size."""
        early, late = asdict(self.stretches[1]), asdict(self.stretches[-1])
        names = {"time": "decodings", "memory": "mebibytes", "files": "files", "threads": "threads"}
        ratios = {name: late[key] / early[key] for name, key in names.items()}
        if (limit := Limit.of(self.keep).bytes) < np.inf:
            ratios["disk"] = max(usage.disk for usage in self.stretches) / limit
        return ratios

    def sections(self) -> Iterator[str]:
        times = {"frames": "d", "ms a frame": ".2f", "in decodings": ".1f"}
        uses = {"MiB": ".0f", "open files": "d", "threads": "d", "bytes on disk": ","}
        yield table(times | uses, map(astuple, self.stretches))
        yield table({"last tenth over second; disk over its limit": "", "ratio": ".2f"}, self.ratios.items())
        yield (
            f"Under --keep {self.keep}, {self.kept_frames} frames and {self.kept_events} of {self.events} "
            f"events remain. Their report took {self.report_seconds:.1f} s."
        )


def bench_soak(frames: int = 1_000_000, keep: str = "20MB", progress: Progress = silent) -> SoakBench:
    """Pipe a small rendered walkway into `vparse watch`, round after round, and look at its process."""
    Limit.of(keep)  # refuses a bad limit
    if not Path("/proc/self/fd").is_dir():
        raise InputError("the soak reads a process's use from /proc; run it on Linux")
    if frames < STRETCHES * (BUSY + QUIET):
        raise InputError(f"{frames} frames are too few for a soak; give {STRETCHES * (BUSY + QUIET)} or more")
    with tempfile.TemporaryDirectory(prefix="vparse-") as scratch:
        scene, video, out, notices = (Path(scratch, name) for name in ("scene", "round.ts", "out", "notices"))
        _prepare_soak(scene, video, progress)
        command = [sys.executable, "-m", "vparse", "watch", str(scene), "-", "-o", str(out), "--keep", keep]
        with (
            notices.open("wb") as lines,
            subprocess.Popen(command, stdin=subprocess.PIPE, stdout=lines) as process,
        ):
            rounds = math.ceil(frames / (BUSY + QUIET))
            samples = [*tracked(_samples(process, video, out, rounds), progress, "watching", rounds)]
        if process.returncode:
            raise InputError(f"vparse watch ended with status {process.returncode}; its message is above")
        clips = read_run(out).clips.values()
        return SoakBench(
            stretches=[_usage(rows) for rows in np.array_split(samples, STRETCHES)],
            keep=keep,
            events=json.loads(notices.read_text().splitlines()[-1])["events"],
            kept_events=sum(len(clip.events()) for clip in clips),
            kept_frames=sum(clip.last - clip.first + 1 for clip in clips),
            report_seconds=time_python(0, "vparse report", "-m", "vparse", "report", str(out)).seconds,
        )


def _prepare_soak(scene: Path, video: Path, progress: Progress) -> None:
    walkway, rng = Walkway(seed=1, scale=0.5), np.random.default_rng(0)
    training = {f"take{take}": walkway.render(TRAINING, take=take).frames for take in range(1, 4)}
    fit(training, fps=walkway.rate, verify="none", progress=progress).save(scene)
    view = walkway.background
    empty = (np.clip(rng.normal(view, NOISE), 0, 255).round().astype(np.uint8) for _ in range(QUIET))
    images = chain(walkway.render(BUSY, ["cyclist"]).frames, empty)
    encode(video, images, walkway.size, walkway.rate, {"crf": "18"})


def _samples(process: subprocess.Popen[bytes], video: Path, out: Path, rounds: int) -> Iterator[list[float]]:
    """After each round: frames so far, the round's seconds and its yardstick's, and then as in `Usage`."""
    assert process.stdin
    content, proc, before = video.read_bytes(), Path(f"/proc/{process.pid}"), 0.0
    for done in range(1, rounds + 1):
        try:
            process.stdin.write(content)  # returns when watch has read all but a pipe's worth
        except BrokenPipeError:
            return
        stat = ["pid", "name", *(proc / "stat").read_text().rpartition(")")[2].split()]  # see proc(5)
        seconds = (int(stat[13]) + int(stat[14])) / os.sysconf("SC_CLK_TCK")
        memory, threads = int(stat[23]) * os.sysconf("SC_PAGE_SIZE") / 2**20, int(stat[19])
        files = len(list((proc / "fd").iterdir()))
        yardstick = 1 / time_decoder(video, YARDSTICK_FRAMES, process_time).rate
        yield [done * (BUSY + QUIET), seconds - before, yardstick, memory, files, threads, _bytes(out)]
        before = seconds


def _bytes(folder: Path) -> int:
    total = 0
    for parent, _, names in os.walk(folder):
        for name in names:
            with suppress(FileNotFoundError):  # deleted meanwhile
                total += Path(parent, name).stat().st_size
    return total


def _usage(samples: Array) -> Usage:
    frames, _, _, memory, files, threads, disk = samples.max(axis=0).tolist()
    seconds, yardstick = float(samples[:, 1].mean()) / (BUSY + QUIET), float(samples[:, 2].mean())
    return Usage(
        int(frames), 1000 * seconds, seconds / yardstick, memory, int(files), int(threads), int(disk)
    )
