"""What happens to a real camera's picture, done to clean footage."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import cv2
import numpy as np

from vparse.types import Array

# What comes between a camera and its view. Each function draws its opacity, from 0 to 255, on a blank layer.
#
# They are functions of the frame's index alone, drawn for ten frames a second and a view 240 pixels high.

HEIGHT = 240


def _snow(layer: Array, index: int, width: int) -> None:
    x, y, near, phase = _particles(width * HEIGHT // 700, 4)
    across = (x * width + 1.5 * index + 3 * np.sin(index / 3 + 7 * phase)) % width
    down = (y * HEIGHT + index * (4 + 6 * near**2)) % HEIGHT
    for centre, radius in zip(_points(across, down), 1.2 + 2.5 * near**3, strict=True):
        cv2.circle(layer, centre, int(radius), 210, cv2.FILLED, cv2.LINE_AA)


def _rain(layer: Array, index: int, width: int) -> None:
    x, y, length, opacity = _particles(width * HEIGHT // 150, 4, seed=index)
    tops, ends = _points(x * width, y * HEIGHT), _points(x * width - 4 * length, y * HEIGHT + 6 + 18 * length)
    for top, end, level in zip(tops, ends, 45 + 80 * opacity, strict=True):
        cv2.line(layer, top, end, level, 1, cv2.LINE_AA)


def _web(layer: Array, index: int, width: int) -> None:
    along = np.linspace(0, 1, 20)
    for top, bottom, phase in _particles(3, 3).T:
        sway = 6 * np.sin(index / 2.6 + 7 * phase) * np.sin(np.pi * along)
        thread = _points(width * (top + (bottom - top) * along) + sway, HEIGHT * along)
        cv2.polylines(layer, [np.array(thread)], False, 160, 3, cv2.LINE_AA)


def _leaves(layer: Array, index: int, width: int) -> None:
    x, y, speed, phase = _particles(width // 12, 4)
    across = (x * width + index * (3 + 5 * speed)) % width
    down = (y * HEIGHT + index + 5 * np.sin(index / 2 + 7 * phase)) % HEIGHT
    for centre, turn in zip(_points(across, down), 25 * index + 360 * phase, strict=True):
        cv2.ellipse(layer, centre, (5, 2), turn, 0, 360, 255, cv2.FILLED, cv2.LINE_AA)


def _branch(layer: Array, index: int, width: int) -> None:
    x, y, phase = _particles(25, 3)
    across = 0.8 * width + 12 * np.sin(index / 2.5) + 4 * np.sin(index / 1.1)
    fork = round(across), round(70 + 4 * np.sin(index))
    cv2.line(layer, (width, 0), fork, 255, 3)
    for tip in _points(fork[0] + 80 * (x - 0.5) + 2 * np.sin(index + 7 * phase), fork[1] + 80 * (y - 0.5)):
        cv2.line(layer, fork, tip, 255, 1, cv2.LINE_AA)
        cv2.circle(layer, tip, 3, 255, cv2.FILLED)


def _drops(layer: Array, index: int, width: int) -> None:
    """On the lens: one lands every other frame, may creep down, and dries within four seconds."""
    for landed in range(max(0, index - 39) // 2 * 2, index + 1, 2):
        (x, y, size, speed), age = _particles(1, 4, seed=landed), index - landed
        (centre,) = _points(x * width, y * HEIGHT + 2 * speed**3 * age)
        cv2.circle(layer, centre, int(4 + 5 * size[0]), min(120, 12 * max(40 - age, 0)), cv2.FILLED)


def _particles(count: int, numbers: int, seed: int = 0) -> Array:
    return np.random.default_rng(seed).random((numbers, count))


def _points(x: Array, y: Array) -> list[tuple[int, int]]:
    return list(zip(x.astype(int).tolist(), y.astype(int).tolist(), strict=True))


@dataclass(frozen=True)
class _Frame:
    """One frame on its way from the camera."""

    image: Array  # float32 RGB, 0 to 255
    index: int  # from 0
    phase: float  # 0 at the clip's first frame, 1 at its last
    random: np.random.Generator

    @property
    def size(self) -> tuple[int, int]:
        return self.image.shape[1], self.image.shape[0]

    @property
    def x(self) -> Array:
        """From -1 at the left edge to 1 at the right, ready to broadcast."""
        return np.linspace(-1, 1, self.size[0], dtype=np.float32)[:, None]

    @property
    def y(self) -> Array:
        return np.linspace(-1, 1, self.size[1], dtype=np.float32)[:, None, None]

    def noise(self, sigma: float) -> Array:
        return sigma * self.random.standard_normal((*self.image.shape[:2], 1), np.float32)


Change = Callable[[_Frame], Array]


@dataclass(frozen=True)
class Disturbance:
    what: str
    change: Change = lambda now: now.image
    repeats: Callable[[_Frame], bool] = lambda now: False  # the picture before comes again
    lost: float = 0  # the share of frames that vanish, with no gap in the times
    quality: int = 12  # of the encoding, as for `write_video`
    settling: float = 0  # seconds at the start in which alarms are expected, and not counted

    def apply(self, images: Iterable[Array], count: int) -> Iterator[tuple[int, Array]]:
        """Stream what arrives of `count` RGB frames: each one's index in the clean clip, and its picture."""
        random, picture = np.random.default_rng(0), None
        for index, image in enumerate(images):
            now = _Frame(image.astype(np.float32), index, index / max(1, count - 1), random)
            if picture is None or not self.repeats(now):
                picture = np.rint(self.change(now)).clip(0, 255).astype(np.uint8)
            if not (index and self.lost and random.random() < self.lost):
                yield index, picture


