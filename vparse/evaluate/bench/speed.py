"""Whole processes: the speed of each command, and of `detect` beside Farneback's optical flow."""

import cProfile
import json
import math
import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain, compress, islice, pairwise, product
from pathlib import Path
from time import perf_counter
from uuid import uuid4

import av
import cv2
import numpy as np

from vparse.errors import InputError
from vparse.evaluate.bench.output import Bench, table, tracked
from vparse.io.video.clip import Clip, Size
from vparse.io.video.finding import Sources, find_clips, find_tracks
from vparse.networks.evidence import Evidence
from vparse.pipeline.detect import detect
from vparse.pipeline.workers import one_thread
from vparse.results.reader import read_run
from vparse.scoring.sequences import spread
from vparse.synthetic import Walkway, write_demo, write_walkway
from vparse.synthetic.walkway import NOISE
from vparse.types import Array, PathLike, Progress, silent

# The arguments of each command, and its Python call. $new is a new path, and `_Rig` has the other names.
COMMANDS = {
    "fit": ("$train -o $new --model $model", "v.fit($train, $model).save($new)"),
    "detect": ("$scene $test -o $new --model $model", "v.detect($scene, $test, $new, model=$model)"),
    "watch": ("$scene $video -o $new --model $model", "list(v.watch($scene, $video, $new, model=$model))"),
    "update": ("$scene $video -o $new --model $model", "v.update($scene, $video, model=$model)"),
    "evaluate": ("$results --truth $labels", "v.evaluate_run($results, $labels)"),
    "report": ("$results --model $model", "v.write_report($results, model=$model)"),
    "show": ("$scene", "print(v.Scene.load($scene).model)"),
    "solve": ("$network --posterior", "v.models.alarm().compile(v.Evidence.load($network)).posterior()"),
    "lesson": ("-o $new", "v.write_lesson($new)"),
    "demo": ("-o $new", "v.run_demo($new)"),
}
FOOTAGE = "$train", "$test", "$video"  # whose frames are counted
PARTS = ("basics", "length", "1080p", "clips", "commands", *COMMANDS)
ONE, TWO, IMPORT = "detect --jobs 1", "detect --jobs 2", "import cvxpy"  # names of runs
# By its key: the figure of a `Timing` that is compared, the two runs, and what the ratio means.
RATIOS = {
    "detect_speed": ("rate", ONE, "Farneback", "detect's frame rate on one core, over Farneback's"),
    "second_core": ("rate", TWO, ONE, "detect's frame rate on two cores, over one"),
    "fit_time": ("rate", "Farneback", "fit --jobs 2", "fit's time a frame on two cores, over Farneback's"),
    "fit_over_detect": ("rate", ONE, "fit --jobs 1", "fit's time a frame on one core, over detect's"),
    "rescoring_time": ("seconds", "re-scoring", ONE, "re-scoring's time, over detect's"),
    "long_time": ("seconds", "long clip", "short clip", "time of a clip ten times as long"),
    "long_second_core": ("rate", "long clip --jobs 2", "long clip", "its frame rate on two cores, over one"),
    "long_memory": ("mebibytes", "long clip", "short clip", "its memory"),
    "watch_memory": ("mebibytes", "watch, long clip", "watch, short clip", "its memory under watch"),
    "tracks_time": ("seconds", "long tracks", "short tracks", "time of tracks ten times as long"),
    "tracks_memory": ("mebibytes", "long tracks", "short tracks", "their memory"),
    "tall_speed": ("rate", "1080p clip", "camera", "frame rate at 1080p on one core, over the camera's 25"),
    "empty_time": ("seconds", "empty 1080p clip", "empty 1080p decoding", "empty 1080p, over its decoding"),
    "first_solve": ("seconds", "solve, small, first", IMPORT, "the first solve, in imports of CVXPY"),
    "first_lesson": ("seconds", "lesson, first", IMPORT, "the first lesson, likewise"),
    "first_demo": ("seconds", "demo, first", IMPORT, "the first demo, likewise"),
}
TURNS = 3  # of each of the basic runs, of which the median counts
SHORT = 600  # frames of the clip that is repeated ten times, and of the clips that are enlarged
EMPTY = 200  # frames of the empty view that are encoded
MINUTE = 1500  # frames to which the 1080p clips are repeated
FULL_HD, RATE = (1920, 1080), 25
BITS = 4_000_000  # a second, as a surveillance camera sends at 1080p
QUICK = {"preset": "veryfast"}  # of x264
CLIP = "clip: "  # before the names of other cameras' clips

