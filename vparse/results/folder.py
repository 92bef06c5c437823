"""A result folder while a run writes to it, whose clips appear whole or grow readably."""

import logging
import os
import re
import secrets
import shutil
import time
from collections.abc import Callable, Collection, Container, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from fnmatch import fnmatch
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from vparse import __version__
from vparse.errors import NO_ROOM, InputError
from vparse.io.writing import clear_drafts, copy_access, locked, make_folder, require_replaceable
from vparse.results import reader
from vparse.results.reader import FORMAT, INDEX, VERSION, Json, as_json, is_folder_name, write_json
from vparse.results.writer import DETECTIONS, TABLES, ClipWriter
from vparse.scoring.events import FrameResult
from vparse.types import PathLike

if TYPE_CHECKING:
    from vparse.io.video.clip import Clip

log = logging.getLogger("vparse")


# A clip's finished folder holds a receipt: who wrote it, and which files. A folder without one is the user's.
RECEIPT = ".vparse-clip.json"
_SCRATCH = ".vparse-drafts"
_LOCK = ".vparse-lock"


def _read_receipt(folder: Path) -> Json | None:
    with suppress(InputError, OSError):
        receipt = reader.read_json(folder / RECEIPT)
        sound = isinstance(receipt, dict) and receipt.get("format") == FORMAT
        if sound and isinstance(receipt.get("files"), dict) and reader.is_record(receipt.get("clip")):
            return receipt
    return None


def _written_files(receipt: Json | None) -> Collection[str]:
    """The names of the files that vparse wrote. `watch` lists none, since its tables grow."""
    return (receipt["files"] or TABLES) if receipt else ()


def _sizes(folder: Path) -> dict[str, int]:
    files = sorted(path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.stat().st_size for path in files}


class _Drafts:
    """The scratch space of a result folder, held by one process at a time."""

    def __init__(self, directory: Path) -> None:
        self._directory = directory
        self._scratch = directory / _SCRATCH
        self._replaced = self._scratch / "replaced"
        with ExitStack() as held:
            try:
                held.enter_context(locked(make_folder(directory) / _LOCK, wait=False))
            except TimeoutError as error:
                raise InputError(
                    f"another run is writing to {directory}; wait for it, or choose another folder"
                ) from error
            make_folder(self._replaced)
            self._sweep()
            for receipt in directory.glob(f"*/{RECEIPT}"):
                clear_drafts(receipt.parent)
                clear_drafts(receipt.parent / "events")
            held.callback(self._remove_scratch)
            self._held = held.pop_all()

    def new(self) -> Path:
        draft = self._scratch / f"draft-{secrets.token_hex(6)}"
        draft.mkdir()
        return draft

    def seal(self, draft: Path, receipt: Json) -> None:
        """Bring the draft's files to the disk, and list them on its receipt."""
        sizes = _sizes(draft)
        for name in sizes:
            with (draft / name).open("r+b") as file:
                os.fsync(file.fileno())
        write_json(draft / RECEIPT, {"format": FORMAT, **receipt, "files": sizes})

    def publish(self, draft: Path, name: str) -> None:
        """Put a sealed draft in its place."""
        target, aside = self._directory / name, self._replaced / name
        try:
            if target.exists():
                for path in [*draft.rglob("*"), draft]:
                    copy_access(target / path.relative_to(draft), path)
                target.rename(aside)
            draft.rename(target)
        finally:
            if aside.exists():
                self._settle(aside)

    def _settle(self, aside: Path) -> None:
        """Bring a folder back if nothing took its place; else keep only the files that the user added."""
        target = self._directory / aside.name
        if not target.exists():
            aside.rename(target)
            return
        ours = {RECEIPT, *_written_files(_read_receipt(aside))}
        for path in list(aside.rglob("*")):
            name = path.relative_to(aside).as_posix()
            if name not in ours and (path.is_symlink() or not path.is_dir()) and not (target / name).exists():
                (target / name).parent.mkdir(parents=True, exist_ok=True)
                path.rename(target / name)
        # Renamed first, since a half-deleted folder that lost its receipt would pass for the user's files.
        shutil.rmtree(aside.rename(self._scratch / f"draft-{secrets.token_hex(6)}"))

    def _sweep(self) -> None:
        for aside in list(self._replaced.iterdir()):
            self._settle(aside)
        for draft in list(self._scratch.glob("draft-*")):
            shutil.rmtree(draft, ignore_errors=True)

    def _remove_scratch(self) -> None:
        with suppress(OSError):
            self._sweep()
            shutil.rmtree(self._scratch)

    def close(self) -> None:
        self._held.close()


