"""A test set's truth: its label files and masks, and the clips that they belong to."""

import difflib
import logging
import re
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from itertools import pairwise
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from vparse.errors import InputError
from vparse.io.text import Row, is_number, open_text, read_cells, read_rows
from vparse.io.video import pictures
from vparse.io.video.clip import Size
from vparse.io.video.finding import safe_name
from vparse.io.video.pictures import entries, is_mask_folder, is_video, numbers_in, picture_series, read_mask
from vparse.scoring.sequences import runs_of
from vparse.types import Array, PathLike

log = logging.getLogger("vparse")


Range = tuple[int, int]  # first and last frame, both included


@dataclass(frozen=True)
class Masks:
    """A clip's masks, from a folder of pictures or from a stack in one file."""

    source: Path
    readers: Sequence[Callable[[], Array]]  # one for each frame

    @classmethod
    def in_folder(cls, folder: Path) -> "Masks":
        files = picture_series(folder)[0]
        for before, after in pairwise(files):
            if numbers_in(before) and numbers_in(after)[-1] != numbers_in(before)[-1] + 1:
                raise InputError(
                    f"{folder} lacks the masks between {before.name} and {after.name}; "
                    "give every frame one, black where it is normal"
                )
        return cls(folder, [partial(read_mask, file, labels=True) for file in files])

    def __len__(self) -> int:
        return len(self.readers)

    def at(self, frame: int, size: Size | None = None) -> Array:
        """The boolean (height, width) mask of a frame, which must be of `size` if that is given."""
        if not 1 <= frame <= len(self):
            raise self.miscounted(f"the clip has a frame {frame}")
        mask = self.readers[frame - 1]()
        if size and mask.shape[::-1] != size:
            raise InputError(
                f"mask {frame} of {self.source} is {mask.shape[1]}x{mask.shape[0]} pixels, but its clip is "
                f"{size[0]}x{size[1]}; check that the masks are this clip's"
            )
        return mask

    def miscounted(self, fact: str) -> InputError:
        return InputError(f"{self.source} holds {len(self)} masks, but {fact}; give every frame one mask")


@dataclass(frozen=True)
class Labels:
    """One clip's abnormal frames."""

    ranges: tuple[Range, ...] = ()
    length: int | None = None  # of the clip, where each frame has a label of its own
    masks: Masks | None = None  # where the labels are made from them


# Tables. Each kind gives its rows by the clip's name, as that is spelled there.


def _read_table(path: Path) -> dict[str, list[Row]]:
    """A CSV with the columns `clip,first,last`."""
    rows = defaultdict(list)
    for row in read_rows(path, ("clip", "first", "last")):
        if clip := row.text("clip"):
            rows[clip].append(row)
        elif row.cells["first"] or row.cells["last"]:
            raise InputError(f"{row.where}: the clip is empty; name it in every row")
    if not rows:
        raise InputError(f"{path} has no rows; add one for each range, such as clip01,510,610")
    return rows


def _read_list(path: Path) -> dict[str, list[Row]]:
    """Lines of `name class first last first last ...`, in which -1 -1 stands for no range."""
    rows: dict[str, list[Row]] = defaultdict(list)
    for where, cells in read_cells(path, 4):
        if not _is_listed(cells):
            raise InputError(
                f"{where}: cannot read {' '.join(cells)[:60]!r}; write a name, a class and pairs of frames, "
                "as in gate.mp4 Theft 165 240 -1 -1"
            )
        name = re.split(r"[/\\]", Row(where, {"name": cells[0]}).text("name"))[-1]
        pairs = [pair for pair in zip(cells[2::2], cells[3::2], strict=True) if pair != ("-1", "-1")]
        rows[name] += [Row(where, {"first": first, "last": last}) for first, last in pairs or [("", "")]]
    return rows


def _is_list(path: Path) -> bool:
    """Whether the file begins as a list without a header, as UCF-Crime's does."""
    return _is_listed(next(read_cells(path, 4), ("", []))[1])


def _is_listed(cells: list[str]) -> bool:
    has_pairs = len(cells) >= 4 and len(cells) % 2 == 0
    return has_pairs and not is_number(cells[1]) and all(map(is_number, cells[2:]))


