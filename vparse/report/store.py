"""The folder of pictures and videos beside the page."""

import hashlib
import re
from pathlib import Path

from vparse.files.writing import atomic, clear_drafts, make_folder

FOLDER = "report-files"
_OURS = re.compile(r"[0-9a-f]{20}\.(jpg|svg|mp4)")


class Store:
    """Files are named by a hash, so an earlier page stays whole until the next one replaces it."""

    def __init__(self, directory: Path) -> None:
        self._folder = make_folder(directory / FOLDER)
        self._used: set[Path] = set()

    def place(self, key: bytes, suffix: str) -> Path:
        """Where the file that `key` stands for belongs. An earlier report may have left it there."""
        path = self._folder / f"{hashlib.sha256(key).hexdigest()[:20]}.{suffix}"
        self._used.add(path)
        return path

    def add(self, content: bytes, suffix: str) -> str:
        """Keep a picture, and return its address from the page."""
        path = self.place(content, suffix)
        if not path.exists():
            with atomic(path) as file:
                file.write(content)
        return f"{FOLDER}/{path.name}"

    def sweep(self) -> None:
        """Delete what earlier reports left, and this one does not use."""
        clear_drafts(self._folder)
        for path in self._folder.iterdir():
            if _OURS.fullmatch(path.name) and path not in self._used:
                path.unlink()
