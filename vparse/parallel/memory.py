"""Keeping freed memory in the process, since every window allocates the same few megabytes."""

import numpy as np

BLOCK = 30 * 2**20  # bytes; just under the most that glibc adapts to


def keep_freed_memory() -> None:
    """Once glibc has freed a block this large, it stops handing smaller ones back to the system."""
    np.empty(BLOCK, np.uint8)
