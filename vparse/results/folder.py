"""A result folder while a run writes to it: its index, and clips that appear whole or not at all.

A clip is written in a scratch folder, gets a receipt, and is renamed into place. The receipt says which run
wrote which files, so a folder without one is the user's. A lost index is made again from the receipts.
"""

import logging
import os
import secrets
import shutil
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from fnmatch import fnmatch
from functools import cache
from operator import methodcaller
from pathlib import Path
from typing import Any, Self

from vparse import __version__
from vparse.errors import NO_ROOM, InputError
from vparse.io.text import read_json
from vparse.io.video.clip import Clip
from vparse.io.writing import atomic, clear_drafts, copy_access, locked, make_folder, require_replaceable
from vparse.results import reader
from vparse.results.reader import FORMAT, INDEX, VERSION, Json, as_json, is_folder_name, write_json
from vparse.results.writer import DETECTIONS, TABLES, ClipWriter
from vparse.types import PathLike

log = logging.getLogger("vparse")

RECEIPT = ".vparse-clip.json"
# The files of a clip that a setting asks for.
_OPTIONAL_FILES = {
    "pixels": "pixels.npz",
    "video": "video.mp4",
    "detector": DETECTIONS,
    "save_problems": "problems/frame*[0-9].npz",
}


def _read_receipt(folder: Path) -> Json:
    """Empty unless the folder has a sound one."""
    with suppress(InputError, OSError):
        receipt = read_json(folder / RECEIPT, "delete it")
        sound = isinstance(receipt, dict) and receipt.get("format") == FORMAT
        if sound and isinstance(receipt.get("files"), dict) and reader.is_entry(receipt.get("clip")):
            return receipt
    return {}


def _is_watched(receipt: Json) -> bool:
    run = receipt.get("run")
    return isinstance(run, dict) and isinstance(run.get("settings"), dict) and "watch" in run["settings"]


def _migrated(receipt: Json, folder: Path, index: Json) -> Json:
    """A receipt of `watch`, with what those of earlier releases lack. The index that lists them has it."""
    entry = index.get("clips", {}).get(folder.name)
    threshold = entry and entry.get("threshold", index["scene"].get("threshold"))
    if not isinstance(receipt.get("written"), float):
        receipt["written"] = (folder / RECEIPT).stat().st_mtime
    return {"name": entry and folder.name, **receipt, "clip": {"threshold": threshold, **receipt["clip"]}}


def _written_files(receipt: Json) -> Collection[str]:
    """The names of the files that vparse wrote. `watch` lists none, since its tables grow."""
    return (receipt["files"] or TABLES) if receipt else ()


def _tree(folder: Path) -> dict[str, Path]:
    """All that is below a folder, by its name there."""
    return {path.relative_to(folder).as_posix(): path for path in sorted(folder.rglob("*"))}


def _sizes(folder: Path) -> dict[str, int]:
    return {name: path.stat().st_size for name, path in _tree(folder).items() if path.is_file()}


