"""Type aliases that every part shares."""

import os
from collections.abc import Callable
from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
PathLike = str | os.PathLike[str]
Progress = Callable[[str, int, int | None], None]
"""Called with a stage's name, the work done, and the work in all if that is known."""


def silent(stage: str, done: int, total: int | None) -> None:
    """Show no progress."""
