"""The labelled sets on which models are compared: folders, lists in TOML, and rendered ones."""

import tomllib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

from vparse.errors import InputError
from vparse.evaluate.outcomes import Reference
from vparse.evaluate.runs import read_references
from vparse.evaluate.truth import Labels, Truth, read_truth
from vparse.io.video.clip import Clip, Span, read_span
from vparse.io.video.finding import find_clips, find_tracks
from vparse.settings import suggest
from vparse.synthetic import Walkway, write_walkway
from vparse.types import PathLike

GENERATED = "generated"
KINDS = ("place", "direction", "size", "shape")  # of the generated sets' intruders, all at walking pace


@dataclass(frozen=True)
class LabelledSet:
    """Footage on which models are compared. Its fields are the keys of docs/reference/formats.md."""

    name: str
    train: Sequence[Path]
    test: Sequence[Path]
    truth: Path | None = None
    boxes: Path | None = None
    normal: bool = False  # every test frame is
    train_frames: Span = (1, None)
    test_frames: Span = (1, None)  # those that are scored
    labelled_frames: Span = (1, None)  # those of them that are judged
    train_detections: Path | None = None
    test_detections: Path | None = None
    ignore: Sequence[str] = ()
    tracks: float | None = None  # the frames a second, if the clips are a tracker's output
    group: str | None = None  # of sets whose figures are averaged

    @property
    def training(self) -> dict[str, Any]:
        """The arguments of `fit`. Sets that have the same ones share a fit."""
        clips = {"clips": self.train, "frames": self.train_frames, "ignore": self.ignore}
        return clips | {"detections": self.train_detections, "tracks": bool(self.tracks), "fps": self.tracks}

    @property
    def judged(self) -> tuple[int, int | None]:
        """The frames that are both scored and labelled."""
        firsts, lasts = zip(self.test_frames, self.labelled_frames, strict=True)
        return max(first or 1 for first in firsts), min(filter(None, lasts), default=None)

    def references(self) -> list[tuple[Clip, Reference]]:
        """The test clips, each with its labels and true boxes."""
        rate, detections = self.tracks, self.test_detections
        clips = find_tracks(self.test, rate) if rate else find_clips(self.test, detections=detections)
        names, truth = [clip.name for clip in clips], read_truth(self.truth) if self.truth else None
        if self.normal:
            truth = Truth(Path(self.name), dict.fromkeys(names, Labels), None)
        return list(zip(clips, read_references(truth, self.boxes, names), strict=True))


KEYS = [field.name for field in fields(LabelledSet)[1:]]


def find_sets(
    sources: Iterable[PathLike], root: PathLike | None, scratch: Path, only: Sequence[str] = ()
) -> list[LabelledSet]:
    """The sets that `sources` name, or `only` some sets or groups. Generated ones go into `scratch`."""
    sets = [entry for source in sources for entry in _sets_of(source, root, scratch / GENERATED)]
    names = [entry.name for entry in sets]
    if not names or len(set(names)) < len(names):
        raise InputError(f"the sets are named {names}; give at least one, and each a name of its own")
    known = {*names, *(entry.group for entry in sets if entry.group)}
    if unknown := sorted(set(only) - known):
        raise InputError(f"there is no set {unknown[0]!r}; {suggest(unknown[0], known)}")
    return [entry for entry in sets if not only or entry.name in only or entry.group in only]


def _sets_of(source: PathLike, root: PathLike | None, scratch: Path) -> Iterator[LabelledSet]:
    path = Path(source)
    if path.suffix.lower() == ".toml":
        try:
            tables = tomllib.loads(path.read_text("utf-8-sig"))
        except (OSError, ValueError) as error:
            raise InputError(f"cannot read {path} ({error}); give TOML in UTF-8, a table per set") from error
        if not tables:
            raise InputError(f"{path} lists no set; give at least one, as a table with train and test")
        for name, keys in tables.items():
            yield _listed(f"{path}, set {name}", name, keys, Path(root or path.parent).resolve())
    elif (path / "Train").is_dir() and (path / "Test").is_dir():
        path = path.resolve()
        yield LabelledSet(path.name, [path / "Train"], [path / "Test"], path / "Test")
    elif source == GENERATED:
        train, _ = write_walkway(scratch, Walkway(), (), test_clips=0)
        for kind in KINDS:
            _, test = write_walkway(scratch / kind, Walkway(), [kind], train_clips=0, test_clips=4)
            yield LabelledSet(kind, [train], [test], test)
    else:
        raise InputError(
            f"{source} is no labelled set; give a folder that holds Train and Test, "
            f"a .toml file that lists sets, or the word {GENERATED}"
        )


def _listed(where: str, name: str, keys: Any, root: Path) -> LabelledSet:
    """A set from its table in a TOML file."""
    if not isinstance(keys, Mapping) or not {"train", "test"} <= set(keys):
        raise InputError(f"{where} is incomplete; make it a table with the keys train and test")
    values = {}
    for key, value in keys.items():
        try:
            values[key] = _field(key, value, root)
        except InputError as error:
            raise InputError(f"{where}, {key}: {error}") from None
    entry = LabelledSet(name, **values)
    if bool(entry.train_detections) != bool(entry.test_detections):
        raise InputError(f"{where} has only one of train_detections and test_detections; give both")
    if entry.normal and entry.truth:
        raise InputError(f"{where} has both normal = true and truth; give one of them")
    if entry.truth or entry.boxes or entry.normal:
        return entry
    if len(entry.test) > 1 or not entry.test[0].is_dir():
        raise InputError(f"{where} has no labels; add truth, boxes or normal = true")
    return replace(entry, truth=entry.test[0])


def _field(key: str, value: Any, root: Path) -> Any:
    """The field of a `LabelledSet`, from the value of that key in its table."""
    if key not in KEYS:
        raise InputError(f"there is no such key; {suggest(key, KEYS)}")
    if key == "normal" and not isinstance(value, bool):
        raise InputError(f"it is {value!r}; write normal = true")
    if key == "tracks" and not (type(value) in (int, float) and value > 0):
        raise InputError(f"it is {value!r}; give their frames a second, as in tracks = 25")
    if key in ("normal", "tracks"):
        return value
    texts = value if isinstance(value, list) and key in ("train", "test", "ignore") else [value]
    if not all(isinstance(text, str) for text in texts):
        raise InputError(f"it is {value!r}; put it in quotes")
    if key == "ignore":  # masks' files, or boxes
        return tuple(str(root / region) if (root / region).is_file() else region for region in texts)
    if key == "group" or key.endswith("_frames"):
        return value if key == "group" else read_span(value)
    if not (paths := [root / text for text in texts]):
        raise InputError("it is empty; name at least one clip")
    if missing := [path for path in paths if not path.exists()]:
        raise InputError(f"there is no {missing[0]}; name the folder that holds the data with --root")
    return paths if key in ("train", "test") else paths[0]
