"""Who crosses the walkway, where and when."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from vparse.errors import InputError
from vparse.synthetic.figures import BAG, CART, CYCLIST, DOG, PERSON, Body, Look
from vparse.synthetic.layout import FAR_LANE, LAWN, NEAR_LANE, PACE, RATE, STRIDE, WIDTH, stature
from vparse.types import Array

_FILES = 4  # of walkers in each lane; each has one person in view, nearly always
_EASING = 6  # frames taken to stop or to set off


@dataclass(frozen=True)
class _Role:
    body: Body = PERSON
    rows: tuple[float, float] = (126, 146)
    heading: int = 1  # 1 is to the right
    size: float = 1.0  # relative to a walker on the same row
    speed: float = 1.0  # likewise


_ROLES = {
    "cyclist": _Role(CYCLIST, speed=2.7),
    "cart": _Role(CART, speed=2.2),
    "place": _Role(rows=LAWN),
    "direction": _Role(heading=-1),
    "size": _Role(size=1.8),
    "small": _Role(size=0.5),
    "shape": _Role(DOG),
}
INTRUDERS = tuple(_ROLES)
BEHAVIOURS = "stop", "bag"  # someone stands on the path, or leaves a bag on it, for STAY_FRAMES
STAY_FRAMES = 12 * RATE


@dataclass(frozen=True)
class Intruder:
    """An abnormal figure that reaches the frame's edge at frame `enters`, which may lie before frame 1."""

    kind: str
    enters: int


@dataclass(frozen=True)
class Actor:
    """One crossing, from just outside the frame to just outside it. The arrays have an entry per frame."""

    kind: str
    body: Body
    look: Look
    heading: int
    size: float
    enters: int  # the frame of the arrays' first entries
    x: Array
    row: Array
    phase: Array  # of the gait, in radians
    swing: Array  # 0 standing, 1 walking
    abnormal: range | None = None  # entries at which it is, if that does not go by its kind


def _crossing(kind: str, role: _Role, rng: np.random.Generator, pause: int = 0) -> Actor:
    rows = rng.uniform(*role.rows, 2)
    size = role.size * rng.uniform(0.94, 1.06)
    height = size * stature(rows.mean())
    speed = PACE * stature(rows.mean()) * role.speed * rng.uniform(0.88, 1.12)
    margin = role.body.reach[0] * height
    swing = np.ones(math.ceil((WIDTH + 2 * margin) / speed) + 1)
    if pause:
        easing = np.linspace(1, 0, _EASING + 1)[1:]
        stop = np.concatenate([easing, np.zeros(pause), 1 - easing])
        swing = np.insert(swing, round(len(swing) * rng.uniform(0.15, 0.85)), stop)
    distance = speed * (np.cumsum(swing) - 1)
    x = distance - margin if role.heading > 0 else WIDTH + margin - distance
    row = rows[0] + (rows[1] - rows[0]) * distance / distance[-1]
    phase = 2 * np.pi * (distance / (STRIDE * height) + rng.random())
    return Actor(kind, role.body, Look.random(rng), role.heading, size, 1, x, row, phase, swing)


def walkers(frames: int, standing: bool, rng: np.random.Generator) -> Iterator[Actor]:
    """The normal crowd. A longer clip begins with the same people as a shorter one."""
    for (top, bottom), heading in (FAR_LANE, -1), (NEAR_LANE, 1):
        edges = np.linspace(top, bottom, _FILES + 1)
        # Spread along the path from the first frame on, so that no clip begins with one clump.
        progress = (rng.permutation(_FILES) + rng.uniform(0.1, 0.9, _FILES)) / _FILES
        for file, own in enumerate(rng.spawn(_FILES)):
            role, enters = _Role(rows=(edges[file], edges[file + 1]), heading=heading), None
            while enters is None or enters <= frames:
                pause = int(own.integers(40, 120)) if standing and own.random() < 0.4 else 0
                actor = _crossing("walker", role, own, pause)
                enters = 1 - round(progress[file] * len(actor.x)) if enters is None else enters
                yield replace(actor, enters=enters)
                enters += len(actor.x) + int(own.integers(-12, 8))


def intruding(frames: int, intruders: Sequence[str | Intruder], rng: np.random.Generator) -> list[Actor]:
    """The intruders. Those given by kind alone take turns, with equal stretches of normal frames around."""
    kinds = [entry.kind if isinstance(entry, Intruder) else entry for entry in intruders]
    actors = [_stopping(rng) if kind == "stop" else _crossing(kind, _role(kind), rng) for kind in kinds]
    busy = sum(len(actor.x) for actor in actors)
    # In a clip too short for that, they overlap, or the last is still on its way at the end.
    gap = max(frames - busy, 0.25 * frames) / (len(actors) + 1)
    squeeze = min(1, 0.75 * frames / max(busy, 1))
    placed, clock = [], 1 + gap
    for entry, actor in zip(intruders, actors, strict=True):
        placed.append(replace(actor, enters=entry.enters if isinstance(entry, Intruder) else int(clock)))
        clock += gap + squeeze * len(actor.x)
    return [each for actor in placed for each in (_leaving_a_bag(actor) if actor.kind == "bag" else [actor])]


def _stopping(rng: np.random.Generator) -> Actor:
    actor = _crossing("stop", _role("stop"), rng, STAY_FRAMES)
    stops = int(actor.swing.argmin())
    return replace(actor, abnormal=range(stops, stops + STAY_FRAMES))


def _leaving_a_bag(owner: Actor) -> list[Actor]:
    """A walker, and the bag that they put down a third of the way across. It stays to the clip's end."""
    at, frames = len(owner.x) // 3, 100 * STAY_FRAMES
    x, row, rest = (np.broadcast_to(value, frames) for value in (owner.x[at], owner.row[at], 0.0))
    bag = Actor("bag", BAG, owner.look, 1, owner.size, owner.enters + at, x, row, rest, rest)
    return [replace(owner, kind="walker"), bag]


def crossing_time(kind: str) -> float:
    """The frames for which an intruder of this kind is in view, on average."""
    role = _role(kind)
    height = stature(sum(role.rows) / 2)
    way = WIDTH + 2 * role.body.reach[0] * role.size * height
    return way / (PACE * height * role.speed) + (STAY_FRAMES if kind in BEHAVIOURS else 0)


def _role(kind: str) -> _Role:
    if kind in BEHAVIOURS:
        return _Role(rows=(150, 153))
    if kind not in _ROLES:
        raise InputError(f"{kind!r} is no kind of intruder; choose from {', '.join(INTRUDERS + BEHAVIOURS)}")
    return _ROLES[kind]
