"""Parsing clips with a scene: what is asked for, and the chunks of windows that go to the workers."""

import logging
import secrets
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from vparse.errors import InputError
from vparse.io.arrays import digest, source_stamp
from vparse.io.video.clip import Clip, Size, Span, written
from vparse.io.video.pictures import Box, Region, covered, read_regions
from vparse.model.graph import measured_nodes
from vparse.model.kinds import Likelihood, Penalty
from vparse.pipeline.box_check import check_file, checked_on_the_way
from vparse.pipeline.cache import Cache, camera_stamp
from vparse.pipeline.contents import blank_table, snippets_of
from vparse.pipeline.declaring import parsing_facts
from vparse.pipeline.intake import Detecting
from vparse.pipeline.parsing import Checker, Drafter, Parser, observer, summary, warn_if_left_out
from vparse.pipeline.scene import Scene
from vparse.pipeline.tracks import TrackView
from vparse.pipeline.workers import Pool
from vparse.scoring.parsed import Parsed
from vparse.scoring.sequences import batches, neighbourhoods
from vparse.solve import BACKENDS, Backend, Claim, Problem, require_backend
from vparse.solve.integral.proof import PLAIN_BOUND
from vparse.types import Array
from vparse.vision.background.base import Background
from vparse.vision.camera import Camera
from vparse.vision.frames import USUAL_RATE, Flag, Snippet, WorkingFrame
from vparse.vision.window import AFTER, BEFORE, Nearby, unexplained_frames

log = logging.getLogger("vparse")


# The part of the view in which objects may raise an alarm.

MAX_STRETCH = 0.03  # by which a mask's proportions may differ from a clip's


@dataclass(frozen=True)
class Zone:
    """Boxes in pixels of the clip, and masks of any size. It is plain data, which `run.json` holds."""

    boxes: Sequence[Box]
    masks: Sequence[Mapping[str, Any]]  # each one's `size`, and the `outlines` of its white parts and holes

    @classmethod
    def of(cls, regions: Iterable[Region] | Region) -> "Zone | None":
        """The union of some regions; None if there are none."""
        boxes, masks = read_regions(regions, "watch")
        for name, mask in masks.items():
            if not mask.any():
                raise InputError(f"the mask {name} is all black, so nothing is watched; paint the zone white")
        traced = [{"size": mask.shape[::-1], "outlines": outlines(mask)} for mask in masks.values()]
        return cls(boxes, traced) if boxes or masks else None

    @classmethod
    def of_run(cls, settings: Mapping[str, Any]) -> "Zone | None":
        """That of the settings in `run.json`."""
        return cls(**settings["zone"]) if settings.get("zone") else None

    def pixels(self, size: Size) -> Array:
        """(height, width): the watched pixels of a clip."""
        watched = covered(self.boxes, size, "watch")
        for mask in self.masks:
            width, height = mask["size"]
            if abs(width * size[1] / (height * size[0]) - 1) > MAX_STRETCH:
                raise InputError(
                    f"a mask of the zone is {width}x{height}; draw it at the clip's {size[0]}x{size[1]}"
                )
            shapes = [np.array(outline, np.int32) for outline in mask["outlines"]]
            drawn = cv2.drawContours(np.zeros((height, width), np.uint8), shapes, -1, 1, cv2.FILLED)
            watched |= cv2.resize(drawn, size, interpolation=cv2.INTER_NEAREST_EXACT) > 0
        return watched


def outlines(mask: Array) -> list[list[list[int]]]:
    """The corners (x, y) of the polygons around a mask's parts, and around their holes."""
    contours = cv2.findContours(mask.astype(np.uint8), cv2.RETR_LIST, cv2.CHAIN_APPROX_SIMPLE)[0]
    return [contour[:, 0].tolist() for contour in contours]


