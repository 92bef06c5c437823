"""From what a user names or hands over to a list of clips, under safe and unique names."""

import copy
import hashlib
import math
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import chain, count, islice
from pathlib import Path
from typing import Any

import numpy as np

from vparse.errors import InputError
from vparse.io.box_files import SUFFIXES, BoxFile, find_box_files, read_boxes
from vparse.io.box_formats import Boxes
from vparse.io.video import pictures
from vparse.io.video.clip import MAX_SIDE, Clip, Form, Frame, Header, Size, UnreadableClip, checked_rate, log
from vparse.io.video.file import JoinedClip, VideoClip, in_order
from vparse.io.video.pictures import FolderClip, MemoryClip, StackClip, entries, is_picture
from vparse.types import Array, PathLike

# `pathlib` leaves one slash of two. The second form lacks its scheme, but may still hold a password.
_URL = re.compile(r"(?P<scheme>[a-z][a-z0-9+.-]+:/+)(?P<rest>.*)|(?P<bare>[^/\\:]+:[^/\\].*@.*)", re.I | re.S)
_HOST = re.compile(r"(?P<host>[\w.:\[\]%-]*)(?P<more>.*)", re.S)


def is_url(text: str) -> bool:
    return bool(_URL.fullmatch(text)) and not os.path.lexists(text)


def concealed(text: str) -> str:
    """A URL's scheme and host, as any part of the rest may be a secret. A path on disk stays whole."""
    url = _URL.fullmatch(text)
    if url is None or not is_url(text):
        return text
    scheme = url["scheme"] or ""
    user, _, place = (url["bare"] or url["rest"]).rpartition("@")
    parts = _HOST.fullmatch(place)
    # After a slash or a question mark, the @ may be within a parameter, and what follows it a secret.
    if parts is None or re.search(r"[/?#]", user) or not re.fullmatch(r"[^:]*(:\d+)?|\[.*", parts["host"]):
        return f"{scheme}..."
    return scheme + parts["host"] + ("/..." if parts["more"].strip("/") else "")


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
    choices = [map(safe_name, _choices(clip, clips, position)) for position, clip in enumerate(clips, 1)]
    names = [next(choice) for choice in choices]
    # Many file systems ignore case.
    while len(uses := Counter(name.casefold() for name in names)) < len(names):
        pairs = zip(names, choices, strict=True)
        names = [name if uses[name.casefold()] == 1 else next(choice) for name, choice in pairs]
    return names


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


GREY = 96  # of a `TrackClip`'s pictures, on which boxes of any colour show
MAX_FRAMES = 10**7  # of a file of tracks: four days


class TrackClip(Clip):
    """A tracker's output as a clip: boxes with ids, on blank pictures.

    It runs from frame 1 to its last box. Its picture is as large as `least`, and as its boxes need.
    """

    def __init__(self, path: Path, fps: float | None, classes: Sequence[str] | None, least: Size) -> None:
        super().__init__(safe_name(path.stem), str(path.absolute()))
        self.fps, self._classes, self._least = fps, classes, least

    @cached_property
    def boxes(self) -> Boxes:
        boxes = read_boxes(self._where).of_classes(self._classes)
        if not len(boxes.rows):
            raise InputError(
                f"{self._where} has no box{' of those classes' * bool(self._classes)}; leave it out"
            )
        if (boxes.ids < 0).any():
            raise InputError(
                f"{self._where} has boxes without an id; give a tracker's output, not a detector's"
            )
        if len(twins := boxes.twins()):
            frame, track = boxes.frames[twins[0]], boxes.ids[twins[0]]
            raise InputError(f"{self._where} has the id {track} twice in frame {frame}; give each its own")
        if boxes.last > MAX_FRAMES or (boxes.rows[:, :2] + boxes.rows[:, 2:4]).max() > MAX_SIDE:
            raise InputError(
                f"{self._where} goes past frame {MAX_FRAMES:,} or pixel {MAX_SIDE:,}, the limits; count "
                "frames from 1, and give boxes in pixels"
            )
        self.length = boxes.last
        return boxes

    @cached_property
    def header(self) -> Header:
        right, bottom = (self.boxes.rows[:, :2] + self.boxes.rows[:, 2:4]).max(axis=0)
        size = max(math.ceil(right), self._least[0]), max(math.ceil(bottom), self._least[1])
        return Header(size, self.boxes.last)

    @property
    def recipe(self) -> dict[str, Any]:
        return super().recipe | {"tracks": [self._classes, self._least]}

    def _content_hash(self) -> str:
        with Path(self._where).open("rb") as file:
            (digest := hashlib.file_digest(file, "sha256")).update(repr(self._classes).encode())
        return digest.hexdigest()[:32]

    def _read(self, first: int, last: int | None, form: Form) -> Iterator[Frame]:
        blank = Frame.of(0, None, np.full(form.size[::-1], GREY, np.uint8), form)
        for number in range(1, self.boxes.last + 1)[first - 1 : last]:
            yield Frame(number, None, blank.image)


