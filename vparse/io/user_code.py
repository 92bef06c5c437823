"""Running the user's code, such as a model's file or a backend, and saying where it failed."""

import hashlib
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType

from vparse.errors import ModelError, VparseError


def run_file(path: Path) -> ModuleType:
    """Run a file. Its module is then forgotten, so that workers get its classes and functions by value."""
    text = path.read_bytes()
    module = ModuleType(f"model_file_{hashlib.sha256(text).hexdigest()[:16]}")
    module.__file__ = str(path)
    folder = str(path.resolve().parent)
    sys.modules[module.__name__] = module  # dataclasses look their module up
    sys.path.append(folder)  # for the files beside it
    try:
        exec(compile(text, str(path), "exec", dont_inherit=True), vars(module))
    finally:
        sys.path.remove(folder)
        del sys.modules[module.__name__]
    return module


def failure(what: str, error: Exception) -> str:
    """A message for an exception, with the line of the user's code that it came through."""
    package = Path(__file__).parents[1]
    frames = traceback.extract_tb(error.__traceback__)
    theirs = [
        frame
        for frame in frames
        if not Path(frame.filename).is_relative_to(package) and Path(frame.filename).name != "contextlib.py"
    ]
    where = f" at {theirs[0].filename}, line {theirs[0].lineno}" if theirs else ""
    where = where.replace("<dynamic-code>", "your file")  # a worker's copy of the code has lost its name
    return f"{what} failed{where}: {type(error).__name__}: {error}"


@contextmanager
def blame(what: str, remedy: str = "", kind: type[VparseError] = ModelError) -> Iterator[None]:
    """Turn an exception into an error of this kind, which names `what` and the line of the user's code."""
    try:
        yield
    except VparseError as error:
        if isinstance(error, ModelError) and what not in str(error):
            raise ModelError(f"{what}: {error}") from error
        raise
    except Exception as error:
        raise kind(failure(what, error) + (remedy and f"; {remedy}")) from error