@dataclass(frozen=True)
class Request:
    """The arguments of `detect` that hold for all its clips."""

    frames: Span = (1, None)
    pixels: bool = False
    video: bool = False
    save_problems: bool = False
    backend: str | Backend = "auto"
    verify: str = "none"
    cache: Cache | None = None
    directory: Path | None = None
    prove: bool = False
    zone: Zone | None = None
    detector: Detecting | None = None
    start: datetime | None = None
    reused: bool = False  # whether the parses are kept, or scored under other reasons than the scene's

    def identity(self) -> dict[str, Any]:
        """All of it that changes the result files."""
        facts = {name: getattr(self, name) for name in ("frames", "pixels", "video", "save_problems")}
        facts["code"], network = source_stamp(), self.detector and self.detector.network
        detector = network and {"name": network.name, "stamp": network.stamp, "classes": network.classes}
        optional = {"start": written(self.start), "detector": detector, "prove": self.prove}
        facts |= {name: v for name, v in (optional | {"zone": self.zone and asdict(self.zone)}).items() if v}
        # A backend of the user's own may have changed, so its results are never taken as finished.
        solver = self.backend if self.backend in BACKENDS else f"user's {secrets.token_hex(4)}"
        return facts | {"backend": solver, "verify_all": self.verify == "all"}


def sources_of(clips: Iterable[Clip]) -> Iterator[Path]:
    """The files and folders from which clips and their boxes are read."""
    for clip in clips:
        boxes = clip.detections and clip.detections.path
        yield from (Path(path) for path in (clip.source, *clip.recipe.get("join", ()), boxes) if path)


# The task that workers run: from a chunk of snippets to their parses.


@dataclass(frozen=True)
class Chunk:
    """Consecutive snippets of one clip. The last chunk of a clip has none."""

    clip: int
    snippets: Sequence[tuple[Snippet, list[Snippet]]] = ()  # each among the neighbours that the model reads
    error: InputError | None = None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Solved(Parsed):
    """A window that has just been parsed, with what verification and the result folder need of that."""

    problem: Problem | None  # if it is to be saved
    distance: float | None  # nats from the best parse at most, if that was proved
    claim: Claim | None  # the relaxed answer behind it
    nearby: Nearby | None  # the evidence from other windows, to compile the problem again
    detected: Sequence[WorkingFrame]  # those of its frames that came with boxes


@dataclass(frozen=True)
class Analyst:
    """A parse depends on its snippet and that one's neighbours alone, so any process may take any chunk."""

    camera: Camera
    drafter: Drafter
    scored: Parser  # with the terms whose surprises are needed
    rate: float
    pixels: bool
    problems: bool

    def __call__(self, chunk: Chunk) -> list[Solved]:
        return [self._parse(snippet, near) for snippet, near in chunk.snippets]

    def problem(self, snippet: Snippet, solved: Solved) -> Problem:
        """The problem behind a parse, compiled again."""
        return self.drafter.parser.problem(replace(self.drafter.observer(snippet), nearby=solved.nearby))

    def _parse(self, snippet: Snippet, near: Sequence[Snippet]) -> Solved:
        parser = self.drafter.parser
        window, draft = self.drafter(snippet, near)
        parse = parser.parse(window, draft) if parser.settings.parse.select else None
        objects = self.scored.objects(window, parse.choice if parse else parser.choice(window))
        extents = self.camera.proposals.reported(objects, window.levels)
        held = window.perspective.reached(extents)
        unexplained = unexplained_frames(window, held, self.camera.settings.shortlist.missed)
        parsed = summary(snippet, window, objects, self.rate, unexplained)
        boxed = {frame.number: frame.boxes_only() for frame in snippet.frames if frame.boxes is not None}
        return Solved(
            **vars(replace(parsed, extents=extents, levels=window.levels if self.pixels else None)),
            problem=(parse.problem if parse else parser.problem(window)) if self.problems else None,
            distance=parse.distance if parse and parser.prove else None,
            claim=parse.claim if parse else None,
            nearby=window.nearby,
            detected=[frame for number, frame in boxed.items() if number in parsed.owned[:, 0]],
        )


