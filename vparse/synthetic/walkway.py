"""A walkway seen by a fixed camera: who crosses it, its frames with their truth, and those as files."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import count
from pathlib import Path
from typing import Literal

import cv2
import numpy as np
from PIL import Image

from vparse.errors import InputError
from vparse.io.video.writing import write_video
from vparse.io.writing import atomic, make_folder, require_replaceable
from vparse.scoring.sequences import runs_of
from vparse.synthetic import scenery
from vparse.synthetic.scenery import HEIGHT, WIDTH, Body, Look, Pen, Sprite, stature
from vparse.types import Array, PathLike, Progress, silent

# Rows are those of a figure's feet, in pixels at scale 1.
RATE = 15  # frames a second
FAR_LANE = (78, 108)  # people walk to the left
NEAR_LANE = (118, 149)  # people walk to the right
LAWN = (180, 190)  # where trespassers walk
PACE = 0.05  # a walker's speed in body heights a frame: 1.3 m/s
STRIDE = 0.85  # body heights covered in two steps
_FILES = 4  # of walkers in each lane; each has one person in view, nearly always
_EASING = 6  # frames taken to stop or to set off


@dataclass(frozen=True)
class _Role:
    body: Body = scenery.PERSON
    rows: tuple[float, float] = (126, 146)
    heading: int = 1  # 1 is to the right
    size: float = 1.0  # relative to a walker on the same row
    speed: float = 1.0  # likewise


BEHAVIOURS = "stop", "bag"  # someone stands on the path, or leaves a bag on it, for STAY_FRAMES
STAY_FRAMES = 12 * RATE
_ROLES = {
    "cyclist": _Role(scenery.CYCLIST, speed=2.7),
    "cart": _Role(scenery.CART, speed=2.2),
    "place": _Role(rows=LAWN),
    "direction": _Role(heading=-1),
    "size": _Role(size=1.8),
    "small": _Role(size=0.5),
    "shape": _Role(scenery.DOG),
    **dict.fromkeys(BEHAVIOURS, _Role(rows=(150, 153))),
}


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

    def sprite(self, number: int, scale: float) -> Sprite:
        """Its picture in a frame."""
        n = number - self.enters
        x, row = float(self.x[n]), float(self.row[n])
        pen = Pen((x * scale, row * scale), self.size * stature(row) * scale, self.heading, self.body.reach)
        self.body.draw(pen, self.look, float(self.phase[n]), float(self.swing[n]))
        return pen.sprite()

    def is_abnormal(self, number: int) -> bool:
        """In a frame. Someone who stops is so from then on, for STAY_FRAMES."""
        if self.kind == "stop":
            return 0 <= number - self.enters - int(self.swing.argmin()) < STAY_FRAMES
        return self.kind != "walker"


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


def _walkers(frames: int, standing: bool, rng: np.random.Generator) -> Iterator[Actor]:
    """The normal crowd. A longer clip begins with the same people as a shorter one."""
    for (top, bottom), heading in (FAR_LANE, -1), (NEAR_LANE, 1):
        edges = np.linspace(top, bottom, _FILES + 1)
        # Spread along the path from the first frame on, so that no clip begins with one clump.
        progress = (rng.permutation(_FILES) + rng.uniform(0.1, 0.9, _FILES)) / _FILES
        for file, file_rng in enumerate(rng.spawn(_FILES)):
            role, enters = _Role(rows=(edges[file], edges[file + 1]), heading=heading), None
            while enters is None or enters <= frames:
                pause = int(file_rng.integers(40, 120)) if standing and file_rng.random() < 0.4 else 0
                actor = _crossing("walker", role, file_rng, pause)
                enters = 1 - round(progress[file] * len(actor.x)) if enters is None else enters
                yield replace(actor, enters=enters)
                enters += len(actor.x) + int(file_rng.integers(-12, 8))


def _intruding(frames: int, intruders: Sequence[str | Intruder], rng: np.random.Generator) -> list[Actor]:
    """The intruders. Those given by kind alone take turns, with equal stretches of normal frames around."""
    kinds = [entry.kind if isinstance(entry, Intruder) else entry for entry in intruders]
    actors = [_crossing(kind, _role(kind), rng, STAY_FRAMES if kind == "stop" else 0) for kind in kinds]
    busy = sum(len(actor.x) for actor in actors)
    # In a clip too short for that, they overlap, or the last is still on its way at the end.
    gap = max(frames - busy, 0.25 * frames) / (len(actors) + 1)
    squeeze = min(1, 0.75 * frames / max(busy, 1))
    placed, clock = [], 1 + gap
    for entry, actor in zip(intruders, actors, strict=True):
        placed.append(replace(actor, enters=entry.enters if isinstance(entry, Intruder) else int(clock)))
        clock += gap + squeeze * len(actor.x)
    return [part for actor in placed for part in (_leaving_a_bag(actor) if actor.kind == "bag" else [actor])]


def _leaving_a_bag(owner: Actor) -> list[Actor]:
    """A walker, and the bag that they put down a third of the way across. It stays to the clip's end."""
    at, frames = len(owner.x) // 3, 100 * STAY_FRAMES
    x, row, rest = (np.broadcast_to(value, frames) for value in (owner.x[at], owner.row[at], 0.0))
    bag = Actor("bag", scenery.BAG, owner.look, 1, owner.size, owner.enters + at, x, row, rest, rest)
    return [replace(owner, kind="walker"), bag]


