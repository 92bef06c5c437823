"""The stopwatches of the speed benchmark: for whole processes, for the yardsticks, and for the stages."""

import cProfile
import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import chain, islice, pairwise
from pathlib import Path
from typing import Any

import av
import cv2

from vparse.detection.detect import detect
from vparse.errors import InputError
from vparse.evidence.background.base import Background
from vparse.evidence.proposals.points import track_points
from vparse.evidence.proposals.sliding import SlidingBoxes
from vparse.evidence.proposals.tubes import build_tubes
from vparse.evidence.snippets import cut
from vparse.graph.compile import compile_alone, with_transitions
from vparse.results import ClipWriter
from vparse.scoring.parsing import Parser
from vparse.scoring.scorer import TrackReasons, WindowReasons
from vparse.solve import Problem, Solution
from vparse.video import Clip

STAGES: dict[str, Callable[..., Any]] = {
    "decoding": cut,
    "foreground": Background.apply,
    "candidates": SlidingBoxes.candidates,
    "point tracks": track_points,
    "tubes": build_tubes,
    "compiling": compile_alone,
    "continuity": with_transitions,
    "solving": Problem.solve,
    "rounding": Solution.round,
    "measuring objects": Parser.objects,
    "read-outs": WindowReasons.read,
    "track read-outs": TrackReasons.read,
    "writing": ClipWriter.add,
}

# A child starts with its parent's peak of memory, so a small process stands between this one and it.
_LAUNCHER = """
import json, subprocess, sys, time
start = time.perf_counter()
status = subprocess.call(sys.argv[1:], stdout=subprocess.DEVNULL)
seconds, peak = time.perf_counter() - start, None
if sys.platform != "win32":
    import resource
    unit = 2**20 if sys.platform == "darwin" else 2**10
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / unit
print(json.dumps([seconds, peak]))
sys.exit(status)
"""


@dataclass(frozen=True)
class Timing:
    frames: int
    seconds: float
    mebibytes: float | None = None  # the peak of the largest process

    @property
    def rate(self) -> float:
        """Frames a second."""
        return self.frames / self.seconds


def time_command(frames: int, *arguments: object, feeding: Path | None = None) -> Timing:
    """Run a vparse command in a new process, from its start to its end, with a file on its standard input."""
    command = [sys.executable, "-m", "vparse", *map(str, arguments)]
    with Path(feeding or os.devnull).open("rb") as file:
        done = subprocess.run(
            [sys.executable, "-c", _LAUNCHER, *command], stdin=file, capture_output=True, text=True
        )
    if done.returncode:
        raise InputError(f"vparse {arguments[0]} failed: {done.stderr.strip().rpartition('error: ')[2]}")
    return Timing(frames, *json.loads(done.stdout))


def time_decoding(clips: Sequence[Clip]) -> Timing:
    """Read every frame, in grey and at its own size."""
    start = time.perf_counter()
    return Timing(sum(1 for clip in clips for _ in clip.frames()), time.perf_counter() - start)


def time_decoder(video: Path) -> Timing:
    """FFmpeg alone, on one thread: no frame is converted or copied."""
    start = time.perf_counter()
    with av.open(str(video)) as container:
        container.streams.video[0].codec_context.thread_count = 1
        return Timing(sum(1 for _ in container.decode(video=0)), time.perf_counter() - start)


def time_farneback(clips: Sequence[Clip], turn: int = 0, turns: int = 1) -> Timing:
    """Dense optical flow between neighbouring frames, for one pair in `turns`. Decoding is left out."""
    images = ((frame.image for frame in clip.frames() if frame.image is not None) for clip in clips)
    pairs, seconds = 0, 0.0
    for before, after in islice(chain.from_iterable(map(pairwise, images)), turn, None, turns):
        start = time.perf_counter()
        cv2.calcOpticalFlowFarneback(before, after, None, 0.5, 3, 15, 3, 5, 1.2, 0)
        pairs, seconds = pairs + 1, seconds + time.perf_counter() - start
    if not (pairs or turn):
        raise InputError("no test clip has two frames; give longer clips")
    return Timing(pairs, seconds)


def stage_shares(scene: Path, clips: Path, directory: Path) -> dict[str, float]:
    """Each stage's share of the time of one profiled `detect`."""
    start = time.perf_counter()
    with cProfile.Profile(builtins=False) as profile:
        detect(scene, clips, directory, verify="none")
    total = time.perf_counter() - start
    spent = {entry.code: entry.totaltime for entry in profile.getstats()}
    shares = {name: spent.get(function.__code__, 0.0) / total for name, function in STAGES.items()}
    return shares | {"the rest": 1 - sum(shares.values())}