# Chunks go to a pool, and come back in order.

CHUNK_FRAMES = 20  # in one task: far more work than shipping it, and little to wait for at the end
# Under continuity a task repeats the first pass of its neighbours, so it is as long as memory allows.
LONG_CHUNK_FRAMES, LONG_CHUNK_PIXELS = 120, 12e6
AHEAD_FRAMES = 500  # by which this process may outrun a worker that is starting


class Analysis:
    """One run of a scene over clips."""

    def __init__(self, scene: Scene, request: Request, pool: Pool | None = None, live: bool = False) -> None:
        backend = require_backend(request.backend)
        if request.prove and not scene.state.stages.parse.select:
            raise InputError("with parse.select=false there is no parse to prove; drop one of the two")
        self.scene, self.request, self.cache = scene, request, request.cache
        self.pool = pool or Pool()
        self._adapted: dict[Clip, Background] = {}  # a live source goes on from here when it is back
        self.checker = Checker(request.verify, self.pool)
        terms, stages, camera = scene.model.objective, scene.state.stages, scene.state.camera
        verify_all = request.verify == "all"
        self.parser = Parser.of(scene.model, stages, backend, verify_all, request.directory, request.prove)
        losses = [t.name for t in terms if isinstance(t, Likelihood) and t.has_own_loss and t.weight]
        if request.prove and losses:
            log.warning(PLAIN_BOUND, losses[0])
        names = losses + [term.name for term in terms if isinstance(term, Penalty) and term.weight]
        if request.save_problems and names:
            raise InputError(f"a problem file cannot express the term {names[0]!r}; do not save problems")
        warn_if_left_out(terms)
        self.chunk_frames = 1 if live else CHUNK_FRAMES
        if self.pool.room and self.parser.looks_around:
            self.chunk_frames = min(LONG_CHUNK_FRAMES, int(LONG_CHUNK_PIXELS / np.prod(camera.size)))
        drafter = Drafter(observer(camera, scene.model, self.cache), self.parser)
        # A surprise takes time to measure. Only reasons read one, unless the user's code does.
        if not (request.reused or self.cache) and all(part.is_shipped for part in scene.model.parts.values()):
            terms = [term for term in terms if term.name in {reason.name for reason in scene.model.reasons}]
        scored, rate = replace(self.parser, terms=terms), scene.rate or USUAL_RATE
        self.analyst = Analyst(camera, drafter, scored, rate, request.pixels, request.save_problems)

    def parses(self, clips: Sequence[Clip]) -> Iterator[tuple[Clip, Iterator[Parsed]]]:
        """Each clip with its parsed windows, which raise `InputError` where the clip cannot be read."""
        for clip in clips:  # before any is scored
            check_file(clip, self.request.frames, self.scene.state.camera, self.scene.rate)
        keys = [self._key(clip) for clip in clips]
        like = blank_table(self.scene.state.camera, self.scene.state.stages)
        kept = [
            self.cache.parses(key, like, self.analyst.rate) if self.cache and key else None for key in keys
        ]
        chunks = (chunk for n, clip in enumerate(clips) if kept[n] is None for chunk in self._chunks(n, clip))
        done = self.pool.map(self.analyst, chunks, AHEAD_FRAMES // self.chunk_frames)
        for n, (clip, key, known) in enumerate(zip(clips, keys, kept, strict=True)):
            parses = self._collect(n, clip, done) if known is None else known
            if self.cache and key and known is None:
                parses = self.cache.keeping(key, parses)
            yield clip, parses

    def _chunks(self, index: int, clip: Clip) -> Iterator[Chunk]:
        try:
            ahead = self.chunk_frames if self.pool.room else 0
            start, detector = self._adapted.get(clip), self.request.detector
            snippets = snippets_of(self.scene, clip, self.request.frames, start, ahead, detector)
            if not (detector or clip.is_feed):  # a live camera is never stopped
                snippets = checked_on_the_way(snippets, clip, self.scene.state.camera)
            _note_conversions(clip, self.scene)
            length = max(1, self.chunk_frames // self.scene.state.stages.window.step)
            reach, empty = (AFTER, BEFORE) if self.parser.looks_around else (0, 0), True
            for batch in batches(neighbourhoods(snippets, *reach), length):
                if not clip.repeatable and (background := batch[-1][0].frames[0].background):
                    self._adapted = {clip: background}
                empty &= all(frame.flags & Flag.DAMAGED for snippet, _ in batch for frame in snippet.owned)
                yield Chunk(index, batch)
            if empty:
                raise InputError(f"every frame of clip {clip.name} is damaged; give a copy that can be read")
        except InputError as error:
            yield Chunk(index, error=error)
        else:
            yield Chunk(index)

    def _collect(
        self, index: int, clip: Clip, done: Iterator[tuple[Chunk, list[Solved]]]
    ) -> Iterator[Parsed]:
        for chunk, parses in done:
            if chunk.clip < index:  # left over from a clip that failed
                continue
            if chunk.error:
                raise chunk.error
            if not parses:
                return
            most = int(np.argmax([len(parsed.objects) for parsed in parses]))
            snippet = chunk.snippets[most][0]
            problem = partial(self.analyst.problem, snippet, parses[most])
            where = f"{clip.name} frame {snippet.numbers[0]}"
            self.checker.offer(self.parser, len(parses), parses[most].claim, problem, where)
            yield from parses

    def _key(self, clip: Clip) -> str | None:
        """The name of a clip's parses in the cache; None if they might depend on code that it cannot see."""
        parser, model, request = self.parser, self.scene.model, self.request
        foreign = measured_nodes(model.nodes) or model.functions or request.detector
        ours = all(term.is_shipped for term in parser.terms) and not foreign
        needs_problems = request.save_problems or parser.verify or parser.prove
        plain = isinstance(parser.backend, str) and not needs_problems
        if not (self.cache and ours and plain and (content := clip.fingerprint())):
            return None
        learned = {f"{term.name}/{k}": v for term in parser.terms for k, v in term.learned.items()}
        facts = parsing_facts(model, parser.settings), parser.settings.parse.tol, parser.backend
        source = content, request.frames, request.pixels, self.scene.rate, clip.rate
        return digest([source, camera_stamp(self.scene.state.camera), facts], learned)


def _note_conversions(clip: Clip, scene: Scene) -> None:
    if clip.rate and scene.rate and abs(clip.rate / scene.rate - 1) > 0.05:
        message = "%s: speeds are converted from %.4g to the scene's %.4g frames a second"
        log.info(message, clip.name, clip.rate, scene.rate)
    if clip.size != scene.size:
        log.info("%s: resampled from %dx%d to match the scene's %dx%d", clip.name, *clip.size, *scene.size)


class TrackAnalysis:
    """One run of a scene over a tracker's output, whose boxes stand in the place of parses."""

    def __init__(self, scene: Scene, view: TrackView, request: Request) -> None:
        if request.save_problems or request.prove:
            raise InputError(
                "tracks are not parsed, so there is no problem to save or to prove; drop that option"
            )
        self.scene, self._view, self.request, self.checker = scene, view, request, Checker("none", Pool())

    def parses(self, clips: Sequence[Clip]) -> Iterator[tuple[Clip, Iterator[Parsed]]]:
        rate = self.scene.rate or USUAL_RATE
        return ((clip, self._view.windows(clip, self.request.frames, rate)) for clip in clips)


def analysis_of(
    scene: Scene, request: Request, pool: Pool | None = None, live: bool = False
) -> Analysis | TrackAnalysis:
    if isinstance(view := scene.state.view, TrackView):
        return TrackAnalysis(scene, view, request)
    return Analysis(scene, request, pool, live)