def _crossing_time(kind: str) -> float:
    """The frames for which an intruder of this kind is in view, on average."""
    role = _role(kind)
    height = stature(sum(role.rows) / 2)
    way = WIDTH + 2 * role.body.reach[0] * role.size * height
    return way / (PACE * height * role.speed) + (STAY_FRAMES if kind in BEHAVIOURS else 0)


def _role(kind: str) -> _Role:
    if kind not in _ROLES:
        raise InputError(f"{kind!r} is no kind of intruder; choose from {', '.join(_ROLES)}")
    return _ROLES[kind]


NOISE = 2.0  # the sensor's standard deviation in each channel, in grey levels
DRIFT = 0.15  # the largest relative change of light
DRIFT_PERIOD = 450  # frames
_OPAQUE = 128  # a pixel belongs to a figure that covers half of it


@dataclass(frozen=True)
class Box:
    """A figure's true box in one frame, cut at the frame's edges."""

    id: int  # the same throughout a clip
    kind: str  # "walker", or an intruder's kind
    x: int  # left edge
    y: int  # top edge
    width: int
    height: int
    visible: float  # the share of its silhouette that is inside the frame and behind no one


@dataclass(frozen=True)
class Shot:
    """One frame and its truth."""

    image: Array = field(repr=False)  # uint8 (height, width, 3), RGB
    boxes: tuple[Box, ...]
    mask: Array = field(repr=False)  # bool (height, width): the intruders' visible pixels


@dataclass(frozen=True, repr=False)
class Footage:
    """A clip and its truth. Index 0 is frame 1."""

    frames: Array  # uint8 (frames, height, width, 3), RGB
    boxes: list[tuple[Box, ...]]
    masks: Array  # bool (frames, height, width): the intruders' visible pixels
    labels: Array  # bool (frames,): whether an intruder is visible


