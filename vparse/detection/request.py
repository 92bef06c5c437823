"""What a run of detection is asked to do."""

import secrets
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

from vparse.detection.zone import Zone
from vparse.parallel.store import source_stamp
from vparse.scene.detecting import Detecting
from vparse.scoring.cache import Cache
from vparse.solve import BACKENDS, Backend
from vparse.types import Progress, silent
from vparse.video import Clip
from vparse.video.clock import written
from vparse.video.extent import Span


@dataclass(frozen=True)
class Request:
    """The arguments of `detect` that hold for all its clips."""

    frames: Span = (1, None)
    pixels: bool = False
    video: bool = False
    save_problems: bool = False
    backend: str | Backend = "auto"
    verify: str = "none"
    cache: Cache | None = None
    directory: Path | None = None
    progress: Progress = silent
    prove: bool = False
    zone: Zone | None = None
    detector: Detecting | None = None
    start: datetime | None = None
    force: bool = False

    def identity(self) -> dict[str, Any]:
        """All of it that changes the result files."""
        facts = {name: getattr(self, name) for name in ("frames", "pixels", "video", "save_problems")}
        facts["code"] = source_stamp()
        if self.start:
            facts["start"] = written(self.start)
        if network := self.detector and self.detector.network:
            facts["detector"] = {"name": network.name, "stamp": network.stamp, "classes": network.classes}
        if self.prove:
            facts["prove"] = True
        if self.zone:
            facts["zone"] = asdict(self.zone)
        # A backend of the user's own may have changed, so its results are never taken as finished.
        solver = self.backend if self.backend in BACKENDS else f"user's {secrets.token_hex(4)}"
        return facts | {"backend": solver, "verify_all": self.verify == "all"}


def sources_of(clips: Iterable[Clip]) -> Iterator[Path]:
    """The files and folders from which clips and their boxes are read."""
    for clip in clips:
        boxes = clip.detections and clip.detections.path
        yield from (Path(path) for path in (clip.source, *clip.recipe.get("join", ()), boxes) if path)