def _of_rows(rows: list[Row]) -> Labels:
    filled = [row for row in rows if row.cells["first"] or row.cells["last"]]
    if 0 < len(filled) < len(rows):
        raise InputError(f"{filled[0].where}: another row calls this clip all normal; remove one of them")
    return Labels(tuple(_checked(row.whole("first"), row.whole("last"), row.where) for row in filled))


def _checked(first: int, last: int, where: str) -> Range:
    if not 1 <= first <= last:
        raise InputError(
            f"{where}: frames {first} to {last} are no range; "
            "frames count from 1, and the last cannot come before the first"
        )
    return first, last


# UCSD's MATLAB scripts.

MAX_SCRIPT = 2**22  # characters; a script of 100,000 clips
_STATEMENT = re.compile(r"\w+[{(](end\+1|[0-9]{1,6})[})]\.gt_frame")
_RANGE = re.compile(r"([0-9]{1,15})(?::([0-9]{1,15}))?")


def _read_script(path: Path) -> dict[str, tuple[Range, ...]]:
    """Lines such as `TestVideoFile{end+1}.gt_frame = [5:90, 140:200];`, in clip order. Nothing is run."""
    with open_text(path) as file:
        text = file.read(MAX_SCRIPT)
    if len(text) == MAX_SCRIPT:
        raise InputError(f"{path} is past the limit of {MAX_SCRIPT:,} characters; check the path")
    clips: list[tuple[Range, ...]] = []
    for number, statement in _statements(text):
        where = f"{path}, line {number}"
        target, _, value = statement.partition("=")
        value = value.strip()
        if "gt_frame" not in statement and value.replace(" ", "") in ("{}", "[]") and not clips:
            continue
        match = _STATEMENT.fullmatch("".join(target.split()))
        if not match or match[1] not in ("end+1", str(len(clips) + 1)) or not value:
            raise InputError(
                f"{where}: cannot read {statement[:60]!r}; write one line per clip, in order, such as "
                "TestVideoFile{end+1}.gt_frame = [5:90, 140:200];"
            )
        clips.append(_ranges(value, where))
    if not clips:
        raise InputError(f"{path} labels no clip; check that it is the right file")
    return dict(zip(_clip_order(path, len(clips)), clips, strict=True))


def _statements(text: str) -> Iterator[tuple[int, str]]:
    """MATLAB statements with their line numbers, without comments, and with lines joined at `...`."""
    begun, in_comment = [], False
    for number, line in enumerate([*text.rstrip("\x1a").split("\n"), ""], 1):
        if line.strip() in ("%{", "%}"):
            in_comment = line.strip() == "%{"
        code, continued, _ = ("" if in_comment else line.partition("%")[0]).partition("...")
        begun.append(code)
        if not continued:
            yield from ((number, part.strip()) for part in " ".join(begun).split(";") if part.strip())
            begun = []


def _ranges(value: str, where: str) -> tuple[Range, ...]:
    if value[0] == "[" and value[-1] == "]":
        value = value[1:-1]
    ranges = []
    for piece in ":".join(part.strip() for part in value.split(":")).replace(",", " ").split():
        if not (match := _RANGE.fullmatch(piece)):
            raise InputError(f"{where}: {piece[:40]!r} is no range; write [5:90, 140:200]")
        ranges.append(_checked(int(match[1]), int(match[2] or match[1]), where))
    return tuple(ranges)


def _clip_order(script: Path, count: int) -> list[str]:
    """The clips that a script's lines stand for. Numbered ones keep their line if others are missing."""
    clips = [p for p in entries(script.parent) if is_video(p) or (p.is_dir() and not is_mask_folder(p))]
    names = [p.name if p.is_dir() else p.stem for p in clips]
    if any(re.fullmatch(r"(?i)Test[0-9]{3}", name) for name in names) or not names:
        return [f"Test{number:03}" for number in range(1, count + 1)]
    if len(set(names)) != count or len(names) != count:
        raise InputError(
            f"{script} labels {count} clips, but {len(names)} lie beside it; "
            "keep it in the folder of its clips, or give the labels as a CSV"
        )
    return names


# An array for each clip.

ARRAY_SUFFIXES = (".npy", ".mat")
_WANTED = "give a 0 or a 1 for each frame, or a mask for each"