@dataclass(frozen=True)
class Walkway:
    """A rendered path before a fixed camera, for footage whose truth is known.

    People walk to the left along its far side, and to the right along its near side. `shadows`, `drift` and
    `standing` add what is normal but troublesome.

    Parameters
    ----------
    seed : int, optional
        Fixes the scenery, the people and the noise; 0 or more.
    scale : float, optional
        From 0.1 to 12. At 1 the frame is 320×200 pixels, and people are 25 to 40 pixels tall.
    shadows : bool, optional
        Whether figures cast shadows.
    drift : bool, optional
        Whether the light drifts, by up to 15% with a period of 450 frames.
    standing : bool, optional
        Whether some people stop for a few seconds.

    Attributes
    ----------
    rate : int
        Frames a second: 15.

    Raises
    ------
    InputError
        If the seed or the scale is out of range.

    Examples
    --------
    >>> from vparse.synthetic import Walkway
    >>> walkway = Walkway(scale=0.5, shadows=True)
    >>> walkway.size, walkway.rate
    ((160, 100), 15)
    """

    seed: int = 0
    scale: float = 1.0
    shadows: bool = False
    drift: bool = False
    standing: bool = False

    rate = RATE

    def __post_init__(self) -> None:
        if not 0.1 <= self.scale <= 12:
            raise InputError(f"a walkway cannot have the scale {self.scale}; give 0.1 to 12")
        if self.seed < 0:
            raise InputError(f"the seed {self.seed} is negative; give 0 or more")

    @property
    def size(self) -> tuple[int, int]:
        """The width and height of a frame in pixels; both are even, as H.264 needs."""
        return 2 * round(WIDTH * self.scale / 2), 2 * round(HEIGHT * self.scale / 2)

    @cached_property
    def background(self) -> Array:
        """The view without people or noise, as RGB uint8 of the shape (height, width, 3)."""
        return scenery.paint_scenery(self.size, np.random.default_rng([self.seed, 0]))

    def render(self, frames: int, intruders: Sequence[str | Intruder] = (), take: int = 0) -> Footage:
        """Render a clip into memory, with its truth.

        Parameters
        ----------
        frames : int
            The clip's length; 1 or more.
        intruders : sequence of str or Intruder, optional
            The abnormal figures; by default none. The kinds are "cyclist", "cart", "place" (on the lawn),
            "direction" (against the traffic), "size" (a giant), "small", "shape" (a dog), "stop" (stands for
            12 seconds) and "bag" (leaves one behind). Those given by kind are spread over the clip, and
            `Intruder(kind, enters)` sets the frame at which one reaches the view's edge.
        take : int, optional
            0 or more. Each take has other walkers, who are the same with and without intruders.

        Returns
        -------
        Footage
            Its `frames` are RGB uint8 of shape (frames, height, width, 3), as `fit` and `detect` take them.
            `labels` (frames,) says whether an intruder is visible, `masks` (frames, height, width) at which
            pixels, and `boxes` has each frame's true boxes of all figures. Index 0 is frame 1.

        Raises
        ------
        InputError
            If `frames` or `take` is out of range, or a kind is unknown.

        Examples
        --------
        >>> from vparse.synthetic import Intruder, Walkway
        >>> footage = Walkway().render(20, [Intruder("cyclist", enters=10)])
        >>> footage.frames.shape
        (20, 200, 320, 3)
        >>> footage.labels[[0, -1]].tolist()
        [False, True]
        >>> sorted({box.kind for box in footage.boxes[-1]})
        ['cyclist', 'walker']
        """
        shots = self.stream(frames, intruders, take)
        images = np.empty((frames, *self.background.shape), np.uint8)
        masks = np.empty(images.shape[:3], bool)
        boxes = []
        for index, shot in enumerate(shots):
            images[index], masks[index] = shot.image, shot.mask
            boxes.append(shot.boxes)
        return Footage(images, boxes, masks, np.asarray(masks.any(axis=(1, 2))))

    def stream(self, frames: int, intruders: Sequence[str | Intruder] = (), take: int = 0) -> Iterator[Shot]:
        """Render the same clip as `render` does, a frame at a time.

        Parameters
        ----------
        frames : int
            The clip's length; 1 or more.
        intruders : sequence of str or Intruder, optional
            The abnormal figures, as for `render`.
        take : int, optional
            Which walkers cross, as for `render`.

        Yields
        ------
        Shot
            One frame's RGB `image`, its true `boxes`, and the `mask` of the intruders' visible pixels.
        """
        if frames < 1 or take < 0:
            raise InputError(f"cannot render {frames} frames of take {take}; give 1 or more, and 0 or more")
        crowd, strangers, sensor = np.random.default_rng([self.seed, 1, take]).spawn(3)
        actors = sorted(_walkers(frames, self.standing, crowd), key=lambda actor: actor.enters)
        actors += _intruding(frames, [intruders] if isinstance(intruders, str) else intruders, strangers)
        return self._shots(frames, actors, sensor)

    def _shots(self, frames: int, actors: list[Actor], rng: np.random.Generator) -> Iterator[Shot]:
        # Each frame's noise is a stretch of one long draw, which is many times quicker than drawing anew.
        count = self.background.size
        noise = np.rint(NOISE * rng.standard_normal(count + 2**20, np.float32)).astype(np.int8)
        start = rng.uniform(0, 2 * np.pi)
        for number in range(1, frames + 1):
            shot = self._compose(actors, number)
            gain = 1 + self.drift * DRIFT * np.sin(start + 2 * np.pi * number / DRIFT_PERIOD)
            grain = noise[rng.integers(2**20) :][:count].reshape(shot.image.shape)
            yield Shot(cv2.addWeighted(shot.image, gain, grain, 1, 0, dtype=cv2.CV_8U), shot.boxes, shot.mask)

    def _compose(self, actors: list[Actor], number: int) -> Shot:
        """A frame without noise. The farthest figure is drawn first."""
        present = sorted(
            (actor.row[number - actor.enters], identity, actor, actor.sprite(number, self.scale))
            for identity, actor in enumerate(actors, 1)
            if 0 <= number - actor.enters < len(actor.x)
        )
        image = self.background.copy()
        shadows = [sprite.shadow(row * self.scale) for row, _, _, sprite in present if self.shadows]
        for sprite in *shadows, *(sprite for _, _, _, sprite in present):
            sprite.paste(image)
        covered, mask = np.zeros((2, *image.shape[:2]), bool)  # by nearer figures, and by what is abnormal
        boxes = []
        for _, identity, actor, sprite in reversed(present):
            place, pixels = sprite.within(image)
            if (inside := pixels[..., 3] >= _OPAQUE).any():
                seen = inside & ~covered[place]
                covered[place] |= inside
                mask[place] |= seen & actor.is_abnormal(number)
                x, y, width, height = cv2.boundingRect(inside.astype(np.uint8))
                left, top = place[1].start + x, place[0].start + y
                visible = np.count_nonzero(seen) / np.count_nonzero(sprite.pixels[..., 3] >= _OPAQUE)
                boxes.append(Box(identity, actor.kind, left, top, width, height, float(visible)))
        return Shot(image, tuple(sorted(boxes, key=lambda box: box.id)), mask)