CHECKPOINT = 2.0  # seconds between updates of the index
MAX_SHARE = 0.02  # of the time that those may take, where the index is long or the disk slow
_TAIL_BYTES = 2**16  # in which a table's last whole row ends


class GrowingClip:
    """A clip's results that can be read while they grow, and after a kill.

    Rows reach the tables at once. `listed` then tells the index how far they are safe on the disk.
    """

    def __init__(
        self,
        folder: Path,
        terms: Sequence[str],
        scene: Mapping[str, Any],
        listed: Callable[[ClipWriter, bool], None],
    ) -> None:
        folder.mkdir()
        self.folder, self._listed = folder, listed
        self._files = ExitStack()
        self._due = 0.0  # the next checkpoint, by the monotonic clock
        self.is_listed = False
        try:
            self.writer = ClipWriter(folder, terms, False, self._files, scene)
        except OSError:
            self.abandon()
            raise

    def add(self, result: FrameResult) -> None:
        self.writer.add(result)
        self.writer.flush()
        if time.monotonic() >= self._due:
            self.checkpoint()

    def checkpoint(self, growing: bool = True) -> None:
        began = time.monotonic()
        for table in self._tables():
            with table.open("r+b") as file:
                os.fsync(file.fileno())
        # On Windows a reader of the index keeps it from being replaced. The next checkpoint tries again.
        with suppress(PermissionError):
            self._listed(self.writer, growing)
            self.is_listed = True
        self._due = began + max(CHECKPOINT, (time.monotonic() - began) / MAX_SHARE)

    def close(self) -> None:
        self.checkpoint(growing=False)
        self._files.close()

    def abandon(self) -> None:
        """After a failed write: leave what the index lists readable, with no need of room on the disk."""
        with suppress(OSError):
            self._files.close()
        if not self.is_listed:
            shutil.rmtree(self.folder, ignore_errors=True)
        for table in self._tables():
            with suppress(OSError), table.open("r+b") as file:
                start = file.seek(max(0, table.stat().st_size - _TAIL_BYTES))
                file.truncate(start + file.read().rfind(b"\n") + 1)

    def _tables(self) -> list[Path]:
        return [self.folder / name for name in TABLES if (self.folder / name).exists()]


# The files of a clip that a setting asks for.
_OPTIONAL_FILES = {
    "pixels": "pixels.npz",
    "video": "video.mp4",
    "detector": DETECTIONS,
    "save_problems": "problems/frame*[0-9].npz",
}