def _read_array(file: Path) -> Labels:
    """A NumPy or MATLAB array: a 0 or a 1 for each frame, or a mask for each, which is empty if normal."""
    is_matlab = file.suffix.lower() == ".mat"
    array, masks = _load(file, is_matlab), None
    vector = array.size == max(array.shape, default=0) > 0
    if array.dtype == object and vector:  # MATLAB's cell array
        flags, masks = _stack(file, array.ravel())
    elif array.ndim == 3 and not vector and array.size:
        flags, masks = _stack(file, np.moveaxis(array, 2, 0) if is_matlab else array)  # MATLAB has time last
    elif not vector or array.dtype.kind not in "biuf":
        raise InputError(f"{file} holds an array of {array.dtype} with the shape {array.shape}; {_WANTED}")
    elif len(odd := np.flatnonzero(~np.isin(flags := array.ravel(), (0, 1)))):
        raise InputError(f"{file} has the value {flags[odd[0]]:g} for frame {odd[0] + 1}; {_WANTED}")
    return Labels(tuple((run.start + 1, run.stop) for run in runs_of(flags == 1)), len(flags), masks)


def _stack(file: Path, stack: Array) -> tuple[Array, Masks]:
    """Which masks are not empty, and all of them. They are compressed, as a whole set's take gigabytes."""
    flags, readers = [], []
    for frame, levels in enumerate(stack, 1):
        sound = isinstance(levels, np.ndarray) and levels.ndim == 2 and levels.dtype.kind in "biuf"
        if not (sound and levels.size and levels.min() >= 0):
            raise InputError(f"{file} has no mask for frame {frame}; {_WANTED}")
        mask = pictures.marked(levels, labels=True)
        flags.append(mask.any())
        readers.append(partial(_unpack, zlib.compress(np.packbits(mask).tobytes(), 1), mask.shape))
    return np.array(flags), Masks(file, readers)


def _unpack(packed: bytes, shape: tuple[int, ...]) -> Array:
    bits = np.unpackbits(np.frombuffer(zlib.decompress(packed), np.uint8), count=shape[0] * shape[1])
    return bits.reshape(shape).view(bool)


def _load(file: Path, is_matlab: bool) -> Array:
    from scipy.io import loadmat

    try:
        if not is_matlab:
            return np.lib.format.open_memmap(file, "r")  # never unpickles, and believes no header's size
        variables = {name: value for name, value in loadmat(file).items() if not name.startswith("__")}
    except NotImplementedError as error:
        raise InputError(f"{file} is in MATLAB's format 7.3; save it with -v7") from error
    except Exception as error:  # the readers raise a dozen unrelated types
        raise InputError(
            f"cannot read labels from {file} ({error or type(error).__name__}); "
            "check the file, and save it as a plain array of numbers"
        ) from error
    if "volLabel" not in variables and len(variables) != 1:
        raise InputError(f"{file} holds the variables {list(variables)}; call that of the labels volLabel")
    return np.asarray(variables.get("volLabel", next(iter(variables.values()))))


MOST_LISTED = 20  # names in one warning
Reader = Callable[[], Labels]


