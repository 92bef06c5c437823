"""The labelled footage on which models are compared: folders, files that list sets, and generated scenes."""

import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from vparse.errors import InputError
from vparse.settings import suggest
from vparse.synthetic import Walkway, write_walkway
from vparse.types import PathLike
from vparse.video.extent import Span, read_span

GENERATED = "generated"
KINDS = ("place", "direction", "size", "shape")  # all at walking pace
GENERATED_CLIPS = 4  # of each kind
KEYS = ("train", "test", "truth", "train_frames", "test_frames", "ignore")


@dataclass(frozen=True)
class Training:
    """What one `fit` is given."""

    clips: Path
    frames: Span = (1, None)
    ignore: tuple[str, ...] = ()


@dataclass(frozen=True)
class LabelledSet:
    name: str
    training: Training
    test: Path
    truth: Path
    frames: Span = (1, None)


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
        texts = value if key == "ignore" and isinstance(value, list) else [value]
        if not all(isinstance(text, str) for text in texts):
            raise InputError(f"{where}: {key} is {value!r}; put it in quotes")
    train, test, truth = (root / table.get(key, table["test"]) for key in KEYS[:3])
    for path in (train, test, truth):
        if not path.exists():
            raise InputError(f"{where}: there is no {path}; name the folder that holds the data with --root")
    ignore = table.get("ignore", [])
    regions = [ignore] if isinstance(ignore, str) else ignore
    regions = [str(root / each) if (root / each).is_file() else each for each in regions]
    training = Training(train, _span(where, table, "train_frames"), tuple(regions))
    return LabelledSet(name, training, test, truth, _span(where, table, "test_frames"))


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
