"""Clip folders that appear whole, and that replace only what vparse wrote.

A finished folder holds a receipt: who wrote it, and which files. A folder without one is the user's.
"""

import os
import secrets
import shutil
from collections.abc import Collection
from contextlib import ExitStack, suppress
from pathlib import Path

from vparse.errors import InputError
from vparse.files.writing import clear_drafts, copy_access, locked, make_folder
from vparse.results.index import FORMAT, Json, is_record, read_json, write_json
from vparse.results.writer import TABLES

RECEIPT = ".vparse-clip.json"
_SCRATCH = ".vparse-drafts"
_LOCK = ".vparse-lock"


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


def written_files(receipt: Json | None) -> Collection[str]:
    """The names of the files that vparse wrote. `watch` lists none, since its tables grow."""
    return (receipt["files"] or TABLES) if receipt else ()


def _sizes(folder: Path) -> dict[str, int]:
    files = sorted(path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.stat().st_size for path in files}


class Drafts:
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
        ours = {RECEIPT, *written_files(read_receipt(aside))}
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
