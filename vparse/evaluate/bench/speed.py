"""Whole processes: the speed of `fit` and `detect`, and what `watch` uses while it runs for long."""

import cProfile
import json
import math
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, astuple, dataclass, field
from functools import cached_property, partial
from itertools import chain, compress, islice, pairwise
from pathlib import Path
from time import perf_counter, process_time
from uuid import uuid4

import av
import cv2
import numpy as np

from vparse.errors import InputError
from vparse.evaluate.bench.output import Bench, table, tracked
from vparse.io.video.clip import Clip, Size
from vparse.io.video.finding import find_clips
from vparse.io.video.writing import write_video
from vparse.pipeline.detect import detect
from vparse.pipeline.learning.fit import fit
from vparse.pipeline.workers import one_thread
from vparse.results.keeping import Limit
from vparse.results.reader import read_run
from vparse.scoring.sequences import spread
from vparse.synthetic import Walkway, write_demo
from vparse.synthetic.walkway import NOISE
from vparse.types import Array, PathLike, Progress, silent

PARTS = ("basics", "length", "1080p", "clips")
TURNS = 3  # runs of each command, of which the median counts
SHORT = 600  # frames of the clip that is repeated ten times, and of the clips that are enlarged
EMPTY = 200  # frames of the empty view that are encoded
MINUTE = 1500  # frames to which the 1080p clips are repeated
FULL_HD, RATE = (1920, 1080), 25
BITS = 4_000_000  # a second, as a surveillance camera sends at 1080p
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
        runs = [(name, t.frames, t.seconds, t.rate, t.mebibytes) for name, t in self.timings.items()]
        columns = {"run": "", "frames": "d", "seconds": ".1f", "frames a second": ".0f", "peak MiB": ".0f"}
        yield table(columns, runs)
        yield table({"stage of detect": "", "share": ".0%"}, self.stages.items())
        yield table({"ratio": "", "value": ".2f"}, [(meaning, n) for _, n, meaning in _ratios(self.timings)])
        yield table({"in the long clip, found by": "", "events": "d"}, self.events.items())


def _ratios(runs: Mapping[str, Timing]) -> Iterator[tuple[str, float, str]]:
    """The key, the value and the meaning of each ratio that the runs allow for."""

    def beyond(run: str, decoding: str) -> float:
        """Seconds for a frame, without its decoding."""
        return 1 / runs[run].rate - 1 / runs[decoding].rate

    if flow := runs.get("Farneback"):
        one, two = runs["detect --jobs 1"], runs["detect --jobs 2"]
        yield "detect_speed", one.rate / flow.rate, "detect's frame rate on one core, over Farneback's"
        yield "second_core", two.rate / one.rate, "detect's frame rate on two cores, over one"
        ratio = flow.rate / runs["fit --jobs 2"].rate
        yield "fit_time", ratio, "fit's time on two cores, over Farneback's for as many frames"
        yield "rescoring_time", runs["re-scoring"].seconds / one.seconds, "re-scoring's time, over detect's"
    if long := runs.get("long clip"):
        yield "long_time", long.seconds / runs["short clip"].seconds, "time of a clip ten times as long"
        gain = runs["long clip --jobs 2"].rate / long.rate
        yield "long_second_core", gain, "frame rate on two cores, over one, on that single clip"
        for key, run, what in ("long", "", "memory of"), ("watch", "watch, ", "watch's memory on"):
            before, after = runs[f"{run}short clip"].mebibytes, runs[f"{run}long clip"].mebibytes
            if before and after:
                yield f"{key}_memory", after / before, f"{what} a clip ten times as long"
    if tall := runs.get("1080p clip"):
        if "short clip" in runs:
            ratio = beyond("1080p clip", "1080p decoding") * runs["short clip"].rate
            yield "tall_time", ratio, "time of a 1080p frame beyond decoding, over that of the short clip"
        yield "tall_speed", tall.rate / RATE, "frame rate at 1080p on one core, over the camera's 25"
        ratio = runs["empty 1080p clip"].seconds / runs["empty 1080p decoding"].seconds
        yield "empty_time", ratio, "time of an empty view at 1080p, over its decoding"
    for name in (name for name in runs if name.startswith(CLIP) and f"{name} decoding" in runs):
        ratio = beyond(name, f"{name} decoding") / beyond("detect --jobs 1", "decoding")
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
    parts = only or [*compress(PARTS, (True, scaling, scaling or colour, clips))]
    others, enlarged = find_clips(clips) if clips else [], find_clips(colour) if colour else []
    for clip in *others, *enlarged:
        _ = clip.size  # a clip that cannot be read is refused before the long work
    with tempfile.TemporaryDirectory(prefix="vparse-") as scratch, one_thread():
        train, test = (Path(footage or scratch, name) for name in ("Train", "Test"))
        if footage is None:
            write_demo(scratch, progress=progress)
        elif not (train.is_dir() and test.is_dir()):
            raise InputError(f"{footage} lacks Train or Test; give a folder that holds both, with clips")
        rig = _Rig(Path(scratch), str(model), train, test)
        steps = rig.basics(), rig.length(), rig.full_hd(enlarged), rig.others(others, "basics" in parts)
        runs = chain(*compress(steps, (part in parts for part in PARTS)))
        timings = dict(tracked(runs, progress, "timing", None))
        shares = stage_shares(rig.scene, test, rig.fresh(), rig.model_file) if "basics" in parts else {}
        return SpeedBench(timings, shares, rig.events)