# The qualified name of the function that does each stage. Its code object could be that of a decorator.
STAGES = {
    "decoding": "cut",
    "foreground": "Background.apply",
    "candidates": "SlidingBoxes.candidates",
    "point tracks": "track_points",
    "tubes": "build_tubes",
    "compiling": "compile_alone",
    "continuity": "with_transitions",
    "solving": "Problem.solve",
    "rounding": "Solution.round",
    "measuring objects": "Parser.objects",
    "read-outs": "WindowReasons.read",
    "track read-outs": "TrackReasons.read",
    "writing": "ClipWriter.add",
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
    """One run."""

    frames: int
    seconds: float
    mebibytes: float | None = None  # the peak of the largest process

    @property
    def rate(self) -> float:
        """Frames a second."""
        return self.frames / self.seconds


@dataclass(frozen=True, repr=False)
class SpeedBench(Bench):
    """What `bench_speed` measured."""

    timings: Mapping[str, Timing]
    stages: Mapping[str, float]  # shares of detect's time
    events: Mapping[str, int] = field(default_factory=dict)  # in the long clip: by detect, watch, and both

    @property
    def ratios(self) -> dict[str, float]:
        """The figures that carry over to another machine."""
        return {key: ratio for key, ratio, _ in _ratios(self.timings)}

    def sections(self) -> Iterator[str]:
        runs = self.timings.items()
        rows = [(name, t.frames or None, t.seconds, t.rate or None, t.mebibytes) for name, t in runs]
        columns = {"run": "", "frames": "d", "seconds": ".2f", "frames a second": ".0f", "peak MiB": ".0f"}
        yield table(columns, rows)
        yield table({"stage of detect": "", "share": ".0%"}, self.stages.items())
        yield table({"ratio": "", "value": ".2f"}, [(meaning, n) for _, n, meaning in _ratios(self.timings)])
        yield table({"in the long clip, found by": "", "events": "d"}, self.events.items())


def _ratios(runs: Mapping[str, Timing]) -> Iterator[tuple[str, float, str]]:
    """The key, the value and the meaning of each ratio that the runs allow for."""

    def beyond(run: str, decoding: str) -> float:
        """Seconds for a frame, without its decoding."""
        return 1 / runs[run].rate - 1 / runs[decoding].rate

    runs = {**runs, "camera": Timing(RATE, 1)}
    for key, (figure, run, other, meaning) in RATIOS.items():
        if all(values := [getattr(runs.get(name), figure, None) or 0 for name in (run, other)]):
            yield key, values[0] / values[1], meaning
    if "1080p clip" in runs and "short clip" in runs:
        ratio = beyond("1080p clip", "1080p decoding") * runs["short clip"].rate
        yield "tall_time", ratio, "time of a 1080p frame beyond decoding, over that of the short clip"
    for name in (name for name in runs if name.startswith(CLIP) and f"{name} decoding" in runs):
        ratio = beyond(name, f"{name} decoding") / beyond(ONE, "decoding")
        yield name, ratio, f"{name.removeprefix(CLIP)}: time of a frame beyond decoding, over the footage's"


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
    """Time each command as a whole process, and `detect` beside decoding and Farneback's optical flow.

    The part "commands" runs each command and its Python call on a small input and on the footage, first with
    nothing compiled and then again. Each has its default `jobs`. For the other parts, kernels are compiled
    beforehand. It all takes about half an hour, in which nothing else should run on the machine.

    Parameters
    ----------
    footage : str or Path, optional
        A folder that holds `Train` and `Test`; by default the demo's footage.
    model : str or Path, optional
        A shipped model's name, or a model file.
    scaling : bool, optional
        Add the parts "length", which is `detect`, `watch` and `--tracks` on 600 test frames and on ten times
        those, and "1080p", which is `detect` on a minute of the footage, enlarged, and on its empty view.
    colour : str or Path, optional
        Add the part "1080p", with this clip in place of the footage.
    clips : sequence of str or Path, optional
        Add the part "clips": these clips of other cameras are each fitted and timed on their own.
    only : sequence of str, optional
        Measure just these parts, out of "basics", "length", "1080p", "clips" and "commands", or single
        commands by their names. By default "basics", "commands" and those that are added above.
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
    parts = only or [*compress(PARTS, (True, scaling, scaling or colour, clips, True))]
    others, enlarged = find_clips(clips) if clips else [], find_clips(colour) if colour else []
    for clip in *others, *enlarged:
        _ = clip.size  # a clip that cannot be read is refused before the long work
    with tempfile.TemporaryDirectory(prefix="vparse-") as scratch, one_thread():
        train, test = (Path(footage or scratch, name) for name in ("Train", "Test"))
        if footage is None:
            write_demo(scratch, progress=progress)
        elif not (train.is_dir() and test.is_dir()):
            raise InputError(f"{footage} lacks Train or Test; give a folder that holds both, with clips")
        rig, events = _Rig(Path(scratch), str(model), str(train), str(test)), dict[str, int]()
        steps = _basics(rig), _length(rig, events), _full_hd(rig, enlarged), _others(rig, others, parts)
        runs = chain(*compress(steps, (part in parts for part in PARTS)), _commands(rig, parts))
        timings = dict(tracked(runs, progress, "timing", None))
        shares = stage_shares(rig.scene, test, rig.fresh(), rig.model) if "basics" in parts else {}
        return SpeedBench(timings, shares, events)


@dataclass(frozen=True)
class _Rig:
    """Runs commands on some footage. What else they read is made when it is first needed."""

    scratch: Path
    model: str
    train: str
    test: str
    causes: int = 40  # of the network
    tracks: bool = False
    scenes: dict[str, str] = field(default_factory=dict)  # by `train`; copies of the rig share them

    def run(self, line: str, new: str = "", *, python: bool = False, compiled: str = "") -> Timing:
        """Time a command with any further options, or its Python call. It writes to `new`.

        `compiled` is the folder of the machine code, if not the usual one.
        """

        def filled(text: str, form: Callable[[object], str] = str) -> str:
            return re.sub(r"\$(\w+)", lambda m: form(new if m[1] == "new" else getattr(self, m[1])), text)

        (name, *more), new = line.split(), new or self.fresh()
        (arguments, call), more = COMMANDS[name], more + ["--tracks", f"--fps={RATE}"] * self.tracks
        words = [name, *map(filled, arguments.split() + more)]
        words = ["-c", f"import vparse as v; {filled(call, repr)}"] if python else ["-m", "vparse", *words]
        find = find_tracks if self.tracks else find_clips
        clips = [clip for word in arguments.split() if word in FOOTAGE for clip in find(filled(word), None)]
        return time_python(time_decoding(clips).frames, f"vparse {name}", *words, compiled=compiled)

    def fresh(self, suffix: str = "") -> str:
        return str(self.scratch / f"{uuid4().hex}{suffix}")

    @property
    def scene(self) -> str:
        """Fitted by runs that also compile the kernels."""
        if self.train not in self.scenes:
            self.run("fit", self.scenes.setdefault(self.train, self.fresh()))
            self.run("detect --frames 1:10")
        return self.scenes[self.train]

    @cached_property
    def results(self) -> str:
        self.run("detect", folder := self.fresh())
        return folder

    @cached_property
    def labels(self) -> str:
        """They call each clip's first frame abnormal, as only the time counts."""
        rows = "".join(f'"{clip.name}",1,1\n' for clip in find_clips(self.test))
        Path(path := self.fresh(".csv")).write_text(f"clip,first,last\n{rows}", "utf-8")
        return path

    @cached_property
    def video(self) -> str:
        """One file, as `watch` needs: the test clip if it is one, and otherwise the first test frames."""
        if not Path(path := self.test).is_file():
            clip, path = find_clips(self.test)[0], self.fresh(".ts")
            encode(path, _first_images(self.test), clip.size, math.ceil(clip.rate or RATE), QUICK)
        return path

    @cached_property
    def network(self) -> str:
        """A ring of causes, of which each two neighbours share an effect that is on."""
        causes = [f"cause{n}" for n in range(self.causes)]
        strengths = {f"effect{n}": {causes[n - 1]: 0.8, causes[n]: 0.6} for n in range(self.causes)}
        evidence = Evidence(dict.fromkeys(causes, 0.1), strengths).given(**dict.fromkeys(strengths, True))
        evidence.save(path := self.fresh(".toml"))
        return path


# The parts. Each yields its runs by name.

Rows = Iterator[tuple[str, Timing]]


def _basics(rig: _Rig) -> Rows:
    yield "decoding", time_decoding(clips := find_clips(rig.test))
    rig.run(cached := f"{ONE} --cache $scratch/cache")  # fills it for the re-scoring
    yield from ((line, rig.run(line)) for line in ("fit --jobs 1", "fit --jobs 2"))
    lines = ONE, TWO, f"{cached} --set smoothing.seconds=0.3"
    # Taking turns spreads a busy spell of the machine over all four.
    turns = [(time_farneback(clips, n, TURNS), *map(rig.run, lines)) for n in range(TURNS)]
    yield from zip(("Farneback", ONE, TWO, "re-scoring"), map(_median, zip(*turns, strict=True)), strict=True)


def _length(rig: _Rig, events: dict[str, int]) -> Rows:
    """It fills in the `events`."""
    write_repeated(long := rig.fresh(".ts"), rig.video, 10)
    tracks = []  # those that `detect` writes
    for name, video in ("short", rig.video), ("long", long):
        one, folders = replace(rig, test=video), (rig.fresh(), rig.fresh())
        yield f"{name} clip", one.run(ONE, folders[0])
        yield f"watch, {name} clip", one.run("watch", folders[1])
        detected, watched = (next(iter(read_run(folder).clips.values())) for folder in folders)
        tracks.append(str(detected.folder / "tracks.txt"))
        yield f"{name} tracks", _Rig(rig.scratch, "default", tracks[0], tracks[-1], tracks=True).run(ONE)
    yield "long clip --jobs 2", one.run(TWO)
    first, second = set(detected.events()), set(watched.events())
    events.update(detect=len(first), watch=len(second), both=len(first & second))


def _full_hd(rig: _Rig, colour: Sequence[Clip]) -> Rows:
    def enlarged(images: Sequence[Array]) -> str:
        write_full_hd(path := rig.fresh(".ts"), images)
        return path

    images = _first_images(colour or rig.test)
    normal = images if colour else _first_images(rig.train)
    busy, empty = enlarged(images), enlarged([empty_view(normal)] * EMPTY)
    train = busy if colour else enlarged(normal)
    for name, once, frames in ("1080p", busy, len(images)), ("empty 1080p", empty, EMPTY):
        write_repeated(video := rig.fresh(".ts"), once, math.ceil(MINUTE / frames))
        yield f"{name} decoding", time_decoder(video)
        yield f"{name} clip", replace(rig, train=train, test=video).run(ONE)


def _others(rig: _Rig, clips: Sequence[Clip], parts: Sequence[str]) -> Rows:
    if "basics" not in parts:
        yield from (("decoding", time_decoding(find_clips(rig.test))), (ONE, rig.run(ONE)))
    for clip in clips:
        yield f"{CLIP}{clip.name} decoding", time_decoding([clip])
        yield f"{CLIP}{clip.name}", replace(rig, train=str(clip.source), test=str(clip.source)).run(ONE)


def _commands(rig: _Rig, parts: Sequence[str]) -> Rows:
    if not (names := [name for name in COMMANDS if name in parts or "commands" in parts]):
        return
    yield IMPORT, _median([time_python(0, IMPORT, "-c", IMPORT) for _ in range(TURNS)])
    train, test = write_walkway(rig.fresh(), Walkway(), ["cyclist"], train_clips=1, test_frames=50)
    sizes = {", small": replace(rig, train=str(train), test=str(test), causes=3), ", large": rig}
    for name, python in product(names, (False, True)):
        for size, one in sizes.items() if name not in ("lesson", "demo") else [("", rig)]:
            title, folder = f"{name}{size}{', Python' * python}", rig.fresh()
            for when in "first", "again":
                yield f"{title}, {when}", one.run(name, python=python, compiled=folder)


def _median(runs: Sequence[Timing]) -> Timing:
    return sorted(runs, key=lambda timing: timing.seconds)[len(runs) // 2]


# The stopwatches.


def time_python(frames: int, name: str, *arguments: str, compiled: str = "") -> Timing:
    """Run Python in a new process, from its start to its end. `compiled` is its folder for machine code."""
    command = [sys.executable, "-c", _LAUNCHER, sys.executable, *arguments]
    environment = os.environ | {"NUMBA_CACHE_DIR": compiled} if compiled else None
    done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True, env=environment)
    if done.returncode:
        raise InputError(f"{name} failed: {done.stderr.strip().rpartition('error: ')[2]}")
    return Timing(frames, *json.loads(done.stdout))


def time_decoding(clips: Sequence[Clip]) -> Timing:
    """Read every frame, in grey and at its own size."""
    start = perf_counter()
    return Timing(sum(1 for clip in clips for _ in clip.frames()), perf_counter() - start)


def time_decoder(video: PathLike, most: int | None = None, now: Callable[[], float] = perf_counter) -> Timing:
    """FFmpeg alone, on one thread: no frame is converted or copied."""
    with av.open(str(video)) as container:
        container.streams.video[0].codec_context.thread_count = 1
        start = now()
        return Timing(sum(1 for _ in islice(container.decode(video=0), most)), now() - start)


def time_farneback(clips: Sequence[Clip], turn: int = 0, turns: int = 1) -> Timing:
    """Dense optical flow between neighbouring frames, for one pair in `turns`. Decoding is left out."""
    images = ((frame.image for frame in clip.frames() if frame.image is not None) for clip in clips)
    pairs, seconds = 0, 0.0
    for before, after in islice(chain.from_iterable(map(pairwise, images)), turn, None, turns):
        start = perf_counter()
        cv2.calcOpticalFlowFarneback(before, after, None, 0.5, 3, 15, 3, 5, 1.2, 0)
        pairs, seconds = pairs + 1, seconds + perf_counter() - start
    if not (pairs or turn):
        raise InputError("no test clip has two frames; give longer clips")
    return Timing(pairs, seconds)


def stage_shares(scene: PathLike, clips: PathLike, out: PathLike, model: str | None) -> dict[str, float]:
    """Each stage's share of the time of one profiled `detect`."""
    start = perf_counter()
    with cProfile.Profile(builtins=False) as profile:
        detect(scene, clips, out, model=model, verify="none")
    total = perf_counter() - start
    # Of namesakes, such as CVXPY's `Problem.solve` within ours, the one that took longest counts.
    calls = sorted(profile.getstats(), key=lambda entry: entry.totaltime)
    spent = {getattr(entry.code, "co_qualname", None): entry.totaltime for entry in calls}
    shares = {stage: spent.get(function, 0.0) / total for stage, function in STAGES.items()}
    return shares | {"the rest": 1 - sum(shares.values())}


# The footage.


def _first_images(clips: Sources) -> list[Array]:
    frames = (frame for clip in find_clips(clips) for frame in clip.frames(colour=True))
    return list(islice((frame.image for frame in frames if frame.image is not None), SHORT))


def empty_view(images: Sequence[Array]) -> Array:
    return np.median(spread(images, 41), axis=0).astype(np.uint8)


def encode(path: PathLike, images: Iterable[Array], size: Size, rate: int, options: dict[str, str]) -> None:
    """Write RGB images as a camera would send them: H.264 with these options, in the container of `path`."""
    width, height = (side + side % 2 for side in size)  # as H.264 needs
    with av.open(str(path), "w") as container:
        stream = container.add_stream("libx264", rate, options, width=width, height=height)
        for number, image in enumerate(images):
            frame = av.VideoFrame.from_ndarray(image, "rgb24")
            frame.pts = number
            container.mux(stream.encode(frame))
        container.mux(stream.encode(None))


def write_full_hd(path: PathLike, images: Iterable[Array]) -> None:
    """The middle of each RGB image, enlarged to 1080p, as H.264 at a camera's bit rate."""
    # Without a sensor's noise, an empty view would cost nothing to decode.
    rng, (width, height) = np.random.default_rng(0), FULL_HD
    noise = rng.normal(0, NOISE, (2 * height, width, 1)).round().astype(np.int8).repeat(3, axis=2)

    def enlarged(image: Array) -> Array:
        zoom = max(width / image.shape[1], height / image.shape[0])
        across, down = round(width / zoom), round(height / zoom)
        middle = image[(image.shape[0] - down) // 2 :, (image.shape[1] - across) // 2 :][:down, :across]
        return cv2.add(cv2.resize(middle, FULL_HD), noise[rng.integers(height) :][:height], dtype=cv2.CV_8U)

    options = QUICK | {"maxrate": str(BITS), "bufsize": str(BITS), "g": str(2 * RATE)}
    encode(path, map(enlarged, images), FULL_HD, RATE, options | {"b": str(BITS)})


def write_repeated(path: PathLike, video: PathLike, times: int) -> None:
    """Files of MPEG-TS may simply follow each other."""
    Path(path).write_bytes(Path(video).read_bytes() * times)
