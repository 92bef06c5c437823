"""Running a live source through a scene."""

import threading
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from datetime import timedelta
from functools import partial
from pathlib import Path

from vparse.detection.analysis import Analysis
from vparse.detection.detect import classes_for, prepare
from vparse.detection.presenter import present
from vparse.detection.recording import scene_record
from vparse.detection.request import Request
from vparse.detection.watching.archive import Archive
from vparse.detection.watching.notices import Announcer, Notice
from vparse.detection.zone import Zone
from vparse.errors import InputError
from vparse.results import RunFolder
from vparse.results.keeping import Limit
from vparse.results.records import FrameResult
from vparse.scene.detecting import Classes, Detecting
from vparse.scene.model_source import ModelLike
from vparse.scene.scene import Scene
from vparse.settings import Value
from vparse.types import PathLike
from vparse.video.live.camera import open_feed
from vparse.video.live.feed import Feed
from vparse.video.regions import Region


def watch(
    scene: Scene | PathLike,
    source: PathLike,
    directory: PathLike | None = None,
    *,
    model: ModelLike | None = None,
    settings: Mapping[str, Value] | None = None,
    fps: float | None = None,
    detector: PathLike | None = None,
    classes: Classes = None,
    zone: Iterable[Region] = (),
    keep: str | timedelta | None = None,
    ca: PathLike | None = None,
    insecure: bool = False,
    force: bool = False,
    stop: threading.Event | None = None,
) -> Generator[Notice, None, None]:
    """Score a live source, and yield a notice whenever an alarm begins or ends, or the camera changes.

    It runs on one core, in constant memory, until the source ends or `stop` is set. A camera whose connection
    breaks is tried again for good, and its frames are skipped if scoring falls behind.

    Parameters
    ----------
    scene : Scene or path
        What `fit` returned, or its file.
    source : str or path
        A URL that FFmpeg opens, a device, a named pipe, "-" for standard input, or a recording. "env:NAME"
        takes it from that environment variable.
    directory : path, optional
        A folder for the result files, and for a picture and a short video of each event. By default nothing
        is written.
    model : Model, str, path or callable, optional
        The model of the fit, which a scene file needs again if it had code of your own. Its read-outs may
        have changed, as for `Scene.revised`.
    settings : mapping, optional
        Other values for the read-outs' settings, `score.*`, `*.emphasis` and `parse.tol`.
    fps : float, optional
        Frames a second, in place of what the source states. Motion JPEG states none.
    detector : str or path, optional
        The pretrained detector of the fit, if it had one. A scene never loads it by itself.
    classes : str or iterable of str, optional
        The labels of the boxes to use; by default those of the fit.
    zone : iterable of regions, optional
        Boxes or masks outside which objects score 0, as for `detect`. By default the whole view counts.
    keep : str or timedelta, optional
        An age such as "7d", or a size such as "10GB", past which the oldest results in `directory` are
        deleted. By default all stay, and nothing more is written once the disk is nearly full.
    ca : path, optional
        A PEM file of the certificates that may vouch for an encrypted source: the camera's own, or its
        authority's. By default the system's authorities do.
    insecure : bool, optional
        Accept any certificate. Another host can then pose as the camera, and get its password.
    force : bool, optional
        Replace a `run.json` in `directory` that is no index of results.
    stop : threading.Event, optional
        Set it, from any thread or a signal handler, to score the frames in hand and end.

    Yields
    ------
    dict
        A notice that JSON can hold. Each has `type`, `frame`, `time` in seconds or None, and `at`, the time
        of day in ISO 8601. The further keys depend on the type:

        - "alarm", at an event's first frame: `score`, and the `reason`, `box` and `label` of its worst
          object. With a `directory`, also the paths of its `picture` and `video`.
        - "also", when a further thing becomes an event while the alarm is open: the same keys.
        - "clear", at the event's last frame: its `first` frame, `score` and `reason`.
        - "camera": the new `states`, none when all is well, and `["lost"]` when a connection broke.
        - "disk": `writing` is False when results cease to be written, with the `cause`, and True once they
          are again.
        - "end", the last notice: the numbers of `events`, and of frames `skipped`.

    Raises
    ------
    InputError
        If an argument is wrong or, once the notices are asked for, the source gives no first picture.

    Examples
    --------
    >>> import vparse
    >>> [notice["type"] for notice in vparse.watch("camera.vparse", "today.mp4")]
    ['alarm', 'clear', 'end']
    """
    folder = None if directory is None else Path(directory)
    limit = None if keep is None else Limit.of(keep)
    if limit and folder is None:
        raise InputError("--keep limits the results, and none are written; name their folder with -o")
    scene = prepare(scene, model, settings, pixels=False, detector=detector)
    network = Detecting.of(detector, classes_for(scene, classes), scene.state.stages)
    request = Request(verify="sample", directory=folder, zone=Zone.of(zone), detector=network, force=force)
    analysis = Analysis(scene, request, live=True)
    return _notices(analysis, open_feed(source, fps, stop or threading.Event(), ca, insecure), limit)


def _notices(analysis: Analysis, feed: Feed, limit: Limit | None) -> Generator[Notice, None, None]:
    scene, request, announcer = analysis.scene, analysis.request, Announcer(analysis.scene.threshold)
    with closing(feed), ExitStack() as stack:
        folder, archive = None, None
        if request.directory:
            settings = request.identity() | {"watch": True}
            folder = RunFolder(request.directory, scene_record(scene), settings, request.force)
            stack.callback(_if_possible, folder.close)
        connected = feed.connect()
        if connected and request.zone:
            request.zone.pixels(feed.size)  # one that does not fit is refused before any file is made
        if connected and folder:
            archive = stack.enter_context(closing(Archive(folder, feed, scene, request.zone, limit)))
            feed.idle = archive.pause
        highest = 0  # of the objects' ids
        while connected:
            # Each connection is scored to its end, so that what came just before a camera was cut is told.
            for result in _results(analysis, feed, highest):
                highest = max([highest, *(found.id for found in result.objects)])
                if archive:
                    archive.add(result)
                for notice in announcer.add(result):
                    yield notice | archive.show(notice["box"]) if archive and "box" in notice else notice
                yield from announcer.disk(archive.fault if archive else None)
            if feed.lost:
                feed.idle()
                yield from announcer.lost()
            connected = feed.connect()
        checks = analysis.checker.conclude()
        if folder:
            _if_possible(partial(folder.verified, checks))
            _if_possible(folder.keep_index)
    yield from announcer.end(feed.skipped)


def _if_possible(write: Callable[[], None]) -> None:
    """The archive has warned of a disk that fails, and the last notices must still come."""
    with suppress(OSError, InputError):
        write()


def _results(analysis: Analysis, feed: Feed, taken: int) -> Iterator[FrameResult]:
    """The results of one connection, with ids above those that are taken."""
    for clip, parses in analysis.parses([feed]):
        for result in present(analysis.scene, clip, parses, False, analysis.request.zone):
            yield replace(result, objects=tuple(replace(each, id=each.id + taken) for each in result.objects))