Rows = Iterator[tuple[str, Timing]]


@dataclass
class _Rig:
    """Runs the commands of each part, every one into a new folder."""

    scratch: Path
    model: str
    train: Path
    test: Path
    events: dict[str, int] = field(default_factory=dict)
    output: Path = Path()  # of the latest run

    @property
    def model_file(self) -> str | None:
        """A user's model, which `detect` needs again, since a scene holds none of its code."""
        return self.model if self.model.lower().endswith(".py") else None

    def fresh(self, suffix: str = "") -> Path:
        return self.scratch / f"{uuid4().hex}{suffix}"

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

    def detect(self, frames: int, clips: PathLike, scene: Path, *more: object, jobs: int = 1) -> Timing:
        return time_command(frames, "detect", scene, clips, "--jobs", jobs, *self._options(), *more)

    def watch(self, frames: int, video: Path) -> Timing:
        return time_command(frames, "watch", self.scene, "-", *self._options(), feeding=video)

    def _options(self) -> list[object]:
        self.output = self.fresh()
        return ["-o", self.output, *(["--model", self.model] if self.model_file else [])]

    def basics(self) -> Rows:
        clips = find_clips(self.test)
        yield "decoding", (decoding := time_decoding(clips))
        detect, cache = partial(self.detect, decoding.frames, self.test, self.scene), self.fresh()
        detect("--cache", cache)  # fills it for the re-scoring
        frames = time_decoding(find_clips(self.train)).frames
        yield "fit --jobs 2", self.fit(frames, self.train, self.fresh(".vparse"))
        # Taking turns spreads a busy spell of the machine over all four.
        rescore = partial(detect, "--cache", cache, "--set", "smoothing.seconds=0.3")
        turns = [(time_farneback(clips, n, TURNS), detect(), detect(jobs=2), rescore()) for n in range(TURNS)]
        flows, *commands = zip(*turns, strict=True)
        yield "Farneback", Timing(sum(flow.frames for flow in flows), sum(flow.seconds for flow in flows))
        for name, runs in zip(("detect --jobs 1", "detect --jobs 2", "re-scoring"), commands, strict=True):
            yield name, sorted(runs, key=lambda timing: timing.seconds)[TURNS // 2]

    def length(self) -> Rows:
        def latest_events() -> set[object]:
            return {event for clip in read_run(self.output).clips.values() for event in clip.events()}

        clips, short, long = find_clips(self.test), self.fresh(".mp4"), self.fresh(".mp4")
        write_video(short, images := _first_images(clips), clips[0].rate)
        write_repeated(long, short, 10)
        yield "short clip", self.detect(len(images), short, self.scene)
        yield "long clip", self.detect(10 * len(images), long, self.scene)
        detected = latest_events()
        yield "long clip --jobs 2", self.detect(10 * len(images), long, self.scene, jobs=2)
        yield "watch, short clip", self.watch(len(images), short)
        yield "watch, long clip", self.watch(10 * len(images), long)
        watched = latest_events()
        self.events = {"detect": len(detected), "watch": len(watched), "both": len(detected & watched)}

    def full_hd(self, colour: Sequence[Clip]) -> Rows:
        def enlarged(images: Sequence[Array]) -> Path:
            write_full_hd(path := self.fresh(".mp4"), images)
            return path

        images = _first_images(colour or find_clips(self.test))
        normal = images if colour else _first_images(find_clips(self.train))
        busy, empty = enlarged(images), enlarged([empty_view(normal)] * EMPTY)
        scene = self.fitted(busy if colour else enlarged(normal))
        for name, once, frames in ("1080p", busy, len(images)), ("empty 1080p", empty, EMPTY):
            write_repeated(video := self.fresh(".mp4"), once, math.ceil(MINUTE / frames))
            yield f"{name} decoding", (decoding := time_decoder(video))
            yield f"{name} clip", self.detect(decoding.frames, video, scene)

    def others(self, clips: Sequence[Clip], has_basics: bool) -> Rows:
        if not has_basics:
            yield "decoding", (decoding := time_decoding(find_clips(self.test)))
            yield "detect --jobs 1", self.detect(decoding.frames, self.test, self.scene)
        for clip in clips:
            source = clip.source or ""
            yield f"{CLIP}{clip.name} decoding", (decoding := time_decoding([clip]))
            yield f"{CLIP}{clip.name}", self.detect(decoding.frames, source, self.fitted(source))


# The soak: what `watch` uses while it runs for long under `--keep`.

BUSY, QUIET = 120, 880  # frames of one round: walkers and a cyclist, and then the empty view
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
            report_seconds=time_command(0, "report", out).seconds,
        )


