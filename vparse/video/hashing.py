"""Fingerprints that cost little however long the clip is."""

import hashlib
from collections.abc import Sequence
from pathlib import Path

_BLOCK = 2**16  # bytes
_BUDGET = 2**26  # bytes read for one clip; a smaller clip is hashed whole


def hash_files(paths: Sequence[Path]) -> str | None:
    """Hash every file's length and evenly spread blocks of its content; None if one cannot be read."""
    digest = hashlib.sha256()
    try:
        lengths = [path.stat().st_size for path in paths]
        digest.update(repr(lengths).encode())
        stride = 1 + sum(lengths) // _BUDGET
        for index in range(0, len(paths), min(stride, len(paths))):
            with paths[index].open("rb") as file:
                for offset in range(0, lengths[index], _BLOCK * (stride if len(paths) == 1 else 1)):
                    file.seek(offset)
                    digest.update(file.read(_BLOCK))
    except OSError:
        return None
    return digest.hexdigest()[:32]
