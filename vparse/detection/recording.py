"""Running clips into a result folder."""

import logging
import secrets
from collections import deque
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from vparse.detection.analysis import Analysis, TrackAnalysis
from vparse.detection.overlay import write_annotated
from vparse.detection.presenter import present
from vparse.detection.request import Request
from vparse.errors import InputError, ModelError
from vparse.parallel.store import digest
from vparse.results import ClipWriter, RunFolder
from vparse.results.records import FrameResult
from vparse.scene.file import flatten
from vparse.scene.scene import Scene
from vparse.scoring.parsed import Parsed
from vparse.types import PathLike, Progress
from vparse.video import Clip
from vparse.video.extent import Span

log = logging.getLogger("vparse")


def record_run(
    analysis: Analysis | TrackAnalysis, clips: list[Clip], directory: PathLike, inputs: list[Path]
) -> None:
    """Score the clips that are not finished yet. One that cannot be read does not stop the others."""
    scene, request = analysis.scene, analysis.request
    if request.video and not all(clip.repeatable for clip in clips):
        raise InputError("a video needs frames that can be read twice; give a file, a list or an array")
    failures: list[InputError] = []
    reasons = [term.name for term in scene.model.reasons]
    with RunFolder(directory, scene_record(scene), request.identity(), request.force) as folder:
        folder.expect(clips, inputs)
        pending = [clip for clip in clips if not folder.finished(clip)]
        if len(pending) < len(clips):
            log.info("skipping %d of %d clips, which are finished", len(clips) - len(pending), len(clips))
        meter = _Meter(pending, request.frames, request.progress)
        for clip, parses in analysis.parses(pending):
            try:
                with folder.writing(clip, reasons, request.pixels) as writer:
                    parses = _keeping_boxes(parses, writer, clip) if request.detector else parses
                    results = present(scene, clip, _saving(parses, writer), request.pixels, request.zone)
                    _write(writer, clip, meter.counted(results), request, scene.threshold)
                    if clip is pending[-1]:
                        analysis.checker.wait()
            except ModelError:
                raise
            except InputError as error:
                failures.append(error)
                folder.failed(clip, str(error))
                if len(clips) > 1:
                    log.warning("%s; going on with the other clips", error)
        folder.verified(analysis.checker.conclude())
    if failures:
        many = f"{len(failures)} of {len(clips)} clips failed, and the others are finished. The first: "
        raise InputError(f"{many if len(clips) > 1 else ''}{failures[0]}")


def scene_record(scene: Scene) -> dict[str, Any]:
    """The scene, for `run.json`."""
    header, arrays = flatten(scene)
    # Code without a file cannot be recognised, so it never counts as the same.
    unknown = secrets.token_hex(4) if None in scene.state.stamps.values() else ""
    facts = {"model": scene.model.name, "threshold": scene.threshold, "settings": scene.settings}
    facts["reasons"] = {term.name: term.reason for term in scene.model.reasons}
    return {"path": scene.state.path, "fingerprint": digest([header, unknown], arrays), **facts}


def _saving(parses: Iterator[Parsed], writer: ClipWriter) -> Iterator[Parsed]:
    for parsed in parses:
        if parsed.distance is not None:
            writer.parse_distance = max(writer.parse_distance or 0.0, parsed.distance)
        if parsed.problem is not None:
            (writer.folder / "problems").mkdir(exist_ok=True)
            parsed.problem.save(writer.folder / "problems" / f"frame{parsed.numbers[0]:06d}.npz")
        yield parsed


def _keeping_boxes(parses: Iterator[Parsed], writer: ClipWriter, clip: Clip) -> Iterator[Parsed]:
    """Write the detector's boxes, so that nothing needs to run it again."""
    write = writer.box_table()
    for parsed in parses:
        for frame in parsed.detected:
            assert frame.boxes is not None and frame.labels is not None
            write(frame.number, frame.boxes * (*clip.size, *clip.size, 1), frame.labels)
        yield parsed


def _write(
    writer: ClipWriter, clip: Clip, results: Iterator[FrameResult], request: Request, threshold: float
) -> None:
    """Write a clip's results and, if it is asked for, its video."""

    def written() -> Iterator[FrameResult]:
        for result in results:
            writer.add(result)
            yield result

    if request.video:
        path = writer.folder / "video.mp4"
        write_annotated(path, clip, request.frames[0], written(), threshold, request.zone)
    else:
        deque(written(), maxlen=0)


class _Meter:
    """Counts frames for the progress bar."""

    def __init__(self, clips: list[Clip], span: Span, progress: Progress) -> None:
        self._progress, self._done = progress, 0
        counts = [_count(clip, span) for clip in clips]
        self._total = None if None in counts else sum(filter(None, counts))

    def counted(self, results: Iterator[FrameResult]) -> Iterator[FrameResult]:
        for result in results:
            self._done += 1
            self._progress("scoring frames", self._done, self._total and max(self._total, self._done))
            yield result


def _count(clip: Clip, span: Span) -> int | None:
    try:
        return clip.count and max(0, min(clip.count, span[1] or clip.count) - span[0] + 1)
    except InputError:
        return 0