class RunFolder:
    """Writes clips' results so that each appears whole, and knows which are there already.

    Results belong together if the scene's `fingerprint` and the settings are equal, so the settings hold
    all that changes the files, and nothing else. Use it from one thread, in a `with` block or with `close`.

    What was watched cannot be made again, so it stays in the index, whatever its scene and settings were.
    `force` lets a run replace what it would otherwise refuse to, but for its inputs.
    """

    def __init__(
        self, directory: PathLike, scene: Mapping[str, Any], settings: Mapping[str, Any], force: bool = False
    ) -> None:
        self.directory, self._force = Path(directory), force
        self._scene, self._settings = as_json(scene), as_json(settings)
        self._identity = {"version": VERSION, "scene": self._scene["fingerprint"], "settings": self._settings}
        self._clips: dict[str, Json] = {}
        self._verified: list[Any] = []
        self._fingerprints: dict[Clip, str | None] = {}
        # Another run's index stays until this run has a finished clip to put in its place.
        self._holding_back = False
        self._drafts = _Drafts(self.directory)
        try:
            self._resume()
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

    def _resume(self) -> None:
        try:
            index = reader.read_index(self.directory) if (self.directory / INDEX).exists() else {}
        except InputError:
            if not self._force:
                raise
            index = {}
        listed = index.get("clips", {})
        for name, receipt in self.watched(listed).items():
            # A kill may have come while `--keep` was deleting it.
            if all((self.directory / name / table).is_file() for table in TABLES[:3]):
                # The receipts of earlier releases have no threshold, but the index that lists them has.
                entry = listed.get(name)
                known = entry and entry.get("threshold", index["scene"].get("threshold"))
                earlier = receipt["run"] != self._identity
                self._clips[name] = {"threshold": known, **receipt["clip"], "earlier": earlier}
        if not index:
            return
        same_scene = index["scene"].get("fingerprint") == self._scene["fingerprint"]
        self._holding_back = not same_scene or index["settings"] != self._settings
        if not self._holding_back:
            self._verified = index["verified"]
            self._clips |= {
                name: record for name in listed if name not in self._clips and (record := self._on_disk(name))
            }

    def watched(self, listed: Container[str] = ()) -> dict[str, Json]:
        """The receipts of the clips that `watch` wrote here, by name and the oldest first."""
        receipts = {}
        for folder in self.directory.iterdir():
            receipt = None if folder.is_symlink() else _read_receipt(folder)
            if receipt and _is_watched(receipt):
                # A copy that the user made has the receipt of another name. Those of release 0.2.0 have none.
                is_listed = folder.name in listed or folder.name in self._clips
                if receipt["name"] == folder.name if "name" in receipt else is_listed:
                    if not isinstance(receipt.get("written"), float):
                        receipt["written"] = (folder / RECEIPT).stat().st_mtime
                    receipts[folder.name] = receipt
        return dict(sorted(receipts.items(), key=lambda pair: pair[1]["written"]))

    def _on_disk(self, name: str) -> Json | None:
        """The entry of a whole result of this scene and these settings."""
        receipt = _read_receipt(self.directory / name)
        if not receipt or receipt.get("run") != self._identity:
            return None
        is_whole = receipt["files"].items() <= _sizes(self.directory / name).items()
        return receipt["clip"] if is_whole else None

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

    def expect(self, clips: Sequence["Clip"], inputs: Iterable[PathLike] = ()) -> None:
        """List the run's clips; those not finished are pending. Refuse all if one would lose something."""
        inside = [path for path in inputs if self.directory.resolve() in Path(path).resolve().parents]
        pending = [clip for clip in clips if not self.finished(clip)]
        for clip in pending:
            self._require_room(clip, inside)
        for clip in pending:
            self._clips[clip.name] = {"state": "pending", "source": clip.source}
        self._holding_back &= len(pending) == len(clips)
        self._save()

    def _require_room(self, clip: "Clip", inputs: Sequence[PathLike] = ()) -> None:
        """Refuse to replace an input, a file of the user's, or results that cannot be made again."""
        folder = self.directory / clip.name
        if not (is_folder_name(clip.name) and os.path.lexists(folder)):
            return
        input_paths = (Path(path).resolve() for path in inputs)
        if folder.is_symlink() or not folder.is_dir() or folder.resolve() in input_paths:
            raise InputError(f"{folder} exists and is no result of vparse; move it, or choose another folder")
        receipt = _read_receipt(folder)
        if not self._force and (loss := self._loss(clip, receipt)):
            raise InputError(f"{folder} {loss}; choose another folder, or write over it with --force")
        vouched = _written_files(receipt)
        patterns = [*TABLES, *(name for key, name in _OPTIONAL_FILES.items() if self._settings.get(key))]
        for path in folder.rglob("*"):
            name = path.relative_to(folder).as_posix()
            if name in vouched or any(fnmatch(name, pattern) for pattern in patterns):
                force = self._force or name in vouched
                require_replaceable(path, "result of vparse", inputs=inputs, force=force)

    def _loss(self, clip: "Clip", receipt: Json | None) -> str | None:
        """What the clip's folder holds that its new results must not replace."""
        if receipt is None:
            is_empty = not any((self.directory / clip.name).iterdir())
            return None if is_empty else "exists and is no result of vparse"
        source, fingerprint = receipt["clip"].get("source"), receipt["clip"].get("fingerprint")
        if fingerprint and fingerprint == self._fingerprint(clip):
            return None
        if _is_watched(receipt):
            return "holds what was watched, which cannot be scored again"
        if source is None or source == clip.source:
            return None
        loss = f"holds the results of another clip, {source}"
        if not Path(source).exists():
            return f"{loss}, which is gone"
        return loss if receipt.get("run") == self._identity else None

    @contextmanager
    def writing(self, clip: "Clip", terms: Sequence[str], pixels: bool) -> Iterator[ClipWriter]:
        """A writer whose files take their place only if the block ends without an error."""
        if not is_folder_name(clip.name):
            raise InputError(f"{clip.name!r} cannot be a folder's name; give the clip another")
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
        matches = (pattern.fullmatch(path.name) for path in self.directory.iterdir())
        number = 1 + max((int(match[1] or 1) for match in matches if match), default=0)
        name = f"{clip.name}_{number}" if number > 1 else clip.name
        record: Json = {"state": "finished", "source": clip.source, "fingerprint": self._fingerprint(clip)}
        record["threshold"] = self._scene.get("threshold")  # the index may pass to another scene

        def listed(writer: ClipWriter, growing: bool) -> None:
            entry = as_json(record | _extent(clip, writer, terms, False) | {"growing": growing})
            # No file is on the receipt, so that none is ever replaced, and any size is whole.
            receipt = {"format": FORMAT, "run": self._identity, "clip": entry, "files": {}}
            write_json(writer.folder / RECEIPT, receipt | {"name": name, "written": time.time()})
            self._save_with(self._clips | {name: entry})

        return GrowingClip(self.directory / name, terms, self._scene, listed)

    def forget(self, name: str) -> None:
        """Take a clip out of the index, before its files are deleted."""
        if name in self._clips:
            self._save_with({other: entry for other, entry in self._clips.items() if other != name})

    def keep_index(self) -> None:
        """Write an index even without clips, unless there is one."""
        if not (self.directory / INDEX).exists():
            self._write_index(self._clips)

    def _save_with(self, clips: dict[str, Json]) -> None:
        """Nothing changes unless the index can be written."""
        self._write_index(clips)
        self._holding_back, self._clips = False, clips

    def _publish(self, draft: Path, clip: "Clip", record: Json) -> None:
        self._require_room(clip)  # again, since scoring it took time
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
        if is_folder_name(clip.name):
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
        if distances := [entry["parse_distance"] for entry in clips.values() if "parse_distance" in entry]:
            index["parse_distance"] = max(distances)
        write_json(self.directory / INDEX, index)


def _is_watched(receipt: Json) -> bool:
    run = receipt.get("run")
    return isinstance(run, dict) and isinstance(run.get("settings"), dict) and "watch" in run["settings"]


def _extent(clip: "Clip", writer: ClipWriter, terms: Sequence[str], pixels: bool) -> Json:
    """What a clip's entry says of its frames and files."""
    record: Json = {"size": clip.size, "rate": clip.rate, "length": clip.length}
    record |= {"recipe": clip.recipe} if clip.recipe else {}
    record |= {"first": writer.first, "last": writer.last, "terms": list(terms)}
    if writer.parse_distance is not None:
        record["parse_distance"] = writer.parse_distance
    return record | {"pixels": bool(pixels)}
