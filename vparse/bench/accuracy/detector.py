"""A pretrained detector alone, and the speed of a scene with and without it."""

import time
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from vparse.bench.accuracy.sets import LabelledSet
from vparse.box_files import Boxes
from vparse.detection.analysis import Analysis
from vparse.detection.presenter import present
from vparse.detection.request import Request
from vparse.evaluate.objects import matches, overlaps
from vparse.evidence.proposals.pretrained import Pretrained
from vparse.results.records import Detection
from vparse.scene.detecting import Detecting
from vparse.scene.scene import Scene
from vparse.video import Clip

ALONE = "the detector alone"
CUTS = np.array([0.3, 0.5, 0.7, 0.8, 0.9, 0.95, 0.98, 0.99])  # of the confidence
TIMED_FRAMES, TIMED_CALLS = 100, 3


def alone(
    network: Pretrained, labelled: LabelledSet, clips: Sequence[Clip], truth: Mapping[str, Boxes], step: int
) -> dict[str, float]:
    """Its figures on every `step`-th labelled frame, at the cut that suits these labels best."""
    counts = np.zeros((len(CUTS), 3))  # matched, reported, true
    for clip in clips:
        counted = truth[clip.name].in_pixels(clip.size).counted()
        for frame in clip.frames(*_judged(labelled), colour=True):
            if frame.image is not None and (frame.number - 1) % step == step // 2:
                rows, true = network(frame.image)[0], counted.at(frame.number)[:, :4]
                close = overlaps([Detection(0, x, y, w, h, own, 0, {}) for x, y, w, h, own in rows], true)
                counts += [
                    (matches(close[:, kept]), kept.sum(), len(true)) for kept in rows[:, 4] > CUTS[:, None]
                ]
    totals = np.column_stack([counts[:, 1:].mean(axis=1), counts[:, 1:]])  # of F1, precision and recall
    figures = 100 * counts[:, :1] / np.maximum(totals, 1)
    best = figures[figures[:, 0].argmax()].tolist()
    return dict(zip(("object_f1", "object_precision", "object_recall"), best, strict=True))


def speed_alone(network: Pretrained, clip: Clip, step: int) -> float:
    """Frames a second, if it runs on every `step`-th."""
    images = [each.image for each in clip.frames(1, TIMED_CALLS, colour=True) if each.image is not None]
    start = time.perf_counter()
    deque(map(network.uncached(), images), maxlen=0)
    return step * len(images) / (time.perf_counter() - start)


def speed_of(scene: Scene, labelled: LabelledSet, clip: Clip, detector: Detecting | None) -> float:
    """Frames a second from the clip to its results, on the first of the labelled frames."""
    first, last = _judged(labelled)
    detector = detector and replace(detector, network=detector.network.uncached())
    request = Request((first, min(first + TIMED_FRAMES - 1, last or 2**62)), detector=detector)
    analysis = Analysis(scene, request)
    start = time.perf_counter()
    count = sum(1 for _, parses in analysis.parses([clip]) for _ in present(scene, clip, parses, False))
    return count / (time.perf_counter() - start)


def _judged(labelled: LabelledSet) -> tuple[int, int | None]:
    firsts, lasts = zip(labelled.frames, labelled.labelled, strict=True)
    return max(each or 1 for each in firsts), min(filter(None, lasts), default=None)
