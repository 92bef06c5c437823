"""Running a live source through a scene."""

import threading
from collections.abc import Generator, Iterable, Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path

from vparse.detection.analysis import Analysis
from vparse.detection.detect import classes_for, prepare
from vparse.detection.presenter import present
from vparse.detection.recording import scene_record
from vparse.detection.request import Request
from vparse.detection.watching.event_videos import EventVideos
from vparse.detection.watching.notices import Announcer, Notice
from vparse.detection.zone import Zone
from vparse.results import RunFolder
from vparse.results.records import FrameResult
from vparse.scene.detecting import Classes, Detecting
from vparse.scene.model_source import ModelLike
from vparse.scene.scene import Scene
from vparse.types import PathLike
from vparse.video.extent import check_proportions
from vparse.video.live.camera import open_feed
from vparse.video.live.feed import Feed
from vparse.video.regions import Region


def watch(
    scene: Scene | PathLike,
    source: PathLike,
    directory: PathLike | None = None,
    *,
    model: ModelLike | None = None,
    fps: float | None = None,
    detector: PathLike | None = None,
    classes: Classes = None,
    zone: Iterable[Region] = (),
    stop: threading.Event | None = None,
) -> Generator[Notice, None, None]:
    """Score a live source, and yield a dictionary whenever an alarm begins or ends, or the camera changes.

    Each has `type` and `frame`; the last is of type "end". Memory does not grow with time.

    Args:
        scene: a `Scene`, or its file.
        source: a URL that FFmpeg opens, a device, a pipe, "-" for standard input, or a recording.
        directory: keep the result files here, and a short video of each event.
        model: the user's model, if the scene was fitted with one.
        fps: frames a second, in place of what the source states.
        detector: the pretrained detector of the fit, if it had one.
        classes: the labels of its boxes that are used; by default those of the fit.
        zone: boxes or masks outside which no object raises an alarm, as for `detect`.
        stop: set it, from any thread or a signal handler, to score the frames in hand and end.
    """
    folder = None if directory is None else Path(directory)
    scene = prepare(scene, model, None, pixels=False, detector=detector)
    network = Detecting.of(detector, classes_for(scene, classes), scene.state.stages)
    request = Request(verify="sample", directory=folder, zone=Zone.of(zone), detector=network)
    analysis = Analysis(scene, request, live=True)
    return _notices(analysis, open_feed(source, fps, stop or threading.Event()))


def _notices(analysis: Analysis, feed: Feed) -> Generator[Notice, None, None]:
    scene, request, announcer = analysis.scene, analysis.request, Announcer()
    with closing(feed), ExitStack() as stack:
        folder = request.directory and stack.enter_context(
            RunFolder(request.directory, scene_record(scene), request.identity() | {"watch": True})
        )
        connected, files, videos = feed.connect(), None, None
        if connected:
            check_proportions(feed, scene.size)
        if connected and request.zone:
            request.zone.pixels(feed.size)  # one that does not fit is refused before any file is made
        if connected and folder:
            files = stack.enter_context(folder.growing(feed, list(scene.state.calibration.scales)))
            videos = EventVideos(files.folder / "events", feed, scene.threshold, request.zone)
            stack.callback(videos.close)
        highest = 0  # of the objects' ids
        while connected:
            # Each connection is scored to its end, so that what came just before a camera was cut is told.
            for result in _results(analysis, feed, highest):
                highest = max([highest, *(found.id for found in result.objects)])
                if files and videos:
                    files.add(result)
                    videos.add(result)
                for notice in announcer.add(result):
                    if videos and notice["type"] == "alarm":
                        notice["video"] = str(videos.path(result.frame))
                    yield notice
            if files and videos:
                files.checkpoint()
                videos.close()
            yield from announcer.lost() if feed.lost else ()
            connected = feed.connect()
        checks = analysis.checker.conclude()
        if folder:
            folder.verified(checks)
    yield from announcer.end(feed.skipped)


def _results(analysis: Analysis, feed: Feed, taken: int) -> Iterator[FrameResult]:
    """The results of one connection, with ids above those that are taken."""
    for clip, parses in analysis.parses([feed]):
        for result in present(analysis.scene, clip, parses, False, analysis.request.zone):
            yield replace(result, objects=tuple(replace(each, id=each.id + taken) for each in result.objects))