def find_tracks(
    sources: object, fps: float | None, classes: Sequence[str] | None = None, least: Size = (16, 16)
) -> list[Clip]:
    """The clips in some files of boxes, or in folders of such files."""
    files: list[Path] = []
    for source in sources if isinstance(sources, list | tuple) else [sources]:
        if not isinstance(source, str | os.PathLike):
            raise InputError(
                f"tracks cannot be a {type(source).__name__}; name files of boxes, or their folder"
            )
        if not (path := Path(source)).exists():
            raise InputError(f"{path} does not exist; check the path")
        listed = (file for file in entries(path) if file.suffix.lower() in SUFFIXES) if path.is_dir() else ()
        # Labels, and the names of classes, often lie beside the tracks.
        files += [file for file in listed if file.stem.lower() not in ("labels", "classes")] or [path]
        if files[-1].is_dir():
            raise InputError(f"{path} holds no file of tracks; give files that end in {', '.join(SUFFIXES)}")
    return _named([TrackClip(file, checked_rate(fps), classes, least) for file in dict.fromkeys(files)])


Source = PathLike | Clip | Array | Iterable[Array | None]
Sources = Source | Iterable[Source] | Mapping[str, Source]


def find_clips(
    sources: Sources,
    fps: float | None = None,
    join: bool = False,
    detections: PathLike | None = None,
    classes: Sequence[str] | None = None,
) -> list[Clip]:
    """The clips in one source or several, in order, under unique names.

    A source is a video file, a folder of frames, a folder of such clips, an array with time as its first
    axis, a list or an iterator of frames, or a `Clip`; a mapping gives its sources names. A path that cannot
    be read becomes a clip that raises `InputError` when it is used. With `fps`, frames are that many a
    second and evenly spaced, whatever their clip states. With `join`, all are segments of one clip.
    `detections` is a file of boxes for one clip or a folder with those of each, of which `classes` are used.
    """
    fps = checked_rate(fps)
    if not isinstance(detections, str | os.PathLike | None):
        kind = type(detections).__name__
        raise InputError(f"detections is a {kind}; name a file of boxes, or use Model.propose")
    distinct: dict[object, Clip] = {}
    for clip in _gather(sources):
        key = id(clip) if clip.source is None else (clip.name, os.path.realpath(clip.source))
        distinct.setdefault(key, clip)
    if not distinct:
        raise InputError("no clip was given; name a video file, a folder of frames, or a folder of clips")
    clips = list(distinct.values())
    if join and len(clips) > 1:
        if detections and Path(detections).is_dir():
            raise InputError(
                "joined clips are one recording; give one file of detections, counting through them all"
            )
        clips = [JoinedClip(in_order(clips))]
    clips = _named([_revised(clip, fps=fps or clip.fps) for clip in clips])
    if detections is None:
        return clips
    files = find_box_files(detections, [clip.name for clip in clips])
    return [_revised(clip, detections=BoxFile(files[clip.name], None, clip.name, classes)) for clip in clips]


def reopen(source: str, recipe: Mapping[str, Any]) -> Clip:
    """The clip that had this `source` and `recipe`."""
    if "tracks" in recipe:
        return find_tracks(source, recipe.get("fps"), *recipe["tracks"])[0]
    # Segments keep the order in which they were read.
    joined = JoinedClip(list(_gather(recipe["join"]))) if "join" in recipe else None
    clip = find_clips(joined or source, recipe.get("fps"), join=True)[0]
    clip.detections = BoxFile(*recipe["detections"]) if "detections" in recipe else None
    return clip


