"""Parsing clips with a scene: chunks of windows go to a pool, and come back in order."""

import logging
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np

from vparse.detection.analyst import Analyst, Chunk, in_chunks
from vparse.detection.request import Request
from vparse.errors import InputError
from vparse.evidence.background.base import Background
from vparse.evidence.background.given import GivenForeground
from vparse.evidence.frames import USUAL_RATE, Flag
from vparse.evidence.snippets import Snippet
from vparse.parallel.pool import Pool
from vparse.parallel.store import digest
from vparse.scene.box_check import MisplacedBoxesError, checked
from vparse.scene.contents import snippets_of
from vparse.scene.file import blank_table
from vparse.scene.intake import Intake
from vparse.scene.revision import parsing_facts
from vparse.scene.scene import Scene
from vparse.scene.tracks import TrackView
from vparse.scoring.cache import camera_stamp
from vparse.scoring.drafts import Drafter
from vparse.scoring.parsed import Parsed
from vparse.scoring.parsing import Parser, needs_colour, observer, warn_if_left_out
from vparse.scoring.verification import Checker
from vparse.solve import require_backend
from vparse.solve.integral.proof.search import PLAIN_BOUND
from vparse.video import Clip
from vparse.video.live.feed import Feed

log = logging.getLogger("vparse")