def _midway(change: Change) -> Change:
    return lambda now: change(now) if now.phase >= 0.5 else now.image


def _warp(now: _Frame, right: float = 0, down: float = 0, degrees: float = 0, zoom: float = 1) -> Array:
    matrix = cv2.getRotationMatrix2D((now.size[0] / 2, now.size[1] / 2), degrees, zoom)
    matrix[:, 2] = np.add(matrix[:, 2], (right, down))
    return cv2.warpAffine(now.image, matrix, now.size, flags=cv2.INTER_CUBIC, borderMode=cv2.BORDER_REPLICATE)


def _half(now: _Frame) -> Array:
    return cv2.resize(now.image, [max(2, side // 4 * 2) for side in now.size], interpolation=cv2.INTER_AREA)


def _cloud(now: _Frame) -> Array:
    centre = 3.6 * now.phase - 1.8  # it begins and ends out of view
    return now.image * (1 - np.exp(-4 * (now.x - centre) ** 2) / 4)


def _infrared(now: _Frame) -> Array:
    grey = cv2.cvtColor(now.image, cv2.COLOR_RGB2GRAY)[..., None] / 255
    lamp = 255 * (1 - (now.x**2 + now.y**2) / 4)
    return np.repeat(lamp * grey**0.7 + now.noise(4), 3, axis=2)


def _bands(now: _Frame) -> Array:
    rows = np.arange(now.size[1], dtype=np.float32)[:, None, None]
    return now.image * (1 + 0.15 * np.sin(2 * np.pi * (rows - 1.5 * now.index) / 32))


def _glare(now: _Frame) -> Array:
    return now.image + 90 * np.exp(-((now.x - 0.4) ** 2 + (now.y + 0.2) ** 2) / 0.08)


def _clock(now: _Frame) -> Array:
    image, seconds, scale = now.image.astype(np.uint8), now.index // 10, now.size[1] / 480
    text, corner = f"14:{seconds // 60 % 60:02}:{seconds % 60:02}", (now.size[0] // 40, now.size[1] // 12)
    for level, thickness in ((0, 3), (255, 1)):
        cv2.putText(image, text, corner, cv2.FONT_HERSHEY_SIMPLEX, scale, (level,) * 3, thickness)
    return image


def _behind(what: str, draw: Callable[[Array, int, int], None], level: float, blur: float) -> Disturbance:
    """The view behind clutter of one grey level, which is out of focus by `blur` pixels."""

    def change(now: _Frame) -> Array:
        layer = np.zeros((HEIGHT, max(24, HEIGHT * now.size[0] // now.size[1])), np.uint8)
        draw(layer, now.index, layer.shape[1])
        opacity = cv2.resize(cv2.GaussianBlur(layer, (0, 0), blur), now.size)[..., None]
        return now.image + (level - now.image) * opacity / np.float32(255)

    return Disturbance(what, change, settling=6)


DISTURBANCES = {
    "clean": Disturbance("only encoded again"),
    "half": Disturbance("half the resolution", _half),
    "halved": Disturbance(
        "half the detail, from midway", _midway(lambda now: cv2.resize(_half(now), now.size))
    ),
    "blurred": Disturbance("a blur of 1 pixel", lambda now: cv2.GaussianBlur(now.image, (0, 0), 1)),
    "noise": Disturbance("noise of 8 grey levels", lambda now: now.image + now.noise(8)),
    "compressed": Disturbance("H.264 at a rate factor of 35", quality=35),
    "moved": Disturbance("2 pixels right and 1 down", lambda now: _warp(now, 2, 1)),
    "knocked": Disturbance("6 pixels left and 4 down, from midway", _midway(lambda now: _warp(now, -6, 4))),
    "shaking": Disturbance("by up to 2 pixels", lambda now: _warp(now, *now.random.uniform(-2, 2, 2))),
    "drift": Disturbance("slowly, by 5 pixels", lambda now: _warp(now, 4 * now.phase, -3 * now.phase)),
    "rotation": Disturbance("slowly, by 1.5 degrees", lambda now: _warp(now, degrees=1.5 * now.phase)),
    "zoomed": Disturbance("by 2%", lambda now: _warp(now, zoom=1.02)),
    "cloud": Disturbance("a shadow of 25% crosses", _cloud),
    "dusk": Disturbance("the light fades to half", lambda now: now.image * (1 - now.phase / 2)),
    "flicker": Disturbance(
        "the gain jumps by up to 12%", lambda now: now.image * now.random.uniform(0.88, 1.12)
    ),
    "bands": Disturbance("light rolls in waves of 32 pixels and 15%", _bands),
    "glare": Disturbance("a bright patch, from midway", _midway(_glare)),
    "cast": Disturbance("orange light, from midway", _midway(lambda now: now.image * (1.15, 1, 0.75))),
    "infrared": Disturbance("grey, lamp-lit and noisy, from midway", _midway(_infrared)),
    "clock": Disturbance("a clock is burnt in", _clock),
    "doubled": Disturbance("every other frame comes twice", repeats=lambda now: now.index % 2 == 1),
    "stutter": Disturbance("20% of frames repeat the last", repeats=lambda now: now.random.random() < 0.2),
    "dropped": Disturbance("5% of frames vanish", lost=0.05),
    "frozen": Disturbance("for good, at frame 21", repeats=lambda now: now.index > 20),
    "black": Disturbance("no picture", lambda now: 0 * now.image),
    "snow": _behind("flakes of 2 to 7 pixels", _snow, level=245, blur=0.8),
    "rain": _behind("streaks on a sixth of the view", _rain, level=245, blur=0.6),
    "web": _behind("three blurred threads sway", _web, level=245, blur=1.8),
    "leaves": _behind("they blow through the view", _leaves, level=40, blur=0.6),
    "branch": _behind("a new one sways in a corner", _branch, level=30, blur=0.7),
    "drops": _behind("they land on the lens, and dry", _drops, level=220, blur=1.5),
}
