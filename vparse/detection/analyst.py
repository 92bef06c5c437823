"""The task that workers run: from a chunk of snippets to their parses."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

from vparse.errors import InputError
from vparse.evidence.camera import Camera
from vparse.evidence.nearby import AFTER, BEFORE
from vparse.evidence.snippets import Snippet
from vparse.evidence.unexplained import unexplained_frames
from vparse.scoring.drafts import Drafter
from vparse.scoring.parsed import Parsed
from vparse.scoring.parsing import summary
from vparse.solve import Problem


@dataclass(frozen=True)
class Chunk:
    """Consecutive snippets of one clip. The last chunk of a clip has none."""

    clip: int
    snippets: Sequence[Snippet] = ()
    before: Sequence[Snippet] = ()  # their neighbours, if the model reads those
    after: Sequence[Snippet] = ()
    error: InputError | None = None


def in_chunks(clip: int, snippets: Iterable[Snippet], length: int, neighbours: bool) -> Iterator[Chunk]:
    """Chunks of `length` snippets, each as soon as it is known."""
    before: list[Snippet] = []
    held: list[Snippet] = []
    after = AFTER if neighbours else 0
    for snippet in snippets:
        held.append(snippet)
        if len(held) == length + after:
            yield Chunk(clip, held[:length], before, held[length:])
            before = (before + held[:length])[-BEFORE:] if neighbours else []
            held = held[length:]
    if held:
        yield Chunk(clip, held, before)


@dataclass(frozen=True)
class Analyst:
    """A parse depends on its snippet and that one's neighbours alone, so any process may take any chunk."""

    camera: Camera
    drafter: Drafter
    pixels: bool = False
    problems: bool = False

    def __call__(self, chunk: Chunk) -> list[Parsed]:
        run = [*chunk.before, *chunk.snippets, *chunk.after]
        return [self._parse(snippet, run) for snippet in chunk.snippets]

    def problem(self, snippet: Snippet, parsed: Parsed) -> Problem:
        """The problem behind a parse, compiled again."""
        return self.drafter.parser.problem(replace(self.drafter.observer(snippet), nearby=parsed.nearby))

    def _parse(self, snippet: Snippet, run: Sequence[Snippet]) -> Parsed:
        parser = self.drafter.parser
        window, draft = self.drafter(snippet, run)
        parse = parser.parse(window, draft) if parser.settings.parse.select else None
        objects = parser.objects(window, parse.choice if parse else parser.choice(window))
        extents = self.camera.proposals.reported(objects, window.levels)
        held = window.perspective.reached(extents)
        unexplained = unexplained_frames(window, held, self.camera.settings.shortlist.missed)
        return replace(
            summary(snippet, window, objects, unexplained),
            extents=extents,
            levels=window.levels if self.pixels else None,
            problem=(parse.problem if parse else parser.problem(window)) if self.problems else None,
            distance=parse.distance if parse and parser.prove else None,
            claim=parse.claim if parse else None,
            nearby=window.nearby,
        )
