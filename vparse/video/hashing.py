"""Fingerprints that cost little however long the clip is."""

import hashlib
from collections.abc import Sequence
from pathlib import Path

_BLOCK = 2**16  # bytes
_BUDGET = 2**26  # bytes read for one clip; a smaller clip is hashed whole


def hash_files(paths: Sequence[Path]) -> str | None:
    """Hash the files' content; None if one cannot be read.

    Of a large clip only evenly spread blocks are read, and the times of change stand in for the rest.
    """
    digest = hashlib.sha256()
    try:
        stats = [path.stat() for path in paths]
        lengths = [stat.st_size for stat in stats]
        stride = 1 + sum(lengths) // _BUDGET
        digest.update(repr([lengths, [stat.st_mtime_ns for stat in stats if stride > 1]]).encode())
        for index in range(0, len(paths), min(stride, len(paths))):
            with paths[index].open("rb") as file:
                for offset in range(0, lengths[index], _BLOCK * (stride if len(paths) == 1 else 1)):
                    file.seek(offset)
                    digest.update(file.read(_BLOCK))
    except OSError:
        return None
    return digest.hexdigest()[:32]
