"""Which frames of a clip are read, at what size, and at what rate."""

import math
import re
from numbers import Real

from vparse.errors import InputError
from vparse.video.clip import Clip
from vparse.video.images import Size

Span = tuple[int, int | None]

ASPECT_SLACK = 0.02  # rounding to even sides changes the proportions by less


def read_span(text: str) -> Span:
    """The frames that FIRST:[LAST] names."""
    match = re.fullmatch(r"([0-9]{1,15}):([0-9]{0,15})", text.strip())
    if not match or int(match[1]) < 1 or int(match[2] or match[1]) < int(match[1]):
        raise InputError(
            f"{text or 'an empty text'} is no range of frames; "
            "write FIRST:LAST or FIRST:, as in 1:300, counting from 1"
        )
    return int(match[1]), int(match[2]) if match[2] else None


def checked_rate(rate: object) -> float | None:
    """A frame rate that the user gave, if any."""
    if rate is None:
        return None
    if isinstance(rate, bool) or not isinstance(rate, Real) or not 0.001 <= float(rate) <= 10_000:
        raise InputError(f"{rate!r} is no frame rate; give frames a second, from 0.001 to 10000")
    return float(rate)


def same_proportions(one: Size, other: Size) -> bool:
    return abs(math.log(one[0] * other[1] / (one[1] * other[0]))) <= ASPECT_SLACK


def check_proportions(clip: Clip, size: Size, other: str = "the scene") -> None:
    """Refuse a clip that is not the same view as one of `size` at another resolution."""
    (width, height), (wide, high) = clip.size, size
    if not same_proportions(clip.size, size):
        raise InputError(
            f"clip {clip.name} is {width}x{height}, but {other} is {wide}x{high}, which has other "
            "proportions; give clips of one camera, or fit a scene for this one"
        )


def scaled(size: Size, factor: float) -> Size:
    return max(1, round(size[0] * factor)), max(1, round(size[1] * factor))
