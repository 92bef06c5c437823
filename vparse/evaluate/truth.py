"""Finding a test set's labels and masks, and matching them to clips."""

import difflib
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from vparse.errors import InputError
from vparse.evaluate.labels import Labels, Range, read_script, read_table
from vparse.types import Array, PathLike
from vparse.video.listing import VIDEO_SUFFIXES, entries, is_mask_folder, is_video, numbers_in, picture_series
from vparse.video.naming import safe_name

_NUMBERED = re.compile(r"Test[0-9]{3}", re.IGNORECASE)


@dataclass(frozen=True)
class Truth:
    """Which frames of which clips are abnormal, and where the masks are."""

    source: Path
    labels: Mapping[str, Labels]  # by clip, as the file spells it
    mask_folders: Mapping[str, Path]  # by clip

    def ranges(self, clip: str) -> tuple[Range, ...]:
        """The clip's abnormal frames as (first, last) pairs; none if it is all normal."""
        names = self._spellings.get(_key(clip), [])
        if not names:
            close = difflib.get_close_matches(clip, list(self.labels), 1, 0.5)
            raise InputError(
                f"{self.source} has no labels for clip {clip}"
                + (f" (the closest name there is {close[0]})" if close else "")
                + "; add a row for it, with first and last empty if it is all normal"
            )
        if len(names) > 1:
            raise InputError(f"{self.source} has both {names[0]} and {names[1]}; spell clip {clip} one way")
        labels = self.labels[names[0]]
        if labels.fault:
            raise InputError(labels.fault)
        return labels.ranges

    def abnormal(self, clip: str, frames: ArrayLike) -> Array:
        """Whether each of these frame numbers is labelled abnormal."""
        numbers = np.asarray(frames)
        flags = np.zeros(numbers.shape, bool)
        for first, last in self.ranges(clip):
            flags |= (first <= numbers) & (numbers <= last)
        return flags

    def masks(self, clip: str) -> list[Path]:
        """The clip's mask files, one per frame from frame 1; none if it has no masks."""
        folders = [folder for name, folder in self.mask_folders.items() if _key(name) == _key(clip)]
        files = picture_series(folders[0])[0] if folders else []
        for before, after in pairwise(files):
            if numbers_in(before) and numbers_in(after)[-1] != numbers_in(before)[-1] + 1:
                raise InputError(
                    f"{before.parent} lacks the masks between {before.name} and {after.name}; "
                    "give every frame one, black where it is normal"
                )
        return files

    def near_misses(self, clips: Sequence[str]) -> dict[str, str]:
        """Labelled names that belong to none of these clips, but differ from one only in punctuation."""
        used = {name for clip in clips for name in self._spellings.get(_key(clip), [])}
        alike = {_letters(clip): clip for clip in clips}
        return {
            name: alike[_letters(name)]
            for name in self.labels
            if name not in used and _letters(name) in alike
        }

    @cached_property
    def _spellings(self) -> dict[str, list[str]]:
        spellings: dict[str, list[str]] = {}
        for name in self.labels:
            stem, _, suffix = name.rpartition(".")
            for spelling in [name, stem] if f".{suffix.lower()}" in VIDEO_SUFFIXES else [name]:
                spellings.setdefault(_key(spelling), []).append(name)
        return spellings


def _key(name: str) -> str:
    return safe_name(name).casefold()


def _letters(name: str) -> str:
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", name).casefold()))


def read_truth(path: PathLike) -> Truth:
    """Read a label file (CSV, or a UCSD `.m`), or the one in a folder. Masks are `<clip>_gt` beside it."""
    file = _label_file(Path(path)) if Path(path).is_dir() else Path(path)
    if file.suffix.lower() == ".m":
        script = read_script(file)
        labels = dict(zip(_clip_order(file, len(script)), script, strict=True))
    else:
        labels = read_table(file)
    return Truth(file, labels, {p.name[:-3]: p for p in entries(file.parent) if is_mask_folder(p)})


def _label_file(folder: Path) -> Path:
    content = entries(folder)
    files = [p for p in content if p.suffix.lower() in (".m", ".csv") and not p.is_dir()]
    if len(files) > 1:
        raise InputError(
            f"{folder} holds both {files[0].name} and {files[1].name}; name the label file itself"
        )
    if not files:
        test = next((p for p in content if p.name.lower() == "test" and p.is_dir()), None)
        remedy = f"did you mean {test}?" if test else "name a CSV with the columns clip,first,last"
        raise InputError(f"{folder} holds no label file (.m or .csv); {remedy}")
    return files[0]


def _clip_order(script: Path, count: int) -> list[str]:
    """The clips that a script's lines stand for. Numbered ones keep their line if others are missing."""
    found = [p for p in entries(script.parent) if is_video(p) or (p.is_dir() and not is_mask_folder(p))]
    names = [p.name if p.is_dir() else p.stem for p in found]
    if any(map(_NUMBERED.fullmatch, names)) or not names:
        return [f"Test{number:03}" for number in range(1, count + 1)]
    if len(set(names)) != count or len(names) != count:
        raise InputError(
            f"{script} labels {count} clips, but {len(names)} lie beside it; "
            "keep it in the folder of its clips, or give the labels as a CSV"
        )
    return names
