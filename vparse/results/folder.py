"""A result folder while a run writes to it."""

import errno
import logging
import re
import shutil
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from vparse import __version__
from vparse.errors import NO_ROOM, InputError
from vparse.results.drafts import RECEIPT, Drafts, is_whole, read_receipt
from vparse.results.growing import GrowingClip
from vparse.results.index import (
    FORMAT,
    INDEX,
    VERSION,
    Json,
    as_json,
    is_folder_name,
    read_index,
    write_json,
)
from vparse.results.writer import ClipWriter
from vparse.types import PathLike

if TYPE_CHECKING:
    from vparse.video import Clip

log = logging.getLogger("vparse")


class RunFolder:
    """Writes clips' results so that each appears whole, and knows which are there already.

    Results belong together if the scene's `fingerprint` and the settings are equal, so the settings hold
    all that changes the files, and nothing else. Use it from one thread, in a `with` block or with `close`.
    """

    def __init__(self, directory: PathLike, scene: Mapping[str, Any], settings: Mapping[str, Any]) -> None:
        self.directory = Path(directory)
        self._scene, self._settings = as_json(scene), as_json(settings)
        self._identity = {"version": VERSION, "scene": self._scene["fingerprint"], "settings": self._settings}
        self._clips: dict[str, Json] = {}
        self._verified: list[Any] = []
        self._fingerprints: dict[Clip, str | None] = {}
        # Another run's index stays until this run has a finished clip to put in its place.
        self._holding_back = False
        self._drafts = Drafts(self.directory)
        try:
            if (self.directory / INDEX).exists():
                self._resume(read_index(self.directory))
        except BaseException:
            self._drafts.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        try:
            self.close()
        except OSError as failure:
            error = error or failure  # the first fault is the cause
            if error is failure and failure.errno not in NO_ROOM:
                raise
        if isinstance(error, OSError) and error.errno in NO_ROOM:
            raise InputError(
                f"cannot write results to {self.directory}: {error.strerror}; "
                "make room and run the same command again, which keeps the finished clips"
            ) from error

    def _resume(self, index: Json) -> None:
        same_scene = index["scene"].get("fingerprint") == self._scene["fingerprint"]
        if not same_scene or index["settings"] != self._settings:
            self._holding_back = True
            return
        self._verified = index["verified"]
        self._clips = {name: record for name in index["clips"] if (record := self._on_disk(name))}

    def _on_disk(self, name: str) -> Json | None:
        """The entry of a whole result of this scene and these settings."""
        receipt = read_receipt(self.directory / name)
        if receipt and receipt.get("run") == self._identity and is_whole(self.directory / name, receipt):
            return receipt["clip"]
        return None

    def _fingerprint(self, clip: "Clip") -> str | None:
        if clip not in self._fingerprints:
            self._fingerprints[clip] = clip.fingerprint()
        return self._fingerprints[clip]

    def finished(self, clip: "Clip") -> bool:
        """Whether this clip's results, for this scene and these settings, are all there."""
        record = self._on_disk(clip.name)
        if record is None or record.get("fingerprint") is None:
            return False
        if record["fingerprint"] != self._fingerprint(clip):
            return False
        self._clips[clip.name] = {**record, "source": clip.source}
        return True

    def expect(self, clips: Iterable["Clip"]) -> None:
        """List the run's clips; those not finished are pending."""
        for clip in clips:
            if self.finished(clip):
                self._holding_back = False
            elif not self._namesake(clip):
                self._clips[clip.name] = {"state": "pending", "source": clip.source}
        self._save()

    def _namesake(self, clip: "Clip") -> str | None:
        """The source of another clip that has its results under this name."""
        record = self._on_disk(clip.name) or {}
        source = record.get("source")
        if source is None or source == clip.source or not Path(source).exists():
            return None
        return source if record.get("fingerprint") != self._fingerprint(clip) else None

    @contextmanager
    def writing(self, clip: "Clip", terms: Sequence[str], pixels: bool) -> Iterator[ClipWriter]:
        """A writer whose files take their place only if the block ends without an error."""
        if not is_folder_name(clip.name):
            raise InputError(f"{clip.name!r} cannot be a folder's name; give the clip another")
        self._drafts.check_room(clip.name)
        if other := self._namesake(clip):
            raise InputError(
                f"{self.directory / clip.name} holds the results of another clip, {other}; "
                "name both clips in one command, or choose another folder"
            )
        # Taken before reading, so that a file that grows meanwhile does not count as finished next time.
        record: Json = {"state": "finished", "source": clip.source, "fingerprint": self._fingerprint(clip)}
        draft = self._drafts.new()
        try:
            with ExitStack() as files:
                writer = ClipWriter(draft, terms, pixels, files, self._scene)
                yield writer
                writer.flush()
            if not writer.last:
                raise InputError(f"clip {clip.name} gave no frames; check the clip and the frame range")
            self._publish(draft, clip, as_json(record | _extent(clip, writer, terms, pixels)))
        finally:
            shutil.rmtree(draft, ignore_errors=True)

    def growing(self, clip: "Clip", terms: Sequence[str]) -> GrowingClip:
        """A writer whose files are in place from the start, under a name that follows all earlier ones."""
        pattern = re.compile(rf"{re.escape(clip.name)}(?:_(\d{{1,9}}))?", re.I)
        taken = (pattern.fullmatch(each.name) for each in self.directory.iterdir())
        number = 1 + max((int(each[1] or 1) for each in taken if each), default=0)
        name = f"{clip.name}_{number}" if number > 1 else clip.name
        record: Json = {"state": "finished", "source": clip.source, "fingerprint": self._fingerprint(clip)}

        def listed(writer: ClipWriter, growing: bool) -> None:
            entry = as_json(record | _extent(clip, writer, terms, False) | {"growing": growing})
            # No file is on the receipt, so that none is ever replaced, and any size is whole.
            receipt = {"format": FORMAT, "run": self._identity, "clip": entry, "files": {}}
            write_json(writer.folder / RECEIPT, receipt | {"name": name, "written": time.time()})
            self._save_with(self._clips | {name: entry})

        return GrowingClip(self.directory / name, terms, self._scene, listed)

    def lists(self, name: str) -> bool:
        """Whether a clip is a part of this run."""
        return name in self._clips

    def forget(self, name: str) -> None:
        """Take a clip out of the index, before its files are deleted."""
        if self._holding_back and (self.directory / INDEX).exists():
            raise PermissionError(errno.EACCES, "the index is still that of another run")
        if name in self._clips:
            self._save_with({other: each for other, each in self._clips.items() if other != name})

    def keep_index(self) -> None:
        """Write an index even without clips, unless there is one."""
        if not (self.directory / INDEX).exists():
            self._write_index(self._clips)

    def _save_with(self, clips: dict[str, Json]) -> None:
        """Nothing changes unless the index can be written."""
        self._write_index(clips)
        self._holding_back, self._clips = False, clips

    def _publish(self, draft: Path, clip: "Clip", record: Json) -> None:
        self._drafts.seal(draft, {"run": self._identity, "clip": record})
        if self._holding_back or self._clips.get(clip.name, {}).get("state") != "pending":
            # The index must never describe the old folder while the new one is in place.
            self._holding_back = False
            self._clips[clip.name] = {"state": "pending", "source": clip.source}
            self._save()
        self._drafts.publish(draft, clip.name)
        self._clips[clip.name] = record
        self._save()

    def failed(self, clip: "Clip", message: str) -> None:
        """Record why a clip has no results."""
        if is_folder_name(clip.name) and not self._namesake(clip):
            self._clips[clip.name] = {"state": "failed", "source": clip.source, "error": message}
            self._save()

    def verified(self, checks: Iterable[Any]) -> None:
        """Add to the list of what was verified."""
        self._verified = self._verified + [c for c in as_json(list(checks)) if c not in self._verified]
        self._save()

    def close(self) -> None:
        """Write the index, and let go of the folder."""
        try:
            self._save()
            if self._clips and not self._holding_back:
                self._warn_of_leftovers()
        finally:
            self._drafts.close()

    def _warn_of_leftovers(self) -> None:
        folders = sorted(path.parent.name for path in self.directory.glob(f"*/{RECEIPT}"))
        if others := [name for name in folders if name not in self._clips]:
            log.warning(
                "%s also holds results of an earlier run, which are no part of this one: %s",
                self.directory,
                ", ".join(others[:5]) + (", ..." if len(others) > 5 else ""),
            )

    def _save(self) -> None:
        if self._clips and not self._holding_back:
            self._write_index(self._clips)

    def _write_index(self, clips: Mapping[str, Json]) -> None:
        index = {
            "format": FORMAT,
            "version": VERSION,
            "vparse": __version__,
            "complete": all(record["state"] == "finished" for record in clips.values()),
            "scene": self._scene,
            "settings": self._settings,
            "clips": clips,
            "verified": self._verified,
        }
        if distances := [each["parse_distance"] for each in clips.values() if "parse_distance" in each]:
            index["parse_distance"] = max(distances)
        write_json(self.directory / INDEX, index)


def _extent(clip: "Clip", writer: ClipWriter, terms: Sequence[str], pixels: bool) -> Json:
    """What a clip's entry says of its frames and files."""
    record: Json = {"size": clip.size, "rate": clip.rate, "length": clip.length}
    record |= {"recipe": clip.recipe} if clip.recipe else {}
    record |= {"first": writer.first, "last": writer.last, "terms": list(terms)}
    if writer.parse_distance is not None:
        record["parse_distance"] = writer.parse_distance
    return record | {"pixels": bool(pixels)}
