"""Files that appear whole or not at all, and errors that name them."""

import os
import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from vparse.errors import NO_ROOM, InputError
from vparse.types import PathLike

REPLACE_WAITS = 0.01, 0.03, 0.1, 0.3  # seconds between tries


@contextmanager
def naming(path: PathLike) -> Iterator[None]:
    """Put the file's name on the error of a full disk, which the system gives without one."""
    try:
        yield
    except OSError as error:
        if error.errno not in NO_ROOM or error.filename:
            raise
        raise OSError(error.errno, os.strerror(error.errno), os.fspath(path)) from error


@contextmanager
def naming_errors(path: PathLike) -> Iterator[None]:
    """Put a file's name before what is wrong with its content."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def _replace(draft: Path, target: Path) -> None:
    """On Windows that is refused for as long as a reader has the target open."""
    for seconds in REPLACE_WAITS:
        with suppress(PermissionError):
            draft.replace(target)
            return
        time.sleep(seconds)
    draft.replace(target)


@contextmanager
def atomic(path: PathLike) -> Iterator[BinaryIO]:
    """A binary file that takes the place of `path` only if the block ends without an error."""
    target = Path(os.path.realpath(path))
    if target.is_dir():
        raise InputError(f"cannot write {path}: it is a folder; name a file")
    if target.exists() and not target.is_file():
        raise InputError(f"cannot write {path}: it is a device or a pipe; name an ordinary file")
    draft = target.with_name(f".{target.name[:40]}.{secrets.token_hex(6)}.part")
    try:
        file = draft.open("xb")
    except OSError as error:
        remedy = "make room" if error.errno in NO_ROOM else "choose a folder that exists and is writable"
        raise InputError(f"cannot write {path}: {error.strerror}; {remedy}") from error
    try:
        with naming(path), file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        _replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)
