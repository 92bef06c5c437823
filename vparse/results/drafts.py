"""Clip folders that appear whole, and that replace only what vparse wrote.

A finished folder holds a receipt: who wrote it, and which files. A folder without one is the user's.
"""

import errno
import os
import secrets
import shutil
import sys
from contextlib import suppress
from pathlib import Path

from vparse.errors import InputError
from vparse.results.index import FORMAT, INDEX, Json, is_record, read_json, write_json

RECEIPT = ".vparse-clip.json"
_SCRATCH = ".vparse-drafts"


def read_receipt(folder: Path) -> Json | None:
    with suppress(InputError, OSError):
        receipt = read_json(folder / RECEIPT)
        sound = isinstance(receipt, dict) and receipt.get("format") == FORMAT
        if sound and isinstance(receipt.get("files"), dict) and is_record(receipt.get("clip")):
            return receipt
    return None


def is_whole(folder: Path, receipt: Json) -> bool:
    """Whether every file on the receipt is still there, at its size."""
    return receipt["files"].items() <= _sizes(folder).items()


def _sizes(folder: Path) -> dict[str, int]:
    files = sorted(path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.stat().st_size for path in files}


class Drafts:
    """The scratch space of a result folder, held by one process at a time."""

    def __init__(self, directory: Path) -> None:
        self._directory = directory
        self._scratch = directory / _SCRATCH
        self._replaced = self._scratch / "replaced"
        try:
            self._replaced.mkdir(parents=True, exist_ok=True)
            self._lock = (self._scratch / "lock").open("wb")
        except OSError as error:
            raise InputError(
                f"cannot write results to {directory}: {error.strerror}; choose a writable folder"
            ) from error
        self._take_lock()
        self._sweep()

    def _take_lock(self) -> None:
        if sys.platform == "win32":
            return
        import fcntl

        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno in (errno.EACCES, errno.EAGAIN):  # other errors mean a file system without locks
                self._lock.close()
                raise InputError(
                    f"another run is writing to {self._directory}; wait for it, or choose another folder"
                ) from error

    def new(self) -> Path:
        draft = self._scratch / f"draft-{secrets.token_hex(6)}"
        draft.mkdir()
        return draft

    def check_room(self, name: str) -> None:
        """Refuse a name that something of the user's has."""
        target = self._directory / name
        free = not os.path.lexists(target)
        if not free and target.is_dir() and not target.is_symlink():
            free = (target / RECEIPT).exists() or not any(target.iterdir())
        if not free:
            raise InputError(f"{target} exists and is no result of vparse; move it, or choose another folder")

    def seal(self, draft: Path, receipt: Json) -> None:
        """Bring the draft's files to the disk, and list them on its receipt."""
        sizes = _sizes(draft)
        for name in sizes:
            with (draft / name).open("r+b") as file:
                os.fsync(file.fileno())
        write_json(draft / RECEIPT, {"format": FORMAT, **receipt, "files": sizes})

    def publish(self, draft: Path, name: str) -> None:
        """Put a sealed draft in its place."""
        self.check_room(name)
        target, aside = self._directory / name, self._replaced / name
        try:
            if target.exists():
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
        ours = {RECEIPT, *(read_receipt(aside) or {}).get("files", ())}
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
        for part in list(self._directory.glob(f".{INDEX}.*.part")):
            part.unlink()

    def close(self) -> None:
        if self._lock.closed:
            return
        with suppress(OSError), self._lock:
            self._sweep()
            self._replaced.rmdir()
            (self._scratch / "lock").unlink()
            self._scratch.rmdir()
