"""Finding a test set's labels and masks, and matching them to clips."""

import difflib
import logging
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from vparse.errors import InputError
from vparse.evaluate import arrays
from vparse.evaluate.labels import Labels, Range, is_list, read_list, read_script, read_table
from vparse.evaluate.masks import MaskFolder, Masks
from vparse.types import Array, PathLike
from vparse.video.listing import VIDEO_SUFFIXES, entries, is_mask_folder, is_video
from vparse.video.naming import safe_name

log = logging.getLogger("vparse")

MOST_LISTED = 20  # names in one warning
_NUMBERED = re.compile(r"Test[0-9]{3}", re.IGNORECASE)


@dataclass(frozen=True)
class Truth:
    """Which frames of which clips are abnormal, and where the masks are."""

    source: Path
    labels: Mapping[str, Labels | Path]  # by clip, as the file spells it; or the clip's own file, yet unread
    mask_folders: Mapping[str, Path]  # by clip
    _read: dict[Path, Labels] = field(default_factory=dict, repr=False, compare=False)

    def ranges(self, clip: str) -> tuple[Range, ...]:
        """The clip's abnormal frames as (first, last) pairs; none if it is all normal."""
        return self._of(clip).ranges

    def reach(self, clip: str) -> int:
        """The last frame of the clip that the labels speak of."""
        labels = self._of(clip)
        return labels.length or max((last for _, last in labels.ranges), default=0)

    def abnormal(self, clip: str, frames: ArrayLike) -> Array:
        """Whether each of these frame numbers is labelled abnormal."""
        numbers, labels = np.asarray(frames), self._of(clip)
        if labels.length and numbers.max(initial=0) > labels.length:
            raise InputError(
                f"{self.source} labels {labels.length} frames of clip {clip}, which has a frame "
                f"{numbers.max()}; give every frame a label"
            )
        flags = np.zeros(numbers.shape, bool)
        for first, last in labels.ranges:
            flags |= (first <= numbers) & (numbers <= last)
        return flags

    def masks(self, clip: str) -> Masks | None:
        folders = [folder for name, folder in self.mask_folders.items() if _key(name) == _key(clip)]
        return self._of(clip).masks or (MaskFolder(folders[0]) if folders else None) or None

    def warn_of_strays(self, clips: Sequence[str]) -> None:
        """List the rows' names that belong to none of these clips, since a slip in one loses a range."""
        if self.source.suffix.lower() == ".m":  # it names no clip
            return
        used = {name for clip in clips for name in self._names(clip)}
        strays = [name for name, own in self.labels.items() if name not in used and isinstance(own, Labels)]
        strays.sort(key=lambda name: not difflib.get_close_matches(name, clips, 1, 0.75))
        if strays:
            more = f" and {len(strays) - MOST_LISTED} more" if len(strays) > MOST_LISTED else ""
            log.warning(
                "%s: the rows for %s are passed over, since no scored clip has such a name",
                *(self.source, ", ".join(map(repr, strays[:MOST_LISTED])) + more),
            )

    def _of(self, clip: str) -> Labels:
        names = self._names(clip)
        if not names:
            close = difflib.get_close_matches(clip, list(self.labels), 1, 0.5)
            hint = f" (the closest name there is {close[0]})" if close else ""
            remedy = "add a row for it, with first and last empty if it is all normal"
            if any(isinstance(own, Path) for own in self.labels.values()):
                remedy = f"name a folder that holds {clip}.npy or {clip}_label.mat"
            raise InputError(f"{self.source} has no labels for clip {clip}{hint}; {remedy}")
        if len(names) > 1:
            raise InputError(f"{self.source} has both {names[0]} and {names[1]}; spell clip {clip} one way")
        labels = self.labels[names[0]]
        if isinstance(labels, Path):
            if labels not in self._read:
                self._read[labels] = arrays.read_array(labels)
            labels = self._read[labels]
        if labels.fault:
            raise InputError(labels.fault)
        return labels

    def _names(self, clip: str) -> list[str]:
        """A file that is named by a number may lack its clip's leading zeros: 1_label.mat is for 01.avi."""
        bare = self._spellings.get(clip.lstrip("0"), []) if clip.isdecimal() else []
        return self._spellings.get(_key(clip)) or [n for n in bare if isinstance(self.labels[n], Path)]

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


def read_truth(path: PathLike) -> Truth:
    """Read a label file, the one in a folder, or a folder's arrays. Masks are `<clip>_gt` beside them."""
    source = Path(path)
    files = _label_files(source) if source.is_dir() else [source]
    file, labels = files[0], dict[str, Labels | Path]()
    if file.suffix.lower() in arrays.SUFFIXES and file.is_file():
        for each in files:
            if (twin := labels.setdefault(arrays.clip_of(each), each)) != each:
                raise InputError(f"{twin} and {each} label the same clip; keep one")
    elif (source := file).suffix.lower() == ".m":
        script = read_script(file)
        labels.update(zip(_clip_order(file, len(script)), script, strict=True))
    else:
        labels.update(read_list(file) if is_list(file) else read_table(file))
    return Truth(source, labels, {p.name[:-3]: p for p in entries(file.parent) if is_mask_folder(p)})


def _label_files(folder: Path) -> list[Path]:
    content = entries(folder)
    for suffixes in ((".m", ".csv"), arrays.SUFFIXES, (".txt",)):
        files = [p for p in content if p.suffix.lower() in suffixes and not p.is_dir()]
        if suffixes == (".txt",):
            files = list(filter(is_list, files))
        if len(files) > 1 and suffixes != arrays.SUFFIXES:
            raise InputError(
                f"{folder} holds both {files[0].name} and {files[1].name}; name the label file itself"
            )
        if files:
            return files
    test = next((p for p in content if p.name.lower() == "test" and p.is_dir()), None)
    remedy = f"did you mean {test}?" if test else "name a CSV with the columns clip,first,last"
    raise InputError(f"{folder} holds no label file (.csv, .m, .npy or .mat); {remedy}")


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
