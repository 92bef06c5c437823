"""The labelled footage on which models are compared: folders, files that list sets, and generated scenes."""

import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from vparse.box_files import Boxes
from vparse.errors import InputError
from vparse.evaluate import Truth, read_truth
from vparse.evaluate.labels import Labels
from vparse.evaluate.runs import read_references
from vparse.settings import suggest
from vparse.synthetic import Walkway, write_walkway
from vparse.types import PathLike
from vparse.video import Clip, find_clips
from vparse.video.extent import Span, read_span
from vparse.video.tracks import find_tracks

GENERATED = "generated"
KINDS = ("place", "direction", "size", "shape")  # all at walking pace
GENERATED_CLIPS = 4  # of each kind
_LISTS = ("train", "test", "ignore")  # the keys that may have several values
_FILES = ("truth", "boxes", "train_detections", "test_detections")
KEYS = (*_LISTS, *_FILES, "normal", "tracks", "group", "train_frames", "test_frames", "labelled_frames")


@dataclass(frozen=True)
class Training:
    """What one `fit` is given."""

    clips: Path | tuple[Path, ...]
    frames: Span = (1, None)
    ignore: tuple[str, ...] = ()
    detections: Path | None = None
    tracks: float | None = None  # the frames a second, if the clips are a tracker's output


@dataclass(frozen=True)
class LabelledSet:
    name: str
    training: Training
    test: Path | tuple[Path, ...]
    truth: Path | None
    frames: Span = (1, None)  # those that are scored
    labelled: Span = (1, None)  # those of them that are judged
    boxes: Path | None = None
    normal: bool = False  # every test frame is
    group: str | None = None  # of sets whose figures are averaged
    detections: Path | None = None  # a detector's boxes for the test clips

    def references(self) -> tuple[list[Clip], Truth | None, dict[str, Boxes]]:
        """The test clips, their labels, and each one's true boxes."""
        rate = self.training.tracks
        clips = find_tracks(self.test, rate) if rate else find_clips(self.test, detections=self.detections)
        names = [clip.name for clip in clips]
        truth = read_truth(self.truth) if self.truth else None
        if self.normal:
            truth = Truth(Path(self.name), dict.fromkeys(names, Labels()), {})
        return clips, truth, read_references(truth, self.boxes, names)


def find_sets(sources: Iterable[PathLike], root: PathLike | None, scratch: Path) -> list[LabelledSet]:
    """The sets that `sources` name. Generated ones are rendered into `scratch`."""
    sets = []
    for source in sources:
        path = Path(source)
        if path.suffix.lower() == ".toml":
            sets += _listed(path, Path(root or path.parent).resolve())
        elif (path / "Train").is_dir() and (path / "Test").is_dir():
            path = path.resolve()
            sets.append(LabelledSet(path.name, Training(path / "Train"), path / "Test", path / "Test"))
        elif source == GENERATED:
            sets += _generated(scratch / GENERATED)
        else:
            raise InputError(
                f"{source} is no labelled set; give a folder that holds Train and Test, "
                f"a .toml file that lists sets, or the word {GENERATED}"
            )
    names = [each.name for each in sets]
    if not names or len(set(names)) < len(names):
        raise InputError(f"the sets are named {names}; give at least one, and each a name of its own")
    return sets


def select(sets: list[LabelledSet], names: Iterable[str]) -> list[LabelledSet]:
    """The sets that have one of these names, or are in such a group; all, if there are no names."""
    wanted, known = set(names), [name for each in sets for name in (each.name, each.group) if name]
    if unknown := sorted(wanted.difference(known)):
        raise InputError(f"there is no set {unknown[0]!r}; {suggest(unknown[0], list(dict.fromkeys(known)))}")
    return [each for each in sets if not wanted or wanted & {each.name, each.group}]


def _listed(path: Path, root: Path) -> list[LabelledSet]:
    try:
        tables = tomllib.loads(path.read_text("utf-8-sig"))
    except (OSError, ValueError) as error:
        raise InputError(
            f"cannot read {path} ({error}); give a TOML file in UTF-8, a table per set"
        ) from error
    if not tables:
        raise InputError(f"{path} lists no set; give at least one, as a table with the keys train and test")
    return [_entry(f"{path}, set {name}", name, table, root) for name, table in tables.items()]


def _entry(where: str, name: str, table: Any, root: Path) -> LabelledSet:
    if not isinstance(table, Mapping) or not {"train", "test"} <= set(table):
        raise InputError(f"{where} is incomplete; make it a table with the keys train and test")
    for key, value in table.items():
        if key not in KEYS:
            raise InputError(f"{where} has an unknown key {key!r}; {suggest(key, KEYS)}")
        if key == "normal":
            if not isinstance(value, bool) or (value and "truth" in table):
                raise InputError(f"{where}: normal is {value!r}; write normal = true, and give no truth")
        elif key == "tracks":
            if type(value) not in (int, float) or not value > 0:
                raise InputError(
                    f"{where}: tracks is {value!r}; give their frames a second, as in tracks = 25"
                )
        elif not all(isinstance(text, str) for text in (_several(value) if key in _LISTS else [value])):
            raise InputError(f"{where}: {key} is {value!r}; put it in quotes")

    def paths(key: str) -> Path | tuple[Path, ...]:
        found = tuple(_path(where, root, text) for text in _several(table[key]))
        if not found:
            raise InputError(f"{where}: {key} is empty; name at least one clip")
        return found if len(found) > 1 else found[0]

    regions = (
        str(root / each) if (root / each).is_file() else each for each in _several(table.get("ignore", []))
    )
    truth, boxes, train_detections, detections = (
        _path(where, root, table[key]) if key in table else None for key in _FILES
    )
    if bool(train_detections) != bool(detections):
        raise InputError(f"{where} has only one of train_detections and test_detections; give both")
    span = _span(where, table, "train_frames")
    training = Training(paths("train"), span, tuple(regions), train_detections, table.get("tracks"))
    test, normal = paths("test"), table.get("normal", False)
    if not (truth or boxes or normal):
        if not (isinstance(test, Path) and test.is_dir()):
            raise InputError(f"{where} has no labels; add truth, boxes or normal = true")
        truth = test
    frames, labelled = (_span(where, table, key) for key in ("test_frames", "labelled_frames"))
    return LabelledSet(
        name, training, test, truth, frames, labelled, boxes, normal, table.get("group"), detections
    )


def _several(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _path(where: str, root: Path, text: str) -> Path:
    if not (root / text).exists():
        raise InputError(
            f"{where}: there is no {root / text}; name the folder that holds the data with --root"
        )
    return root / text


def _span(where: str, table: Mapping[str, str], key: str) -> Span:
    try:
        return read_span(table.get(key, "1:"))
    except InputError as error:
        raise InputError(f"{where}, {key}: {error}") from None


def _generated(folder: Path) -> list[LabelledSet]:
    train, _ = write_walkway(folder, Walkway(), (), test_clips=0)
    tests = [
        write_walkway(folder / kind, Walkway(), kind, train_clips=0, test_clips=GENERATED_CLIPS)[1]
        for kind in KINDS
    ]
    return [LabelledSet(kind, Training(train), test, test) for kind, test in zip(KINDS, tests, strict=True)]
