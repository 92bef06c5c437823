"""The objects of parses, from which terms learn and which read-outs score, and their histories as tracks.

`selected` makes `Objects` of one parse, and measures their gait from the tracked points that each owns.
`extended` adds a window's objects to their tracks.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.spatial.distance import cdist

from vparse.compiled import compiled
from vparse.types import Array
from vparse.vision.frames import MIN_SIGHTINGS
from vparse.vision.geometry import NEAR_HEIGHTS
from vparse.vision.proposals.tubes import MIN_SPEED_HEIGHTS, medians, slopes, spacing_of
from vparse.vision.table import Hypotheses, stacked
from vparse.vision.window import Window

UNKNOWN_WOBBLE = 1.0  # of an object that cannot be followed: far more than any walker's


def _measure_gait(window: Window, on: Array) -> dict[str, Array]:
    """The columns `own_velocity`, `wobble` and `bulk` of the hypotheses that are `on`."""
    frames, times = len(window.times), window.times
    boxes, places = window.boxes[on, frames // 2], window.points[:, frames // 2].copy()
    usual = window.perspective.height(boxes[:, 1]).astype(np.float32)
    unit = usual * np.float32(times[-1] / (frames - 1) if times[-1] else 1)

    owned = _owned(boxes, places)
    shifts = (window.points - places[:, None]).reshape(len(places), 2 * frames)
    courses = _body_courses(shifts, owned)
    paths = courses.reshape(len(boxes), frames, 2)
    velocity = slopes(paths, times)
    wobble = np.sqrt((paths - times[:, None] * velocity[:, None]).var(axis=1).sum(axis=1)) / unit

    # The bulk counts the points nearby that keep to the course, within the tracker's noise.
    noise = MIN_SPEED_HEIGHTS * unit
    near = cdist(boxes[:, :2], places, "chebyshev") < NEAR_HEIGHTS * usual[:, None]
    apart = cdist(courses, shifts, "sqeuclidean") / (frames * noise[:, None] ** 2)
    count = np.exp(-apart / 2, where=near, out=np.zeros_like(apart)).sum(axis=1)
    # It fades out for an object at rest, whose course all points follow.
    travel = np.linalg.norm(courses, axis=1) / np.sqrt(frames)
    bulk = count * np.square(travel / (travel + 2 * noise) * spacing_of(window.perspective.typical) / usual)

    known = owned.any(axis=1) & (len(set(window.numbers)) >= MIN_SIGHTINGS)  # or any course is straight
    wobble = np.where(known, wobble, UNKNOWN_WOBBLE)
    columns = {"own_velocity": velocity, "wobble": wobble, "bulk": known * bulk}
    return {name: column.astype(np.float32) for name, column in columns.items()}


def _owned(boxes: Array, places: Array) -> Array:
    """(N, n): a point belongs to the box whose centre is nearest. A box with too few takes all it holds."""
    across, down = (np.square(2 * (places[:, n] - boxes[:, n, None]) / boxes[:, n + 2, None]) for n in (0, 1))
    inside = np.maximum(across, down) <= 1
    distance = np.where(inside, across + down, np.inf)
    nearest = inside & (distance <= distance.min(axis=0, initial=np.inf))
    return np.where(nearest.sum(axis=1, keepdims=True) >= 2, nearest, inside)


def _body_courses(shifts: Array, owned: Array) -> Array:
    """The mean of the half of an object's points that keep closest to their median: not limbs or outliers."""
    owner, point = np.nonzero(owned)
    apart = np.square(shifts[point] - medians(shifts, owned)[owner]).sum(axis=1)
    counts = owned.sum(axis=1)
    # Each point's rank among those of its owner, by its distance from their median.
    rank = np.argsort(np.lexsort((apart, owner))) - (counts.cumsum() - counts)[owner]
    body = np.zeros(owned.shape, np.float32)
    body[owner, point] = 2 * rank < counts[owner]
    return body @ shifts / np.maximum(body.sum(axis=1, keepdims=True), 1)


SURPRISE = "surprise of "  # and a term's name: the column of that term's surprise
STATE = "state of "  # and a choice's name, in a model that has several
CLUTTERED = "is in clutter"


