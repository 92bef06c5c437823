"""Keeping quiet about what a figure goes through again, or says itself."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def muted(log: logging.Logger) -> Iterator[None]:
    """Drop the records of this one logger."""

    def drop(record: logging.LogRecord) -> bool:
        return False

    log.addFilter(drop)
    try:
        yield
    finally:
        log.removeFilter(drop)
