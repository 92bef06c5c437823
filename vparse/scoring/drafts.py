"""The two passes over a window: a draft of it alone, and then a parse beside its neighbours' drafts."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

from vparse.evidence.frames import Flag
from vparse.evidence.nearby import AFTER, BEFORE, gathered
from vparse.evidence.snippets import Snippet
from vparse.evidence.window import Window
from vparse.scoring.parsing import Draft, Parser
from vparse.types import Array


@dataclass(frozen=True, eq=False)
class Drafter:
    """Observes snippets, and drafts their neighbours. It keeps the latest for the next snippet."""

    observer: Callable[[Snippet], Window]
    parser: Parser
    _kept: dict[Snippet, tuple[Window, Draft]] = field(default_factory=dict, init=False)

    def __call__(self, snippet: Snippet, run: Sequence[Snippet]) -> tuple[Window, Draft | None]:
        """The window of one of some consecutive snippets, with its neighbours' objects; and its own draft."""
        if not self.parser.looks_around:
            return self.observer(snippet), None
        near = run[around(run.index(snippet))]
        drafts = {each: self._kept.get(each) or self._drafted(each) for each in near}
        self._kept.clear()
        self._kept.update(drafts)
        windows, choices = zip(*((window, draft.choice) for window, draft in drafts.values()), strict=True)
        return among_neighbours(snippet, near, windows, choices), drafts[snippet][1]

    def _drafted(self, snippet: Snippet) -> tuple[Window, Draft]:
        window = self.observer(snippet)
        return window, self.parser.draft(window)


def around(index: int) -> slice:
    """One of some consecutive windows, and its neighbours."""
    return slice(max(0, index - BEFORE), index + AFTER + 1)


def among_neighbours(
    own: Snippet, snippets: Sequence[Snippet], windows: Sequence[Window], choices: Sequence[Array]
) -> Window:
    """The window of one of some consecutive snippets, with the objects that the others' choices select.

    A pause parts neighbours, and a window without pictures is none.
    """
    at = snippets.index(own)
    tables, lags = [], []
    for n, (snippet, window, choice) in enumerate(zip(snippets, windows, choices, strict=True)):
        between = snippets[min(n, at) + 1 : max(n, at) + 1]
        paused = any(frame.flags & Flag.RESUMED for each in between for frame in each.owned)
        if window.middle != windows[at].middle and snippet.pictures and not paused:
            tables.append(window.where(choice >= 0))
            lags.append((window.middle - windows[at].middle) * windows[at].step)
    return replace(windows[at], nearby=gathered(tables, lags)) if tables else windows[at]