def _named(clips: Sequence[Clip]) -> list[Clip]:
    return [_revised(clip, name=name) for clip, name in zip(clips, unique_names(clips), strict=True)]


def _revised(clip: Clip, **changes: object) -> Clip:
    """A copy if anything changes, since the clip may be the caller's."""
    if not changes.items() <= vars(clip).items():
        clip = copy.copy(clip)
        vars(clip).update(changes)
    return clip


def _gather(source: Any) -> Iterator[Clip]:
    if isinstance(source, Clip):
        yield source
    elif isinstance(source, str | os.PathLike):
        yield from _at_path(source)
    elif isinstance(source, np.ndarray) and source.ndim > 0:
        yield MemoryClip(source)
    elif isinstance(source, Mapping):
        for name, value in source.items():
            clips = list(_gather(value))
            for clip in clips:
                yield _revised(clip, name=str(name) if len(clips) == 1 else f"{name}_{clip.name}")
    elif isinstance(source, Iterable) and not isinstance(source, bytes | np.ndarray):
        rest = iter(source)
        head = list(islice(rest, 1))
        if head and _is_frame(head[0]):
            yield MemoryClip(source if isinstance(source, list | tuple) else chain(head, rest))
        else:
            yield from chain.from_iterable(map(_gather, chain(head, rest)))
    else:
        raise InputError(
            f"{type(source).__name__} is no clip; give a path, an array or an iterator of frames"
        )


def _is_frame(item: Any) -> bool:
    if not hasattr(item, "__array__") and not hasattr(item, "__array_interface__"):
        return item is None
    shape = np.shape(item)
    return len(shape) == 2 or (len(shape) == 3 and shape[2] <= 4)


def _at_path(given: PathLike) -> Sequence[Clip]:
    if not os.fspath(given):
        raise InputError("a clip's path is empty")
    if is_url(os.fspath(given)):
        raise InputError(f"{concealed(os.fspath(given))} is a URL; record it to a file, or use vparse watch")
    path = Path(os.path.abspath(given))  # noqa: PTH100 - resolving a link would change the clip's name
    try:
        if path.is_dir():
            return _in_folder(path)
        if not path.exists():
            raise InputError(f"{given} does not exist; check the path")
        if path.suffix.lower() in (".tif", ".tiff") and path.is_file():
            return [StackClip(path.stem, path)]
        if is_picture(path):
            raise InputError(f"{given} is a single picture; name the folder that holds the frames")
    except (InputError, OSError) as error:
        return [UnreadableClip(path.stem, str(path), str(error))]
    return [VideoClip(path)]


def _in_folder(folder: Path) -> Sequence[Clip]:
    if pictures.is_mask_folder(folder):
        log.info("%s holds masks, and is not taken as a clip", folder)
        return []
    clips: list[Clip] = []
    others, frames = [], []
    for path in entries(folder):
        if is_picture(path):
            frames.append(path)
        elif pictures.is_video(path):
            clips.append(VideoClip(path))
        elif path.is_dir() and not pictures.is_mask_folder(path):
            if _may_hold_frames(path):
                clips.append(FolderClip(path.name, path))
            else:
                others.append(path)
    if not clips:
        if frames:
            return [FolderClip(folder.name, folder)]
        # Looking deeper would join a data set's Train and Test folders without a word.
        remedy = f"; name the folders inside it that you mean, such as {others[0]}" if others else ""
        raise InputError(f"{folder} holds no videos, frames or folders of frames{remedy}")
    names = {clip.name for clip in clips}
    loose = [path for path in frames if path.stem not in names]  # the others are previews
    if len(loose) > max(len(clips), 2):
        raise InputError(
            f"{folder} holds both frames ({loose[0].name}) and clips ({clips[0].name}); "
            "move the frames to a folder of their own, or name the clips one by one"
        )
    for path in others:
        log.warning("%s holds no frames, and is not taken as a clip", path)
    return clips


def _may_hold_frames(folder: Path) -> bool:
    try:
        return any(map(is_picture, entries(folder)))
    except InputError:
        return True  # as a clip, it fails with the reason