class Truth:
    """Which frames of which clips are abnormal, and where the masks are.

    `readers` give the labels of each clip, by its name as the source spells it. Each is called when its clip
    is first asked for, so that a fault in one clip's labels counts only if that clip is scored. The folder
    `masks` may hold a folder `<clip>_gt` for each clip.
    """

    def __init__(self, source: Path, readers: Mapping[str, Reader], masks: Path | None) -> None:
        self.source, self.readers = source, {name: cache(reader) for name, reader in readers.items()}
        self._has_arrays = source == masks or source.suffix.lower() in ARRAY_SUFFIXES
        beside = filter(is_mask_folder, entries(masks) if masks else ())
        self._mask_folders = {_key(path.name[: -len("_gt")]): path for path in beside}
        self._spellings = defaultdict(list)
        for name in readers:
            stem, _, suffix = name.rpartition(".")
            for spelling in [name, stem] if f".{suffix.lower()}" in pictures.VIDEO_SUFFIXES else [name]:
                self._spellings[_key(spelling)].append(name)

    def ranges(self, clip: str) -> tuple[Range, ...]:
        """The clip's abnormal frames as (first, last) pairs; none if it is all normal."""
        return self._of(clip).ranges

    def reach(self, clip: str) -> int:
        """The last frame of the clip that the labels speak of."""
        return self._of(clip).length or max((last for _, last in self.ranges(clip)), default=0)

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
        """The clip's masks, if it has any."""
        folder = self._mask_folders.get(_key(clip))
        return self._of(clip).masks or (folder and Masks.in_folder(folder)) or None

    def warn_of_strays(self, clips: Sequence[str]) -> None:
        """List the rows' names that belong to none of these clips, since a slip in one loses a range."""
        used = {name for clip in clips for name in self._names(clip)}
        strays = [name for name in self.readers if name not in used]
        if strays and not self._has_arrays and self.source.suffix.lower() != ".m":  # only a table has rows
            strays.sort(key=lambda name: not difflib.get_close_matches(name, clips, 1, 0.75))
            more = f" and {len(strays) - MOST_LISTED} more" if len(strays) > MOST_LISTED else ""
            log.warning(
                "%s: the rows for %s are passed over, since no scored clip has such a name",
                *(self.source, ", ".join(map(repr, strays[:MOST_LISTED])) + more),
            )

    def _of(self, clip: str) -> Labels:
        if not (names := self._names(clip)):
            close = difflib.get_close_matches(clip, list(self.readers), 1, 0.5)
            hint = f" (the closest name there is {close[0]})" if close else ""
            remedy = "add a row for it, with first and last empty if it is all normal"
            if self._has_arrays:
                remedy = f"name a folder that holds {clip}.npy or {clip}_label.mat"
            raise InputError(f"{self.source} has no labels for clip {clip}{hint}; {remedy}")
        if len(names) > 1:
            raise InputError(f"{self.source} has both {names[0]} and {names[1]}; spell clip {clip} one way")
        return self.readers[names[0]]()

    def _names(self, clip: str) -> list[str]:
        """The keys of `readers` that stand for a clip. Files may drop zeros: 1_label.mat is for 01.avi."""
        bare = clip.lstrip("0") if self._has_arrays and clip.isdecimal() else clip
        return self._spellings[_key(clip)] or self._spellings[_key(bare)]


def _key(name: str) -> str:
    return safe_name(name).casefold()


def read_truth(path: PathLike) -> Truth:
    """Read a label file, the one in a folder, or a folder's arrays. Masks are `<clip>_gt` beside them."""
    source = Path(path)
    files = _label_files(source) if source.is_dir() else [source]
    file, suffix = files[0], files[0].suffix.lower()
    if suffix in ARRAY_SUFFIXES and file.is_file():
        arrays: dict[str, Path] = {}
        for array in files:
            if (twin := arrays.setdefault(array.stem.removesuffix("_label"), array)) != array:
                raise InputError(f"{twin} and {array} label the same clip; keep one")
        return Truth(source, {clip: partial(_read_array, arrays[clip]) for clip in arrays}, file.parent)
    if suffix == ".m":
        ranges = _read_script(file)
        return Truth(file, {clip: partial(Labels, ranges[clip]) for clip in ranges}, file.parent)
    rows = _read_list(file) if _is_list(file) else _read_table(file)
    return Truth(file, {clip: partial(_of_rows, rows[clip]) for clip in rows}, file.parent)


def _label_files(folder: Path) -> list[Path]:
    content = entries(folder)
    for suffixes in ((".m", ".csv"), ARRAY_SUFFIXES, (".txt",)):
        files = [p for p in content if p.suffix.lower() in suffixes and not p.is_dir()]
        if suffixes == (".txt",):
            files = list(filter(_is_list, files))
        if len(files) > 1 and suffixes != ARRAY_SUFFIXES:
            raise InputError(
                f"{folder} holds both {files[0].name} and {files[1].name}; name the label file itself"
            )
        if files:
            return files
    test = next((p for p in content if p.name.lower() == "test" and p.is_dir()), None)
    remedy = f"did you mean {test}?" if test else "name a CSV with the columns clip,first,last"
    raise InputError(f"{folder} holds no label file (.csv, .m, .npy or .mat); {remedy}")
