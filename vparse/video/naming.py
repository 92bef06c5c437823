"""Names for clips that are unique, and safe as folder names on any system."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import count
from pathlib import Path

from vparse.video.clip import Clip

MAX_BYTES = 200  # of a name; file systems allow 255
_UNSAFE = re.compile(r'[<>:"/\\|?*\x00-\x1f\x7f\ud800-\udfff]|^[. ]|[. ]$')
_RESERVED = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?|run\.json|report-files|.*\.html|", re.I)


def safe_name(name: str) -> str:
    """Replace what a file system would refuse, hide, or mistake for a file of the result folder."""
    name = _UNSAFE.sub("_", unicodedata.normalize("NFC", name))
    name = _UNSAFE.sub("_", name.encode()[-MAX_BYTES:].decode(errors="ignore"))
    return name.replace(".", "_") + "_" if _RESERVED.fullmatch(name) else name


def unique_names(clips: Sequence[Clip]) -> list[str]:
    """Each clip's own name; where names collide, their parents' names go in front."""
    choices = [_choices(clip, clips, position) for position, clip in enumerate(clips, 1)]
    names = [safe_name(next(choice)) for choice in choices]
    while True:
        holders = defaultdict(list)
        for index, name in enumerate(names):
            holders[name.casefold()].append(index)  # many file systems ignore case
        clashing = [index for group in holders.values() if len(group) > 1 for index in group]
        if not clashing:
            return names
        for index in clashing:
            names[index] = safe_name(next(choices[index]))


def _choices(clip: Clip, clips: Sequence[Clip], position: int) -> Iterator[str]:
    name = clip.name
    yield name
    if clip.source is not None:
        path = Path(clip.source)
        namesakes = (c for c in clips if c is not clip and c.name.casefold() == name.casefold())
        if any(other.source and Path(other.source).parent == path.parent for other in namesakes):
            name = path.name.replace(".", "_")  # parents cannot tell a.mp4 from a.avi
            yield name
        for parent in reversed(path.parts[1:-1]):
            name = f"{parent}_{name}"
            yield name
    for attempt in count():
        yield f"{clip.name}_{position + attempt * len(clips)}"
