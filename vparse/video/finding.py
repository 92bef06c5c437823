"""From what a user names or hands over to a list of clips."""

import copy
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np

from vparse.box_files import BoxFile, find_box_files
from vparse.errors import InputError
from vparse.types import Array, PathLike
from vparse.video.clip import Clip, Frame, UnreadableClip, log
from vparse.video.extent import checked_rate
from vparse.video.file import VideoClip
from vparse.video.folder import FolderClip
from vparse.video.joined import JoinedClip, in_order
from vparse.video.listing import entries, is_mask_folder, is_picture, is_video
from vparse.video.memory import ArrayClip, StreamClip
from vparse.video.naming import unique_names
from vparse.video.stack import StackClip
from vparse.video.tracks import find_tracks
from vparse.video.urls import concealed, is_url

Source = PathLike | Clip | Array | Iterable[Array | Frame | None]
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
    distinct: dict[object, Clip] = {}
    for clip in _gather(sources):
        key = id(clip) if clip.source is None else (clip.name, os.path.realpath(clip.source))
        distinct.setdefault(key, clip)
    if not distinct:
        raise InputError("no clip was given; name a video file, a folder of frames, or a folder of clips")
    clips = list(distinct.values())
    if join and len(clips) > 1:
        if isinstance(detections, str | os.PathLike) and Path(detections).is_dir():
            raise InputError(
                "joined clips are one recording; give one file of detections, counting through them all"
            )
        clips = [JoinedClip(in_order(clips))]
    clips = [_revised(clip, name, fps) for clip, name in zip(clips, unique_names(clips), strict=True)]
    return clips if detections is None else _with_detections(clips, detections, classes)


def reopen(source: str, recipe: Mapping[str, Any]) -> Clip:
    """The clip that had this `source` and `recipe`."""
    if "tracks" in recipe:
        return find_tracks(source, recipe.get("fps"), *recipe["tracks"])[0]
    # Segments keep the order in which they were read.
    joined = JoinedClip(list(_gather(recipe["join"]))) if "join" in recipe else None
    clip = find_clips(joined or source, recipe.get("fps"), join=True)[0]
    clip.detections = BoxFile(*recipe["detections"]) if "detections" in recipe else None
    return clip


def _with_detections(clips: Sequence[Clip], path: PathLike, classes: Sequence[str] | None) -> list[Clip]:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"detections is a {type(path).__name__}; name a file of boxes, or use Model.propose")
    files = find_box_files(path, [clip.name for clip in clips], yolo=True)
    copies = [copy.copy(clip) for clip in clips]
    for clip in copies:
        clip.detections = BoxFile(files[clip.name], None, clip.name, classes)
    return copies


def _revised(clip: Clip, name: str, fps: float | None = None) -> Clip:
    if name != clip.name or fps:
        clip = copy.copy(clip)
        clip.name, clip.fps = name, fps or clip.fps
    return clip


def _gather(source: Any) -> Iterator[Clip]:
    if isinstance(source, Clip):
        yield source
    elif isinstance(source, str | os.PathLike):
        yield from _at_path(source)
    elif isinstance(source, np.ndarray) and source.ndim > 0:
        yield ArrayClip("clip", source)
    elif isinstance(source, Mapping):
        for name, value in source.items():
            clips = list(_gather(value))
            for clip in clips:
                yield _revised(clip, str(name) if len(clips) == 1 else f"{name}_{clip.name}")
    elif isinstance(source, Iterable) and not isinstance(source, bytes | np.ndarray):
        rest = iter(source)
        head = list(islice(rest, 1))
        if head and _is_frame(head[0]):
            if isinstance(source, list | tuple):
                yield ArrayClip("clip", source)
            else:
                yield StreamClip("clip", chain(head, rest))
        else:
            for item in chain(head, rest):
                yield from _gather(item)
    else:
        raise InputError(
            f"{type(source).__name__} is no clip; give a path, an array or an iterator of frames"
        )


def _is_frame(item: Any) -> bool:
    if item is None or isinstance(item, Frame):
        return True
    if not hasattr(item, "__array__") and not hasattr(item, "__array_interface__"):
        return False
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
            return [StackClip(path)]
        if is_picture(path):
            raise InputError(f"{given} is a single picture; name the folder that holds the frames")
    except (InputError, OSError) as error:
        return [UnreadableClip(path.stem, str(path), str(error))]
    return [VideoClip(path)]


def _in_folder(folder: Path) -> Sequence[Clip]:
    if is_mask_folder(folder):
        log.info("%s holds masks, and is not taken as a clip", folder)
        return []
    clips: list[Clip] = []
    others, pictures = [], []
    for path in entries(folder):
        if is_picture(path):
            pictures.append(path)
        elif is_video(path):
            clips.append(VideoClip(path))
        elif path.is_dir() and not is_mask_folder(path):
            if _may_hold_frames(path):
                clips.append(FolderClip(path))
            else:
                others.append(path)
    if not clips:
        if pictures:
            return [FolderClip(folder)]
        # Looking deeper would join a data set's Train and Test folders without a word.
        remedy = f"; name the folders inside it that you mean, such as {others[0]}" if others else ""
        raise InputError(f"{folder} holds no videos, frames or folders of frames{remedy}")
    names = {clip.name for clip in clips}
    loose = [path for path in pictures if path.stem not in names]  # the others are previews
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