CHUNK_FRAMES = 20  # in one task: far more work than shipping it, and little to wait for at the end
# A task drafts its neighbours again, so under continuity it is longer, as far as memory allows.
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
        self._boxes_checked: set[Clip] = set()
        self.checker = Checker(request.verify, self.pool)
        terms, stages, camera = scene.model.objective, scene.state.stages, scene.state.camera
        self.parser = Parser(
            terms, stages, backend, request.verify == "all", request.directory, request.prove
        )
        if request.prove and self.parser.own_loss:
            log.warning(PLAIN_BOUND, self.parser.own_loss)
        if request.save_problems and (names := self.parser.unsaveable):
            raise InputError(f"a problem file cannot express the term {names[0]!r}; do not save problems")
        warn_if_left_out(terms)
        self.chunk_frames = 1 if live else CHUNK_FRAMES
        if self.pool.room and self.parser.looks_around:
            self.chunk_frames = min(LONG_CHUNK_FRAMES, int(LONG_CHUNK_PIXELS / np.prod(camera.size)))
        drafter = Drafter(observer(camera, scene.model, self.cache), self.parser)
        self.analyst = Analyst(camera, drafter, request.pixels, request.save_problems)

    def check_boxes(self, clips: Sequence[Clip]) -> None:
        """Refuse files of boxes that miss the foreground, before any clip is scored."""
        camera = self.scene.state.camera
        if isinstance(camera.background, GivenForeground):  # the user's function must see each frame once
            camera = replace(camera, background=camera.background.learned)
        for clip in clips:
            if clip.detections and clip.repeatable and clip not in self._boxes_checked:
                self._boxes_checked.add(clip)
                try:
                    frames = Intake(False).frames(clip, self.request.frames, camera.size)
                    snippets = camera.snippets(frames, self.scene.rate, clip.rate)
                    deque(checked(snippets, clip, camera.background), maxlen=0)
                except MisplacedBoxesError:
                    raise
                except InputError:
                    continue  # a clip that cannot be read fails alone, when its turn comes

    def parses(self, clips: Sequence[Clip]) -> Iterator[tuple[Clip, Iterator[Parsed]]]:
        """Each clip with its parsed windows, which raise `InputError` where the clip cannot be read."""
        self.check_boxes(clips)
        keys = [self._key(clip) for clip in clips]
        like = blank_table(self.scene.state.camera, self.scene.state.stages)
        kept = [self.cache.parses(key, like) if self.cache and key else None for key in keys]
        chunks = (chunk for n, clip in enumerate(clips) if kept[n] is None for chunk in self._chunks(n, clip))
        done = self.pool.map(self.analyst, chunks, AHEAD_FRAMES // self.chunk_frames)
        for n, (clip, key, known) in enumerate(zip(clips, keys, kept, strict=True)):
            parses = self._collect(n, clip, done) if known is None else known
            if self.cache and key and known is None:
                parses = self.cache.keeping(key, parses)
            yield clip, (replace(parsed, rate=self.scene.rate or USUAL_RATE) for parsed in parses)

    def _chunks(self, index: int, clip: Clip) -> Iterator[Chunk]:
        try:
            ahead = self.chunk_frames if self.pool.room else 0
            start, detector = self._adapted.get(clip), self.request.detector
            snippets = snippets_of(self.scene, clip, self.request.frames, start, ahead, detector)
            given = clip.detections or ("propose" in self.scene.model.functions and not detector)
            # Frames and boxes that come only once are judged on the way. A live camera is never stopped.
            if given and clip not in self._boxes_checked and not isinstance(clip, Feed):
                snippets = chain(checked(snippets, clip, self.scene.state.camera.background), snippets)
            self._note_conversions(clip)
            length = max(1, self.chunk_frames // self.scene.state.stages.window.step)
            empty = True
            for chunk in in_chunks(index, snippets, length, self.parser.looks_around):
                if not clip.repeatable and (background := chunk.snippets[-1].frames[0].background):
                    self._adapted = {clip: background}
                empty &= all(frame.flags & Flag.DAMAGED for each in chunk.snippets for frame in each.owned)
                yield chunk
            if empty:
                raise InputError(f"every frame of clip {clip.name} is damaged; give a copy that can be read")
        except InputError as error:
            yield Chunk(index, error=error)
        else:
            yield Chunk(index)

    def _collect(
        self, index: int, clip: Clip, done: Iterator[tuple[Chunk, list[Parsed]]]
    ) -> Iterator[Parsed]:
        for chunk, parses in done:
            if chunk.clip < index:  # left over from a clip that failed
                continue
            if chunk.error:
                raise chunk.error
            if not parses:
                return
            most = int(np.argmax([len(parsed.objects) for parsed in parses]))
            busiest = chunk.snippets[most]
            self.checker.offer(
                self.parser,
                len(parses),
                parses[most].claim,
                partial(self.analyst.problem, busiest, parses[most]),
                f"{clip.name} frame {busiest.numbers[0]}",
            )
            yield from map(_with_detected, parses, chunk.snippets) if self.request.detector else parses

    def _note_conversions(self, clip: Clip) -> None:
        scene = self.scene
        if clip.rate and scene.rate and abs(clip.rate / scene.rate - 1) > 0.05:
            message = "%s: speeds are converted from %.4g to the scene's %.4g frames a second"
            log.info(message, clip.name, clip.rate, scene.rate)
        if clip.size != scene.size:
            sizes = *clip.size, *scene.size
            log.info("%s: resampled from %dx%d to match the scene's %dx%d", clip.name, *sizes)

    def _key(self, clip: Clip) -> str | None:
        """The name of a clip's parses in the cache; None if they might depend on code that it cannot see."""
        parser, model, request = self.parser, self.scene.model, self.request
        foreign = needs_colour(model) or model.functions or request.detector
        ours = all(term.is_shipped for term in parser.terms) and not foreign
        plain = isinstance(parser.backend, str) and not (
            request.save_problems or parser.verify or parser.prove
        )
        if not (self.cache and ours and plain and (content := clip.fingerprint())):
            return None
        learned = {f"{term.name}/{key}": each for term in parser.terms for key, each in term.learned.items()}
        facts = parsing_facts(model, parser.settings), parser.settings.parse.tol, parser.backend
        source = content, request.frames, request.pixels, self.scene.rate, clip.rate
        return digest([source, camera_stamp(self.scene.state.camera), facts], learned)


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
    view = scene.state.view
    return (
        TrackAnalysis(scene, view, request)
        if isinstance(view, TrackView)
        else Analysis(scene, request, pool, live)
    )


def _with_detected(parsed: Parsed, snippet: Snippet) -> Parsed:
    own = {frame.number: frame for frame in snippet.frames if frame.number in parsed.owned[:, 0]}
    return replace(parsed, detected=[each.boxes_only() for each in own.values() if each.boxes is not None])
