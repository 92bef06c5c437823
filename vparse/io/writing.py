"""Safe writing: what may be replaced, files that appear whole or not at all, and errors that name them."""

import os
import re
import secrets
import time
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from filelock import FileLock, Timeout

from vparse.errors import NO_ROOM, InputError
from vparse.types import PathLike

REPLACE_WAITS = 0.01, 0.03, 0.1, 0.3  # seconds between tries
VIDEO_MARK = "drawn by vparse"  # in the metadata of our videos, so that footage never passes for one
_DRAFT = re.compile(r"\..+\.[0-9a-f]{12}\.(part|lock)")
_END_BYTES = 2**20  # of a file's start and of its end, by which its kind is told
# Each kind of archive, with arrays that it always has.
_ARCHIVES = {
    "scene": {"header.npy", "normal/counts.npy"},
    "problem": {"cost.npy", "cover_data.npy"},
    "answer": {"z.npy", "choice.npy"},
}
# Each other kind, with a pattern for its content.
_CONTENTS = {
    "picture": rb"\A(\x89PNG|\xff\xd8\xff|GIF8|BM.{4}\0{4}|II\*\0|MM\0\*|RIFF.{4}WEBP)"
    rb"|\A\s*(<[?!][^>]*>\s*)*<svg\b|\A%PDF.*/Creator \(Matplotlib",
    "drawn video": rb"\A.{4}ftyp.*" + VIDEO_MARK.encode(),
    "report": rb"\A\s*<!doctype html>.{,999} vparse report</title>",
    "lesson": rb"\A\s*<!doctype html>.{,999}\"default-src 'none'; img-src data:; style-src",
    # As UAI, BIF and TOML, after any comments.
    "network": rb"\A(\xef\xbb\xbf)?(\s|(#|//|c\b)[^\n]*\n|/\*.*?\*/)*+"
    rb"((BAYES|MARKOV)\s|network\b[^\n{]*\s*\{)|^[ \t]*(\[ *priors *\]|priors *= *\{)",
    "conic problem": rb"\A(#[^\n]*\n|\s)*+VER\s+\d",
    "answer as text": rb"\A# an optimal z,",
    "list of cases": rb"\Acase,hypotheses,prototypes,",
    "list of observations": rb"\A[\d\s]+\Z",
    "table of labels": rb"\Aclip,first,last\s",
    "index of results": rb'"format":\s*"vparse-run"',
    "result of vparse": rb"(?!)",  # never by its content: only the receipt in its folder can vouch for one
}


def require_replaceable(
    path: PathLike, kind: str, *, inputs: Iterable[object] = (), force: bool = False
) -> None:
    """Refuse to write a file of this `kind` where that is impossible, or would lose something.

    Every command asks this before its work, and every Python call before it writes. One of the `inputs`,
    under whatever name or link, is never replaced; those that are no paths are passed over. Any other
    file may be if it is empty, if its content is of the same kind, or with `force`.
    """
    target = _target(path)
    if not target.exists():
        return
    for source in inputs:
        if isinstance(source, str | os.PathLike) and Path(source).exists() and target.samefile(source):
            raise InputError(
                f"cannot write {path}: that would overwrite the input {source}; name another file"
            )
    if not force and target.stat().st_size and not _is_kind(target, kind):
        raise InputError(
            f"cannot write {path}: it exists and is no {kind}; name another file, "
            "or replace it with --force (in Python, force=True)"
        )


def _is_kind(path: Path, kind: str) -> bool:
    try:
        if kind in _ARCHIVES:
            with zipfile.ZipFile(path) as archive:
                return _ARCHIVES[kind] <= set(archive.namelist())
        with path.open("rb") as file:
            start = file.read(_END_BYTES)
            file.seek(max(len(start), path.stat().st_size - _END_BYTES))
            return bool(re.search(_CONTENTS[kind], start + file.read(), re.DOTALL | re.MULTILINE))
    except (OSError, ValueError, NotImplementedError, zipfile.BadZipFile):
        return False


def _target(path: PathLike) -> Path:
    """The ordinary file that a path leads to, in a folder that can take it."""
    target = Path(os.path.realpath(path))
    if target.is_dir():
        raise InputError(f"cannot write {path}: it is a folder; name a file")
    if Path(path).exists() and not target.is_file():
        raise InputError(f"cannot write {path}: it is a device or a pipe; name an ordinary file")
    if not (target.parent.is_dir() and os.access(target.parent, os.W_OK)):
        raise InputError(f"cannot write {path}; name a file in a folder that exists and is writable")
    return target


def make_folder(path: PathLike) -> Path:
    """Make a folder and those above it, unless they are there."""
    try:
        Path(path).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}; choose a writable folder") from error
    return Path(path)


@contextmanager
def locked(lock_file: Path, *, wait: bool = True) -> Iterator[bool]:
    """Keep other processes and threads out of the block. The system frees the lock of one that is killed.

    Without `wait`, a lock that is taken raises TimeoutError. Yields False if the file system has no locks.
    """
    lock = FileLock(lock_file, blocking=wait, thread_local=False)
    with ExitStack() as held:
        try:
            held.enter_context(lock)
        except Timeout:
            raise
        except (OSError, NotImplementedError):
            pass  # if nothing can be written here, the write itself says why
        try:
            yield lock.is_locked
        finally:
            with suppress(OSError):  # deleted while it is held, so that whoever waits starts on a new one
                lock_file.unlink()


def clear_drafts(folder: Path) -> None:
    """Delete what interrupted writes have left in a folder. A write that still runs holds its lock."""
    for path in [path for path in folder.glob(".*") if _DRAFT.fullmatch(path.name)]:
        with suppress(OSError), locked(path.with_suffix(".lock"), wait=False) as is_abandoned:
            if is_abandoned:
                path.with_suffix(".part").unlink()


def copy_access(old: Path, new: Path) -> None:
    """Give a file the mode and the owner of the one that it replaces, as far as the system allows."""
    with suppress(OSError):
        status = old.stat()
        new.chmod(status.st_mode)
        if hasattr(os, "chown"):
            os.chown(new, -1, status.st_gid)  # apart, since only root may change the user
            os.chown(new, status.st_uid, -1)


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
    """A binary file that takes the place of `path` only if the block ends without an error.

    Where a user has chosen the path, call `require_replaceable` first.
    """
    target = _target(path)
    clear_drafts(target.parent)
    draft = target.with_name(f".{target.name[:40]}.{secrets.token_hex(6)}.part")
    with locked(draft.with_suffix(".lock")):
        try:
            draft.touch(0o600 if target.exists() else 0o666, exist_ok=False)  # the old file may be private
        except OSError as error:
            remedy = "make room" if error.errno in NO_ROOM else "choose a folder that exists and is writable"
            raise InputError(f"cannot write {path}: {error.strerror}; {remedy}") from error
        try:
            with naming(path), draft.open("wb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            copy_access(target, draft)
            _replace(draft, target)
        finally:
            draft.unlink(missing_ok=True)