@dataclass(frozen=True, eq=False, repr=False)
class Objects(Hypotheses):
    """The H hypotheses that parses have selected: what terms learn from, and what read-outs score.

    `len(objects)` is H, and T counts the frames of a window. The properties `x`, `y`, `width`, `height`,
    `boxes`, `tubes`, `footprints`, `scale`, `velocity`, `pace`, `descriptor`, `objectness`, `colours`,
    `change`, `outline` and `labels` are those of a `Window`. Only a parse can give the others: `prototype`,
    `members`, `place`, `own_velocity`, `ground_pace`, `wobble`, `bulk`, `cluttered`, `typical_pace` and
    the method `surprise`.

    Lengths are pixels at the scene's working scale. Places are in the scene's own view, also if the camera
    has moved. Speeds are per frame of the training clips, whatever the rate of this clip.

    Attributes
    ----------
    columns : mapping of str to ndarray
        The arrays behind the properties, each with H rows. `table["name"]` gives one, such as that of a
        node from `Model.observe` or of one of several choices, and raises `ModelError` if there is none.
    perspective : Perspective
        The size of normal objects, in pixels: `perspective.height(y)` is the *usual height* of one that is
        centred on row y, and `perspective.typical` the *typical height* for the whole view.
    size : tuple of int
        The width and height of a frame at the working scale.
    prototypes : int
        K, the number of prototypes.
    parses : sequence of (Window, ndarray)
        The windows that the objects come from, each with its choice: a prototype for each hypothesis, or -1.
        Only the `learn` of a term of the energy gets them, and `where` drops them.
    """

    prototypes: int
    parses: Sequence[tuple[Window, Array]] = ()

    def __getitem__(self, name: str) -> Array:
        return super().__getitem__(STATE + name if STATE + name in self.columns else name)

    @property
    def prototype(self) -> Array:
        """(H,): the node m, which is the index of its prototype, from 0."""
        return self.columns["prototype"]

    @property
    def members(self) -> Array:
        """(H, K): its row of z, with 1 at its prototype and 0 elsewhere."""
        return np.eye(self.prototypes)[self.prototype]

    @property
    def own_velocity(self) -> Array:
        """(H, 2): the velocity of the points that the parse gives to the object, in pixels a frame."""
        return self.columns["own_velocity"]

    @property
    def ground_pace(self) -> Array:
        """(H, 2): `own_velocity` over level ground, in heights a frame, so the same near and far."""
        return self.perspective.over_ground(self.own_velocity, self.y)

    @property
    def place(self) -> Array:
        """(H, 2): the x and y at which the box's foot stands, in typical heights."""
        return np.column_stack([self.x, self.y + self.height / 2]) / self.perspective.typical

    @property
    def wobble(self) -> Array:
        """(H,): how far the course of its points strays from a straight line, in usual heights.

        It is 1, far more than any walker's, for an object without points or with fewer than four frames.
        """
        return self.columns["wobble"]

    @property
    def bulk(self) -> Array:
        """(H,): the area nearby that follows the course of its points, in squares of the usual height."""
        return self.columns["bulk"]

    @property
    def cluttered(self) -> Array:
        """(H,): whether it is amid clutter, such as snow. Only read-outs are told."""
        return self.columns.get(CLUTTERED, np.zeros(len(self), bool))

    @property
    def typical_pace(self) -> float:
        """The speed of a brisk object, in usual heights a frame. The upper quartile, as many may stand."""
        return max(float(np.quantile(np.hypot(*self.pace.T), 0.75)), MIN_SPEED_HEIGHTS)

    def surprise(self, term: str) -> Array:
        """Look up how abnormal a term of the energy found each object.

        Parameters
        ----------
        term : str
            The name of a cost or a likelihood of the model, such as "velocity".

        Returns
        -------
        ndarray, shape (H,)
            What the term's own `surprise` gave, before any calibration.

        Raises
        ------
        ModelError
            If the objects have no surprise of that name.
        """
        return self[SURPRISE + term]

    def where(self, rows: Array | slice) -> Self:
        return replace(super().where(rows), parses=())

    def extended(self, columns: Mapping[str, Array]) -> "Objects":
        """With more columns.

        :meta private:
        """
        return replace(self, columns={**self.columns, **columns})

    def __repr__(self) -> str:
        return f"<{len(self)} objects: {', '.join(self.columns)}>"


def selected(window: Window, choice: Array, prototypes: int) -> Objects:
    """The objects of one parse."""
    on = choice >= 0
    columns = {name: column[on] for name, column in window.columns.items()} | {"prototype": choice[on]}
    columns |= _measure_gait(window, on)
    return Objects(columns, window.perspective, window.size, prototypes, [(window, choice)])


def joined(tables: Sequence[Objects]) -> Objects:
    """The rows of all the tables. Empty ones may lack columns."""
    return replace(stacked(tables), parses=[parse for table in tables for parse in table.parses])


MAX_ROWS = 256  # of a track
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

    def _arrival(self, last: int) -> int:
        places = self.tubes[: last + 1, self.tubes.shape[1] // 2, :2].astype(float)
        return _arrival(places, NEAR_HEIGHTS * float(self.perspective.height(places[-1, 1])))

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


def extended(known: Mapping[int, Track], objects: Objects, ids: Array, time: float) -> list[Track]:
    """The track of each of a window's objects, up to and with that object."""
    if not len(objects):
        return []
    apart = np.hypot(objects.x - objects.x[:, None], objects.y - objects.y[:, None])
    passing = [track_id not in known or known[track_id].rest < STAY_SECONDS for track_id in ids.tolist()]
    ignored = (objects.height < objects.height[:, None]) | passing | np.eye(len(ids), dtype=bool)
    nearest = apart.min(axis=1, where=~ignored, initial=sum(objects.size))
    clearance = nearest / objects.perspective.height(objects.y)
    columns = {**objects.columns, TIME: np.full(len(ids), time), CLEARANCE: clearance}
    tracks = []
    for n, track_id in enumerate(ids.tolist()):
        rows = {name: column[n : n + 1] for name, column in columns.items()}
        if track_id in known:
            earlier = _with_room(known[track_id]).columns
            rows = {name: np.concatenate((earlier[name], row)) for name, row in rows.items()}
        tracks.append(Track(rows, objects.perspective, objects.size, objects.prototypes, id=track_id))
    return tracks


def _with_room(track: Track) -> Track:
    """The track or, if it is full, a copy whose older half is thinned out evenly in time."""
    if len(track) < MAX_ROWS:
        return track
    older = track.times[: MAX_ROWS // 2]
    even = np.linspace(older[0], older[-1], MAX_ROWS // 4, endpoint=False)
    return track.where(np.append(np.unique(older.searchsorted(even)), np.arange(len(older), len(track))))
