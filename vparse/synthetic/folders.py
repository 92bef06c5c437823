"""A walkway's clips and truth as files, laid out for `fit`, `detect` and `evaluate`."""

from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np
from PIL import Image

from vparse.errors import InputError
from vparse.files.writing import atomic, make_folder, require_replaceable
from vparse.scoring.sequences import runs_of
from vparse.synthetic.cast import Intruder, crossing_time
from vparse.synthetic.walkway import Shot, Walkway
from vparse.types import Array, PathLike, Progress, silent
from vparse.video import write_video

DEMO_INTRUDERS = ("cyclist", "cart", "place")
DEMO_FRAMES = 480  # of a test clip
DEMO_BEHAVIOURS = Intruder("stop", -30), Intruder("bag", 250)  # in the second test clip
FIRST_TEST_TAKE = 1000  # training clips are takes 0, 1, ...
_ABNORMAL_SHARE = 0.55  # of a test clip whose length is not given
_QUALITY = 18  # x264's rate factor: a good camera's


def write_demo(
    directory: PathLike, seed: int = 0, *, force: bool = False, progress: Progress = silent
) -> tuple[Path, Path]:
    """Write the demo's Train and Test folders, and return their paths."""
    return write_walkway(
        directory,
        Walkway(seed),
        DEMO_INTRUDERS,
        test_frames=DEMO_FRAMES,
        further=[DEMO_BEHAVIOURS],
        force=force,
        progress=progress,
    )


def write_walkway(
    directory: PathLike,
    walkway: Walkway,
    intruders: Sequence[str | Intruder],
    *,
    train_clips: int = 4,
    train_frames: int = 150,
    test_clips: int = 1,
    test_frames: int | None = None,
    further: Sequence[Sequence[str | Intruder]] = (),
    force: bool = False,
    progress: Progress = silent,
) -> tuple[Path, Path]:
    """Write a Train folder of normal clips and a Test folder with its truth, and return their paths.

    All the intruders cross each test clip, which by default is long enough to be nearly half normal.
    `further` are the intruders of more test clips. Files of these names that were not rendered are replaced
    only with `force`.
    """
    intruders = [intruders] if isinstance(intruders, str) else intruders
    busy = sum(crossing_time(entry if isinstance(entry, str) else entry.kind) for entry in intruders)
    length = test_frames or round(busy / _ABNORMAL_SHARE) or train_frames
    train, test = Path(directory, "Train"), Path(directory, "Test")
    training = [train / f"Train{number:03}.mp4" for number in range(1, train_clips + 1)]
    casts = [*[intruders] * test_clips, *further]
    testing = [test / f"Test{number:03}.mp4" for number in range(1, len(casts) + 1)]
    _prepare(train, training, force)
    _prepare(test, testing, force)
    require_replaceable(test / "labels.csv", "table of labels", force=force)
    write = partial(write_video, rate=walkway.rate, quality=_QUALITY, force=force)
    done, total = 0, train_clips * train_frames + len(casts) * length

    def images(shots: Iterator[Shot]) -> Iterator[Array]:
        nonlocal done
        for shot in shots:
            yield shot.image
            done += 1
            progress("rendering", done, total)

    for take, path in enumerate(training):
        write(path, images(walkway.stream(train_frames, take=take)))
    rows = ["clip,first,last"]
    for take, (path, cast) in enumerate(zip(testing, casts, strict=True), FIRST_TEST_TAKE):
        labels: list[bool] = []
        shots = _saving_masks(walkway.stream(length, cast, take), test / f"{path.stem}_gt", labels)
        write(path, images(shots))
        runs = runs_of(np.array(labels))
        rows += [f"{path.stem},{run.start + 1},{run.stop}" for run in runs] or [f"{path.stem},,"]
    with atomic(test / "labels.csv") as file:
        file.write("".join(f"{row}\n" for row in rows).encode())
    return train, test


def _prepare(folder: Path, clips: list[Path], force: bool) -> None:
    """Make the folder. Other clips in it would be taken for part of the scene, so they are refused."""
    make_folder(folder)
    ours = {"labels.csv", *(name for clip in clips for name in (clip.name, f"{clip.stem}_gt"))}
    others = sorted(p.name for p in folder.iterdir() if p.name not in ours and not p.name.startswith("."))
    if others:
        raise InputError(f"{folder} already holds {others[0]}; choose an empty folder")
    for clip in clips:
        require_replaceable(clip, "drawn video", force=force)


def _saving_masks(shots: Iterator[Shot], folder: Path, labels: list[bool]) -> Iterator[Shot]:
    folder.mkdir(exist_ok=True)
    for stale in folder.glob("[0-9][0-9][0-9][0-9]*.png"):
        stale.unlink()
    for number, shot in enumerate(shots, 1):
        Image.fromarray(shot.mask).save(folder / f"{number:04}.png")
        labels.append(bool(shot.mask.any()))
        yield shot