def sync(files: Iterable[Path]) -> None:
    """Bring these files to the disk."""
    for path in files:
        with path.open("r+b") as file:
            os.fsync(file.fileno())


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
        self.directory, self._force = make_folder(directory), force
        self.scene, self._settings = as_json(scene), as_json(settings)
        self._identity = {"version": VERSION, "scene": self.scene["fingerprint"], "settings": self._settings}
        self._scratch = self.directory / ".vparse-drafts"
        self._fingerprint = cache(methodcaller("fingerprint"))
        self._clips: dict[str, Json] = {}  # the entries of the index
        self.scene_file: bytes | None = None  # to put beside the next index; empty to keep no scene
        self._verified: list[Any] = []
        # Another run's index stays until this run has a finished clip to put in its place.
        self._holding_back = False
        self.watched: dict[Path, float] = {}  # the clips that `watch` wrote earlier, and when
        with ExitStack() as held:
            try:
                held.enter_context(locked(self.directory / ".vparse-lock", wait=False))
            except TimeoutError as error:
                message = f"another run is writing to {directory}; wait for it, or choose another folder"
                raise InputError(message) from error
            make_folder(self._scratch)  # so a folder that cannot be written is refused before any work
            self._tidy()
            self._resume()
            self._lock = held.pop_all()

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

    def _tidy(self) -> None:
        """Empty the scratch folder, at whatever step a clip's writing or replacing has stopped."""
        for old in list(self._scratch.glob("replaced/*")):
            target = self.directory / old.name
            if not target.exists():  # nothing took its place
                old.rename(target)
                continue
            ours = {RECEIPT, *_written_files(_read_receipt(old))}
            for name, path in _tree(old).items():
                is_theirs = name not in ours and (path.is_symlink() or not path.is_dir())
                if is_theirs and not (target / name).exists():
                    (target / name).parent.mkdir(parents=True, exist_ok=True)
                    path.rename(target / name)
            # Renamed first: a half-deleted folder that lost its receipt would pass for the user's files.
            old.rename(self._scratch / secrets.token_hex(6))
        shutil.rmtree(self._scratch, ignore_errors=True)

    def _resume(self) -> None:
        """Take over what was watched, and the finished clips of an index with the same identity."""
        try:
            index = reader.read_index(self.directory) if (self.directory / INDEX).exists() else {}
        except InputError:
            if not self._force:
                raise
            index = {}
        receipts = {folder: _read_receipt(folder) for folder in self._folders()}
        for folder in receipts:
            clear_drafts(folder)
            clear_drafts(folder / "events")
        watched = {f: _migrated(receipt, f, index) for f, receipt in receipts.items() if _is_watched(receipt)}
        for folder, receipt in sorted(watched.items(), key=lambda pair: pair[1]["written"]):
            # A copy that the user made has the receipt of another name.
            if receipt["name"] == folder.name and not folder.is_symlink():
                self.watched[folder] = receipt["written"]
                # A kill may have come while `--keep` was deleting it.
                if all((folder / table).is_file() for table in TABLES[:3]):
                    self._clips[folder.name] = receipt["clip"] | {"earlier": receipt["run"] != self._identity}
        same_scene = index and index["scene"].get("fingerprint") == self.scene["fingerprint"]
        if same_scene and index["settings"] == self._settings:
            self._verified = index["verified"]
            listed = (name for name in index["clips"] if name not in self._clips)
            self._clips |= {name: entry for name in listed if (entry := self._on_disk(name))}
        else:
            self._holding_back = bool(index)

    def _folders(self) -> list[Path]:
        """Those that have a receipt."""
        return [path.parent for path in self.directory.glob(f"*/{RECEIPT}")]

    def _on_disk(self, name: str) -> Json:
        """The entry of a whole result of this scene and these settings; empty if there is none."""
        receipt = _read_receipt(folder := self.directory / name)
        is_whole = receipt.get("run") == self._identity and receipt["files"].items() <= _sizes(folder).items()
        return receipt["clip"] if is_whole else {}

    def _is_of(self, entry: Json, clip: Clip) -> bool:
        """Whether these are the results of the same footage."""
        return bool(entry.get("fingerprint")) and entry["fingerprint"] == self._fingerprint(clip)

    def finished(self, clip: Clip) -> bool:
        """Whether this clip's results, for this scene and these settings, are all there."""
        if is_finished := self._is_of(entry := self._on_disk(clip.name), clip):
            self._clips[clip.name] = entry | {"source": clip.source}
        return is_finished

    def expect(self, clips: Sequence[Clip], inputs: Iterable[PathLike] = ()) -> None:
        """List the run's clips; those not finished are pending. Refuse all if one would lose something."""
        inside = [path for path in inputs if self.directory.resolve() in Path(path).resolve().parents]
        pending = [clip for clip in clips if not self.finished(clip)]
        for clip in pending:
            self._require_room(clip, inside)
        self._clips |= {clip.name: {"state": "pending", "source": clip.source} for clip in pending}
        self._holding_back &= len(pending) == len(clips)
        self._save()

    def _require_room(self, clip: Clip, inputs: Sequence[PathLike] = ()) -> None:
        """Refuse to replace an input, a file of the user's, or results that cannot be made again."""
        folder = self.directory / clip.name
        if not (is_folder_name(clip.name) and os.path.lexists(folder)):
            return
        is_input = any(folder.resolve() == Path(path).resolve() for path in inputs)
        if is_input or folder.is_symlink() or not folder.is_dir():
            raise InputError(f"{folder} exists and is no result of vparse; move it, or choose another folder")
        receipt = _read_receipt(folder)
        if not self._force and (loss := self._loss(clip, receipt)):
            raise InputError(f"{folder} {loss}; choose another folder, or write over it with --force")
        vouched = _written_files(receipt)
        patterns = [*TABLES, *(name for key, name in _OPTIONAL_FILES.items() if self._settings.get(key))]
        for name, path in _tree(folder).items():
            if name in vouched or any(fnmatch(name, pattern) for pattern in patterns):
                force = self._force or name in vouched
                require_replaceable(path, "result of vparse", inputs=inputs, force=force)

    def _loss(self, clip: Clip, receipt: Json) -> str | None:
        """What the clip's folder holds that its new results must not replace."""
        if not receipt:
            is_empty = not any((self.directory / clip.name).iterdir())
            return None if is_empty else "exists and is no result of vparse"
        if self._is_of(receipt["clip"], clip):
            return None
        if _is_watched(receipt):
            return "holds what was watched, which cannot be scored again"
        if (source := receipt["clip"].get("source")) in (None, clip.source):
            return None
        loss = f"holds the results of another clip, {source}"
        if not Path(source).exists():
            return f"{loss}, which is gone"
        return loss if receipt.get("run") == self._identity else None

    @contextmanager
    def writing(self, clip: Clip, terms: Sequence[str], pixels: bool) -> Iterator[ClipWriter]:
        """A writer whose files take their place only if the block ends without an error."""
        if not is_folder_name(clip.name):
            raise InputError(f"{clip.name!r} cannot be a folder's name; give the clip another")
        # Taken before reading, so that a file that grows meanwhile does not count as finished next time.
        self._fingerprint(clip)
        draft, target = self._scratch / secrets.token_hex(6), self.directory / clip.name
        try:
            draft.mkdir(parents=True)
            with ClipWriter(draft, terms, pixels, self.scene) as writer:
                yield writer
                writer.flush()
            if not writer.last:
                raise InputError(f"clip {clip.name} gave no frames; check the clip and the frame range")
            self._require_room(clip)  # again, since scoring it took time
            sync(draft / name for name in _sizes(draft))
            entry = self.seal(writer, clip, {}, files=_sizes(draft))
            if self._holding_back or self._clips.get(clip.name, {}).get("state") != "pending":
                # The index must never describe the old folder while the new one is in place.
                self.enter(clip.name, {"state": "pending", "source": clip.source})
            if target.exists():
                for path in [*draft.rglob("*"), draft]:
                    copy_access(target / path.relative_to(draft), path)
                (replaced := self._scratch / "replaced").mkdir()
                target.rename(replaced / clip.name)
            draft.rename(target)
        finally:
            self._tidy()
        self.enter(clip.name, entry)

    def seal(self, writer: ClipWriter, clip: Clip, facts: Json, **receipt: object) -> Json:
        """Put a receipt beside a writer's files. Returns the clip's entry for the index, with these facts."""
        entry = {"state": "finished", "source": clip.source, "fingerprint": self._fingerprint(clip)}
        entry = as_json(entry | writer.entry(clip) | facts)
        receipt = {"format": FORMAT, "run": self._identity, "clip": entry, **receipt}
        write_json(writer.folder / RECEIPT, receipt)
        return entry

    def enter(self, name: str, entry: Json) -> None:
        """List a clip in the index. Nothing changes unless that can be written."""
        self._write_index(self._clips | {name: entry})

    def forget(self, name: str) -> None:
        """Take a clip out of the index, before its files are deleted."""
        if name in self._clips:
            self._write_index({other: entry for other, entry in self._clips.items() if other != name})

    def keep_index(self) -> None:
        """Write an index even without clips, unless there is one."""
        if not (self.directory / INDEX).exists():
            self._write_index(self._clips)

    def failed(self, clip: Clip, message: str) -> None:
        """Record why a clip has no results."""
        if is_folder_name(clip.name):
            self._clips[clip.name] = {"state": "failed", "source": clip.source, "error": message}
            self._save()

    def verified(self, checks: Iterable[Any]) -> None:
        """Add to the list of what was verified."""
        self._verified += [check for check in as_json(list(checks)) if check not in self._verified]
        self._save()

    def close(self) -> None:
        """Write the index, and let go of the folder."""
        with self._lock:
            self._save()
            others = sorted(folder.name for folder in self._folders() if folder.name not in self._clips)
        if others and self._clips and not self._holding_back:
            message = "%s also holds results of an earlier run, which are no part of this one: %s"
            log.warning(message, self.directory, ", ".join(others[:5]) + ", ..." * (len(others) > 5))

    def _save(self) -> None:
        if self._clips and not self._holding_back:
            self._write_index(self._clips)

    def _write_index(self, clips: dict[str, Json]) -> None:
        index: Json = {"format": FORMAT, "version": VERSION, "vparse": __version__}
        index["complete"] = all(entry["state"] == "finished" for entry in clips.values())
        index |= {"scene": self.scene, "settings": self._settings, "clips": clips, "verified": self._verified}
        if distances := [d for entry in clips.values() if (d := entry.get("parse_distance")) is not None]:
            index["parse_distance"] = max(distances)
        if self.scene_file is not None:
            self._keep_scene(self.scene_file)
        write_json(self.directory / INDEX, index)
        self._holding_back, self._clips = False, clips

    def _keep_scene(self, content: bytes) -> None:
        """Replace the earlier run's copy, once. The results matter more, so a failure stops nothing."""
        self.scene_file, path = None, self.directory / reader.KEPT_SCENE
        with suppress(OSError, InputError):
            path.unlink(missing_ok=True)
            if content:
                with atomic(path) as file:
                    copy_access(Path(self.scene.get("path") or path), Path(file.name))  # it may be private
                    file.write(content)