def _prepare_soak(scene: Path, video: Path, progress: Progress) -> None:
    walkway, rng = Walkway(seed=1, scale=0.5), np.random.default_rng(0)
    training = {f"take{take}": walkway.render(150, take=take).frames for take in range(1, 4)}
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


# The stopwatches.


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
    start = perf_counter()
    return Timing(sum(1 for clip in clips for _ in clip.frames()), perf_counter() - start)


def time_decoder(video: Path, most: int | None = None, clock: Callable[[], float] = perf_counter) -> Timing:
    """FFmpeg alone, on one thread: no frame is converted or copied."""
    with av.open(str(video)) as container:
        container.streams.video[0].codec_context.thread_count = 1
        start = clock()
        return Timing(sum(1 for _ in islice(container.decode(video=0), most)), clock() - start)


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


def stage_shares(scene: Path, clips: Path, directory: Path, model: str | None = None) -> dict[str, float]:
    """Each stage's share of the time of one profiled `detect`."""
    start = perf_counter()
    with cProfile.Profile(builtins=False) as profile:
        detect(scene, clips, directory, model=model, verify="none")
    total = perf_counter() - start
    # Of namesakes, such as CVXPY's `Problem.solve` within ours, the one that took longest counts.
    calls = sorted(profile.getstats(), key=lambda entry: entry.totaltime)
    spent = {getattr(entry.code, "co_qualname", None): entry.totaltime for entry in calls}
    shares = {stage: spent.get(function, 0.0) / total for stage, function in STAGES.items()}
    return shares | {"the rest": 1 - sum(shares.values())}


# The footage.


def _first_images(clips: Sequence[Clip]) -> list[Array]:
    frames = (frame for clip in clips for frame in clip.frames(colour=True))
    return list(islice((frame.image for frame in frames if frame.image is not None), SHORT))


def empty_view(images: Sequence[Array]) -> Array:
    return np.median(spread(images, 41), axis=0).astype(np.uint8)


def encode(path: Path, images: Iterable[Array], size: Size, rate: int, options: dict[str, str]) -> None:
    """Write RGB images as a camera would send them: H.264 with these options, in the container of `path`."""
    with av.open(str(path), "w") as container:
        stream = container.add_stream("libx264", rate, options, width=size[0], height=size[1])
        for number, image in enumerate(images):
            frame = av.VideoFrame.from_ndarray(image, "rgb24")
            frame.pts = number
            container.mux(stream.encode(frame))
        container.mux(stream.encode(None))


def write_full_hd(path: Path, images: Iterable[Array]) -> None:
    """The middle of each RGB image, enlarged to 1080p, as H.264 at a camera's bit rate."""
    # Without a sensor's noise, an empty view would cost nothing to decode.
    rng, (width, height) = np.random.default_rng(0), FULL_HD
    noise = rng.normal(0, NOISE, (2 * height, width, 1)).round().astype(np.int8).repeat(3, axis=2)

    def enlarged(image: Array) -> Array:
        zoom = max(width / image.shape[1], height / image.shape[0])
        across, down = round(width / zoom), round(height / zoom)
        middle = image[(image.shape[0] - down) // 2 :, (image.shape[1] - across) // 2 :][:down, :across]
        return cv2.add(cv2.resize(middle, FULL_HD), noise[rng.integers(height) :][:height], dtype=cv2.CV_8U)

    options = {"preset": "veryfast", "maxrate": str(BITS), "bufsize": str(BITS), "g": str(2 * RATE)}
    encode(path, map(enlarged, images), FULL_HD, RATE, options | {"b": str(BITS)})


def write_repeated(path: Path, video: Path, times: int) -> None:
    """Copy a video's packets so many times over."""
    with av.open(str(path), "w") as output:
        stream = None
        for turn in range(times):
            with av.open(str(video)) as container:
                source = container.streams.video[0]
                stream = stream or output.add_stream_from_template(source)
                shift = turn * (source.duration or 0)
                for packet in container.demux(source):
                    if packet.pts is not None and packet.dts is not None:
                        packet.pts, packet.dts, packet.stream = packet.pts + shift, packet.dts + shift, stream
                        output.mux(packet)
