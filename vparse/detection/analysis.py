"""Parsing clips with a scene: chunks of windows go to a pool, and come back in order."""

import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from vparse.detection.request import Request
from vparse.errors import InputError
from vparse.evidence.background.base import Background
from vparse.evidence.camera import Camera
from vparse.evidence.frames import Flag
from vparse.evidence.snippets import Snippet
from vparse.evidence.unexplained import unexplained_frames
from vparse.evidence.window import Window
from vparse.graph.describe import is_shipped
from vparse.graph.term import Term
from vparse.parallel.pool import Pool
from vparse.parallel.store import digest
from vparse.scene.contents import snippets_of
from vparse.scene.file import blank_table
from vparse.scene.revision import parsing_facts
from vparse.scene.scene import Scene
from vparse.scoring.cache import camera_stamp
from vparse.scoring.calibration import sources, surprises
from vparse.scoring.parsed import Parsed
from vparse.scoring.parsing import Parser, needs_colour, observer, summary
from vparse.scoring.verification import Checker
from vparse.sequences import batches
from vparse.solve import require_backend
from vparse.solve.integral.proof.search import PLAIN_BOUND
from vparse.video import Clip
from vparse.video.extent import check_proportions

log = logging.getLogger("vparse")

CHUNK_FRAMES = 20  # in one task: far more work than shipping it, and little to wait for at the end


@dataclass(frozen=True)
class Chunk:
    """Consecutive snippets of one clip. The last chunk of a clip has none."""

    clip: int
    snippets: Sequence[Snippet] = ()
    error: InputError | None = None


@dataclass(frozen=True)
class Analyst:
    """The task that workers run."""

    camera: Camera
    observer: Callable[[Snippet], Window]
    parser: Parser
    scorers: Sequence[Term]
    pixels: bool = False
    problems: bool = False

    def __call__(self, chunk: Chunk) -> list[Parsed]:
        return [self.score(self._parse(snippet)) for snippet in chunk.snippets]

    def score(self, parsed: Parsed) -> Parsed:
        return replace(parsed, surprises=surprises(self.scorers, parsed.objects))

    def _parse(self, snippet: Snippet) -> Parsed:
        window = self.observer(snippet)
        problem = self.parser.problem(window)
        parse = self.parser.parse(problem) if self.parser.settings.parse.select else None
        objects = self.parser.objects(window, parse.choice if parse else self.parser.choice(problem))
        extents = self.camera.proposals.reported(objects, window.levels)
        unexplained = unexplained_frames(window, extents, self.camera.settings.shortlist.missed)
        return replace(
            summary(snippet, window, objects, unexplained),
            extents=extents,
            levels=window.levels if self.pixels else None,
            problem=problem if self.problems else None,
            distance=parse.distance if parse and self.parser.prove else None,
            claim=parse.claim if parse else None,
        )


class Analysis:
    """One run of a scene over clips."""

    def __init__(
        self, scene: Scene, request: Request, pool: Pool | None = None, chunk_frames: int = CHUNK_FRAMES
    ) -> None:
        backend = require_backend(request.backend)
        if request.prove and not scene.state.stages.parse.select:
            raise InputError("with parse.select=false there is no parse to prove; drop one of the two")
        self.scene, self.request, self.cache, self.chunk_frames = scene, request, request.cache, chunk_frames
        self.pool = pool or Pool()
        self._adapted: dict[Clip, Background] = {}  # a live source goes on from here when it is back
        self.checker = Checker(request.verify, self.pool)
        terms, stages, verify = scene.model.objective, scene.state.stages, request.verify == "all"
        self.parser = Parser(terms, stages, backend, verify, request.directory, request.prove)
        if request.prove and self.parser.own_loss:
            log.warning(PLAIN_BOUND, self.parser.own_loss)
        observe = observer(camera := scene.state.camera, scene.model, self.cache)
        self.analyst = Analyst(
            camera, observe, self.parser, sources(scene.model), request.pixels, request.save_problems
        )

    def parses(self, clips: Sequence[Clip]) -> Iterator[tuple[Clip, Iterator[Parsed]]]:
        """Each clip with its scored windows, which raise `InputError` where the clip cannot be read."""
        keys = [self._key(clip) for clip in clips]
        like = blank_table(self.scene.state.camera, self.scene.state.stages)
        kept = [self.cache.parses(key, like) if self.cache and key else None for key in keys]
        chunks = (chunk for n, clip in enumerate(clips) if kept[n] is None for chunk in self._chunks(n, clip))
        done = self.pool.map(self.analyst, chunks)
        for n, (clip, key, known) in enumerate(zip(clips, keys, kept, strict=True)):
            parses = self._collect(n, clip, done) if known is None else map(self.analyst.score, known)
            if self.cache and key and known is None:
                parses = self.cache.keeping(key, parses)
            yield clip, parses

    def _chunks(self, index: int, clip: Clip) -> Iterator[Chunk]:
        try:
            check_proportions(clip, self.scene.size)
            self._note_conversions(clip)
            length, empty = max(1, self.chunk_frames // self.scene.state.stages.window.step), True
            for snippets in batches(
                snippets_of(self.scene, clip, self.request.frames, self._adapted.get(clip)), length
            ):
                if not clip.repeatable and (background := snippets[-1].frames[0].background):
                    self._adapted = {clip: background}
                empty &= all(frame.flags & Flag.DAMAGED for each in snippets for frame in each.owned)
                yield Chunk(index, snippets)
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
                lambda snippet=busiest: self.parser.problem(self.analyst.observer(snippet)),  # type: ignore[misc]
                f"{clip.name} frame {busiest.numbers[0]}",
            )
            yield from parses

    def _note_conversions(self, clip: Clip) -> None:
        scene, message = self.scene, "%s: speeds are converted from %.4g to the scene's %.4g frames a second"
        if clip.rate and scene.rate and abs(clip.rate / scene.rate - 1) > 0.05:
            log.info(message, clip.name, clip.rate, scene.rate)
        if clip.size != scene.size:
            sizes = *clip.size, *scene.size
            log.info("%s: resampled from %dx%d to match the scene's %dx%d", clip.name, *sizes)

    def _key(self, clip: Clip) -> str | None:
        """The name of a clip's parses in the cache; None if they might depend on code that it cannot see."""
        parser, model, request = self.parser, self.scene.model, self.request
        ours = all(map(is_shipped, parser.terms)) and not (needs_colour(model) or model.functions)
        plain = isinstance(parser.backend, str) and not (
            request.save_problems or parser.verify or parser.prove
        )
        if not (self.cache and ours and plain and (content := clip.fingerprint())):
            return None
        learned = {f"{term.name}/{key}": each for term in parser.terms for key, each in term.learned.items()}
        facts = parsing_facts(model, parser.settings), parser.settings.parse.tol, parser.backend
        source = content, request.frames, request.pixels, self.scene.rate, clip.rate
        return digest([source, camera_stamp(self.scene.state.camera), facts], learned)