DEMO_INTRUDERS = ("cyclist", "cart", "place")
DEMO_FRAMES = 480  # of a test clip
DEMO_FURTHER = [[Intruder("stop", -30), Intruder("bag", 250)]]  # the second test clip
FIRST_TEST_TAKE = 1000  # training clips are takes 0, 1, ...
_ABNORMAL_SHARE = 0.55  # of a test clip whose length is not given
_QUALITY = 18  # x264's rate factor: a good camera's


def write_walkway(
    directory: PathLike,
    walkway: Walkway,
    intruders: Sequence[str | Intruder],
    *,
    train_clips: int = 4,
    train_frames: int = 150,
    test_clips: int = 1,
    test_frames: int | None = None,
    further: Sequence[Sequence[str | Intruder]] = (),
    only: Literal["Train", "Test"] | None = None,
    force: bool = False,
    progress: Progress = silent,
) -> tuple[Path, Path]:
    """Write a Train folder of normal clips and a Test folder with its truth, and return their paths.

    All the intruders cross each test clip, which by default is long enough to be nearly half normal.
    `further` are the intruders of more test clips. Files of these names that were not rendered are replaced
    only with `force`. With `only`, both folders are checked and one is written, so that two processes can
    share the work.
    """
    busy = sum(_crossing_time(entry if isinstance(entry, str) else entry.kind) for entry in intruders)
    length = test_frames or round(busy / _ABNORMAL_SHARE) or train_frames
    casts = [*[intruders] * test_clips, *further]
    train = _clip_paths(Path(directory, "Train"), train_clips, force)
    test = _clip_paths(Path(directory, "Test"), len(casts), force)
    require_replaceable(table := Path(directory, "Test", "labels.csv"), "table of labels", force=force)
    rows, takes = ["clip,first,last\n"], enumerate(zip(test, casts, strict=True), FIRST_TEST_TAKE)
    clips = {path: walkway.stream(train_frames, take=n) for n, path in enumerate(train)}
    clips |= {path: _labelling(walkway.stream(length, cast, n), path, rows) for n, (path, cast) in takes}
    due = [path for path in clips if only in (None, path.parent.name)]
    done, total = count(1), sum(length if path in test else train_frames for path in due)

    def counted(shot: Shot) -> Array:
        progress(f"rendering {only or 'clips'}", next(done), total)
        return shot.image

    for path in due:
        write_video(path, map(counted, clips[path]), walkway.rate, quality=_QUALITY, force=force)
    if only != "Train":
        with atomic(table) as file:
            file.write("".join(rows).encode())
    return Path(directory, "Train"), Path(directory, "Test")


write_demo = partial(
    write_walkway, walkway=Walkway(), intruders=DEMO_INTRUDERS, test_frames=DEMO_FRAMES, further=DEMO_FURTHER
)
"""Write the demo's Train and Test folders, and return their paths."""


def _clip_paths(folder: Path, number: int, force: bool) -> list[Path]:
    """Make a folder for so many clips. Others in it would be taken for part of the scene, and are refused."""
    clips = [folder / f"{folder.name}{n:03}.mp4" for n in range(1, number + 1)]
    ours = {"labels.csv", *(name for clip in clips for name in (clip.name, f"{clip.stem}_gt"))}
    names = sorted(path.name for path in make_folder(folder).iterdir())
    if others := [name for name in names if name not in ours and not name.startswith(".")]:
        raise InputError(f"{folder} already holds {others[0]}; choose an empty folder")
    for clip in clips:
        require_replaceable(clip, "drawn video", force=force)
    return clips


def _labelling(shots: Iterator[Shot], clip: Path, rows: list[str]) -> Iterator[Shot]:
    """Pass the shots on, save their masks beside the clip, and add its labels to the `rows` of a table."""
    folder, abnormal = make_folder(clip.with_name(f"{clip.stem}_gt")), []
    for stale in folder.glob("[0-9][0-9][0-9][0-9]*.png"):
        stale.unlink()
    for number, shot in enumerate(shots, 1):
        Image.fromarray(shot.mask).save(folder / f"{number:04}.png")
        abnormal.append(shot.mask.any())
        yield shot
    ranges = [f"{run.start + 1},{run.stop}" for run in runs_of(np.array(abnormal))]
    rows += [f"{clip.stem},{frames}\n" for frames in ranges or [","]]
