"""A walkway seen by a fixed camera, rendered with its ground truth."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import cv2
import numpy as np

from vparse.errors import InputError
from vparse.synthetic.cast import Actor, Intruder, intruding, walkers
from vparse.synthetic.compositing import overlap, paste, shadow_of
from vparse.synthetic.layout import HEIGHT, RATE, WIDTH, stature
from vparse.synthetic.pen import Pen, Sprite
from vparse.synthetic.scenery import paint_scenery
from vparse.types import Array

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
        return paint_scenery(self.size, np.random.default_rng([self.seed, 0]))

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
        actors = list(walkers(frames, self.standing, crowd))
        actors.sort(key=lambda actor: actor.enters)
        actors += intruding(frames, [intruders] if isinstance(intruders, str) else intruders, strangers)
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
        present = sorted(
            (actor.row[number - actor.enters], identity)
            for identity, actor in enumerate(actors, 1)
            if 0 <= number - actor.enters < len(actor.x)
        )
        sprites = {identity: self._sprite(actors[identity - 1], number) for _, identity in present}
        image = self.background.copy()
        if self.shadows:
            for row, identity in present:
                paste(shadow_of(sprites[identity], row * self.scale), image)
        for sprite in sprites.values():
            paste(sprite, image)
        covered, mask = np.zeros((2, *image.shape[:2]), bool)
        nearest_first = [
            _box(identity, actors[identity - 1], number, sprites[identity], covered, mask)
            for identity in reversed(sprites)
        ]
        return Shot(image, tuple(sorted(filter(None, nearest_first), key=lambda box: box.id)), mask)

    def _sprite(self, actor: Actor, number: int) -> Sprite:
        x, row, phase, swing = (
            float(series[number - actor.enters]) for series in (actor.x, actor.row, actor.phase, actor.swing)
        )
        height = actor.size * stature(row) * self.scale
        pen = Pen((x * self.scale, row * self.scale), height, actor.heading, actor.body.reach)
        actor.body.draw(pen, actor.look, phase, swing)
        return pen.sprite()


def _box(identity: int, actor: Actor, number: int, sprite: Sprite, covered: Array, mask: Array) -> Box | None:
    """The figure's box, given the pixels that nearer ones have `covered`; adds its own to that and `mask`."""
    regions = overlap(sprite, covered)
    silhouette = sprite.pixels[..., 3] >= _OPAQUE
    if regions is None or not silhouette[regions[1]].any():
        return None
    place, inside = regions[0], silhouette[regions[1]]
    seen = inside & ~covered[place]
    covered[place] |= inside
    if actor.kind != "walker" and (actor.abnormal is None or number - actor.enters in actor.abnormal):
        mask[place] |= seen
    x, y, width, height = cv2.boundingRect(inside.astype(np.uint8))
    visible = float(np.count_nonzero(seen) / np.count_nonzero(silhouette))
    return Box(identity, actor.kind, place[1].start + x, place[0].start + y, width, height, visible)
