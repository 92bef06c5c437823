"""One object's history: the table that track read-outs score."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from vparse.evidence.objects import Objects
from vparse.parallel.compiled import compiled
from vparse.types import Array

MAX_ROWS = 256  # of a history; when it is full, its older half is thinned out evenly in time
STAY_HEIGHTS = 0.6  # within which an object is in one place
STAY_SECONDS = 2.0  # for which it must be, to count as staying
TIME, CLEARANCE = "time in seconds", "clearance in heights"
MAX_STRAYS = 2  # consecutive rows that may lie elsewhere without ending a stay


@dataclass(frozen=True, eq=False, repr=False)
class Track(Objects):
    """One object's history, which track read-outs score: a row for each window that has it, oldest first.

    It has every attribute and property of `Objects`, in the same units, with `len(track)` rows for H. It
    adds `times`, `clearance`, `rest` and `stay`, and its `cluttered` marks the rows amid clutter.

    It keeps its first row, its latest 128, and fewer of those between: 256 at most.

    Attributes
    ----------
    id : int
        The track's number, as in `objects.csv`.
    columns, perspective, size, prototypes : see `Objects`
        `track["name"]` gives a column, such as that of a node from `Model.observe`.
    parses : tuple
        Always empty.
    """

    columns: "History"
    id: int = 0

    @property
    def times(self) -> Array:
        """(H,): seconds since the clip began; a second is 25 frames where no rate is known."""
        return self.columns[TIME]

    @property
    def clearance(self) -> Array:
        """(H,): usual heights to the nearest other object that stays too, and is no shorter.

        An object stays once its `rest` is 2 seconds. Without one, this is the frame's width plus its height.
        """
        return self.columns[CLEARANCE]

    @cached_property
    def rest(self) -> float:
        """The seconds for which it has been in its present place."""
        return float(self.times[-1] - self.times[self._arrival(len(self) - 1)])

    def stay(self, last: int = -1) -> "Track":
        """Select the rows for which it has been in one place.

        Parameters
        ----------
        last : int, optional
            The row at which the stay ends. By default the latest, so that the stay lasts `rest` seconds.

        Returns
        -------
        Track
            The rows up to and with `last`, from when it came within 0.6 usual heights of its place then.
            Up to two rows in succession may lie further off, as when it is hidden.
        """
        last %= len(self)
        return self.where(slice(self._arrival(last), last + 1))

    def where(self, rows: Array | slice) -> Self:
        history = History(self.columns.records[rows])
        return type(self)(history, self.perspective, self.size, self.prototypes, id=self.id)

    def _arrival(self, last: int) -> int:
        places = self.tubes[: last + 1, self.tubes.shape[1] // 2, :2].astype(float)
        return _arrival(places, STAY_HEIGHTS * float(self.perspective.height(places[-1, 1])))

    def __repr__(self) -> str:
        return f"<Track {self.id}: {len(self)} rows, from {self.times[0]:.4g} s to {self.times[-1]:.4g} s>"


@compiled()
def _arrival(places: Array, radius: float) -> int:
    """The first of the latest rows that lie near the last. A few may stray, as when it is hidden."""
    first = len(places) - 1
    for n in range(len(places) - 2, -1, -1):
        if np.hypot(places[n, 0] - places[-1, 0], places[n, 1] - places[-1, 1]) < radius:
            first = n
        elif first - n > MAX_STRAYS:
            break
    return first


class History(Mapping[str, Array]):
    """The columns of a track. They share one array, so that a row is added in one step."""

    def __init__(self, rows: Array) -> None:
        self.records, self._names = rows, rows.dtype.names or ()

    def added(self, row: Array) -> "History":
        """With one more record."""
        rows = self.records
        if len(rows) >= MAX_ROWS:
            times = rows[TIME][: MAX_ROWS // 2]
            even = np.linspace(times[0], times[-1], MAX_ROWS // 4, endpoint=False)
            kept = np.unique(times.searchsorted(even))
            rows = np.concatenate([rows[kept], rows[len(times) :]])
        if row.dtype != rows.dtype:  # a user's node may give whole numbers in one window
            return History(np.concatenate([rows, row]))
        # NumPy copies records field by field, and bytes at once.
        return History(np.frombuffer(rows.tobytes() + row.tobytes(), rows.dtype))

    def __getitem__(self, name: str) -> Array:
        if name not in self._names:
            raise KeyError(name)
        return self.records[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


def extended(known: Mapping[int, Track], objects: Objects, ids: Array, time: float) -> list[Track]:
    """The track of each of a window's objects, up to and with that object."""
    if not len(objects):
        return []
    apart = np.hypot(objects.x - objects.x[:, None], objects.y - objects.y[:, None])
    passing = [own not in known or known[own].rest < STAY_SECONDS for own in ids.tolist()]
    ignored = (objects.height < objects.height[:, None]) | passing | np.eye(len(ids), dtype=bool)
    nearest = apart.min(axis=1, where=~ignored, initial=sum(objects.size))
    clearance = nearest / objects.perspective.height(objects.y)
    columns = {**objects.columns, TIME: np.full(len(ids), time), CLEARANCE: clearance}
    rows = np.empty(len(ids), [(name, each.dtype, each.shape[1:]) for name, each in columns.items()])
    for name, column in columns.items():
        rows[name] = column
    tracks = []
    for n, own in enumerate(ids.tolist()):
        history = known[own].columns.added(rows[n : n + 1]) if own in known else History(rows[n : n + 1])
        tracks.append(Track(history, objects.perspective, objects.size, objects.prototypes, id=own))
    return tracks
