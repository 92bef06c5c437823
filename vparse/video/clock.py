"""Times of day. They are counted in seconds and only shown in a zone, so daylight saving cannot bend them."""

from datetime import UTC, datetime, timedelta, tzinfo

from vparse.errors import InputError

EARLIEST_YEAR = 1990  # of a file's own time; a recorder without a clock writes 1904 or 1970


def local(seconds: float, zone: tzinfo | None = None) -> datetime:
    """Seconds since 1970, to the millisecond and in a zone, by default this machine's."""
    return (datetime.fromtimestamp(0, UTC) + timedelta(milliseconds=round(1000 * seconds))).astimezone(zone)


def later(start: datetime, seconds: float) -> datetime:
    """So much after `start`. An offset that was this machine's then follows its daylight saving."""
    ours = start.tzinfo is not None and start.tzinfo.utcoffset(None) == start.astimezone().utcoffset()
    return local(start.timestamp() + seconds, None if ours else start.tzinfo)


def written(moment: datetime | None) -> str | None:
    """ISO 8601, with its offset."""
    return None if moment is None else moment.isoformat(timespec="milliseconds")


def read_start(start: datetime | str) -> datetime:
    """A time that the user gave. Without an offset it is this machine's local time."""
    example = "write it as 2026-03-29T14:05:00, or with an offset as 2026-03-29T14:05:00+02:00"
    try:
        moment = start if isinstance(start, datetime) else datetime.fromisoformat(start.strip())
        folds = {moment.replace(fold=fold).timestamp() for fold in (0, 1)}
    except (ValueError, AttributeError, OverflowError, OSError):
        raise InputError(f"the start {start!r} is no time in ISO 8601; {example}") from None
    if not 1970 < moment.year < 9000:
        raise InputError(f"the start {start} is in the year {moment.year}; {example}")
    if moment.tzinfo is None and len(folds) > 1:
        raise InputError(f"the clocks change around {start}, so that is no single time; {example}")
    return moment if moment.tzinfo else moment.astimezone()


def stated_start(text: str | None) -> datetime | None:
    """A file's `creation_time`, or None if that is not credible. Without a zone, as in AVI, it is local."""
    try:
        moment = read_start(text or "").astimezone()
    except InputError:
        return None
    return moment if moment.year >= EARLIEST_YEAR else None
