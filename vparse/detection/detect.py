"""`detect` and `stream`: scoring footage with a scene."""

import logging
import secrets
from collections import deque
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from vparse.detection.analysis import Analysis, present
from vparse.detection.overlay import write_annotated
from vparse.errors import InputError, ModelError
from vparse.graph.kinds import PixelReadout
from vparse.learning.sampling import Span
from vparse.parallel.pool import Pool, open_pool
from vparse.results import ClipWriter, Run, RunFolder, read_run
from vparse.results.records import FrameResult
from vparse.scene.file import flatten
from vparse.scene.model_source import ModelLike
from vparse.scene.scene import Scene
from vparse.scene.stand_ins import require_code
from vparse.scoring.cache import Cache
from vparse.scoring.parsed import Parsed
from vparse.scoring.parsing import Parser
from vparse.scoring.stamps import digest
from vparse.scoring.verification import Checker
from vparse.settings import Value
from vparse.solve import Backend, require_backend
from vparse.types import PathLike, Progress, silent
from vparse.video import Clip, Source, Sources, find_clips

log = logging.getLogger("vparse")


def detect(
    scene: Scene | PathLike,
    clips: Sources,
    directory: PathLike,
    *,
    model: ModelLike | None = None,
    settings: Mapping[str, Value] | None = None,
    pixels: bool = False,
    video: bool = False,
    save_problems: bool = False,
    frames: Span = (1, None),
    backend: str | Backend = "auto",
    verify: str = "sample",
    jobs: int | None = 1,
    scheduler: str | None = None,
    cache: PathLike | None = None,
    progress: Progress = silent,
) -> Run:
    """Score clips, and write the results to `directory`. Clips that are finished there are skipped.

    A clip that cannot be read does not stop the others; `InputError` is raised once they are done.
    Arguments that `fit` has too mean the same here.

    Args:
        scene: a `Scene`, or its file.
        model: the user's model, if the scene was fitted with one. Its read-outs may have changed.
        settings: values for the read-outs, the `score` stage and `parse.tol`.
        pixels: write `pixels.npz` too.
        video: write an annotated `video.mp4` too.
        save_problems: write each window's problem to `problems/`.
    """
    scene = prepare(scene, model, settings, pixels)
    require_backend(backend)
    found = find_clips(clips)
    parser = Parser(scene.model.objective, scene._stages, backend, verify == "all", Path(directory))
    if save_problems and parser.penalties:
        raise InputError(
            f"a problem file cannot express the term {parser.penalties[0]!r}; do not save problems"
        )
    if video and not all(clip.repeatable for clip in found):
        raise InputError("a video needs frames that can be read twice; give a file, a list or an array")
    # A backend of the user's own may have changed, so its results are never taken as finished.
    solver = backend if isinstance(backend, str) else f"user's {secrets.token_hex(4)}"
    options = {"frames": frames, "pixels": pixels, "video": video, "save_problems": save_problems}
    options |= {"backend": solver, "verify_all": parser.verify}

    failures: list[InputError] = []
    with open_pool(jobs, scheduler) as pool:
        checker = Checker(verify, pool)
        analysis = Analysis(scene, parser, pool, checker, frames, Cache.at(cache), pixels, save_problems)
        with RunFolder(directory, _record(scene), options) as folder:
            folder.expect(found)
            pending = [clip for clip in found if not folder.finished(clip)]
            if len(pending) < len(found):
                log.info("skipping %d of %d clips, which are finished", len(found) - len(pending), len(found))
            meter = _Meter(pending, frames, progress)
            for clip, parses in analysis.parses(pending):
                try:
                    with folder.writing(clip, list(scene._calibration.scales), pixels) as writer:
                        results = meter.counted(present(scene, clip, _saving(parses, writer), pixels))
                        _write(writer, clip, results, frames[0], scene.threshold if video else None)
                        if clip is pending[-1]:
                            checker.wait()
                except ModelError:
                    raise
                except InputError as error:
                    failures.append(error)
                    folder.failed(clip, str(error))
                    if len(found) > 1:
                        log.warning("%s; going on with the other clips", error)
            folder.verified(checker.conclude())
    if failures:
        many = f"{len(failures)} of {len(found)} clips failed, and the others are finished. The first: "
        raise InputError(f"{many if len(found) > 1 else ''}{failures[0]}")
    return read_run(directory)


def stream(
    scene: Scene | PathLike,
    frames: Source,
    *,
    pixels: bool = False,
    backend: str | Backend = "auto",
    verify: str = "sample",
) -> Iterator[FrameResult]:
    """Score one clip, or any iterator of frames, and yield each frame's result as soon as it is known.

    Results lag by the reach of the smoothing, about 30 frames. Memory does not grow with the clip.
    """
    scene = prepare(scene, None, None, pixels)
    require_backend(backend)
    clips = find_clips(frames)
    if len(clips) > 1:
        raise InputError(f"stream takes one clip, and was given {len(clips)}; use detect for several")
    parser, checker = (
        Parser(scene.model.objective, scene._stages, backend, verify == "all"),
        Checker(verify, Pool()),
    )

    def results(scene: Scene) -> Iterator[FrameResult]:
        for clip, parses in Analysis(scene, parser, Pool(), checker, pixels=pixels, chunk_frames=1).parses(
            clips
        ):
            yield from present(scene, clip, parses, pixels)
        checker.conclude()

    return results(scene)


def prepare(
    scene: Scene | PathLike, model: ModelLike | None, settings: Mapping[str, Value] | None, pixels: bool
) -> Scene:
    """The scene, ready to score."""
    scene = scene if isinstance(scene, Scene) else Scene.load(scene)
    if model is not None or settings:
        scene = scene.revised(model, settings)
    require_code(scene.model)
    if pixels and not any(isinstance(term, PixelReadout) for term in scene.model.terms.values()):
        raise ModelError(
            f"model {scene.model.name!r} paints no pixel maps; give it a PixelReadout, or ask for none"
        )
    return scene


def _record(scene: Scene) -> dict[str, Any]:
    """The scene, for `run.json`."""
    header, arrays = flatten(scene)
    # Code without a file cannot be recognised, so it never counts as the same.
    unknown = secrets.token_hex(4) if None in scene._stamps.values() else ""
    facts = {"model": scene.model.name, "threshold": scene.threshold, "settings": scene.settings}
    return {"path": scene._path, "fingerprint": digest([header, unknown], arrays), **facts}


def _saving(parses: Iterator[Parsed], writer: ClipWriter) -> Iterator[Parsed]:
    for parsed in parses:
        if parsed.problem is not None:
            (writer.folder / "problems").mkdir(exist_ok=True)
            parsed.problem.save(writer.folder / "problems" / f"frame{parsed.numbers[0]:06d}.npz")
        yield parsed


def _write(
    writer: ClipWriter, clip: Clip, results: Iterator[FrameResult], first: int, threshold: float | None
) -> None:
    """Write a clip's results and, given the alarm threshold, its video."""

    def written() -> Iterator[FrameResult]:
        for result in results:
            writer.add(result)
            yield result

    if threshold is None:
        deque(written(), maxlen=0)
    else:
        write_annotated(writer.folder / "video.mp4", clip, first, written(), threshold)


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
