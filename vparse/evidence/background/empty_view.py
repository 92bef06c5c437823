"""Learning the view as it looks when empty, from frames that seldom are."""

from collections.abc import Sequence
from statistics import NormalDist

import cv2
import numpy as np

from vparse.evidence.background.base import Pair
from vparse.evidence.background.light import CLIPPED, measure_light
from vparse.evidence.picture import (
    NEIGHBOURS,
    Picture,
    above,
    dilated,
    edge_strength,
    quantile,
    ranked,
    square,
)
from vparse.evidence.settings import ForegroundSettings
from vparse.types import Array

CHROMA_WEIGHT = 2.0  # grey levels that one level of chroma is worth
CALM_QUANTILE = 0.15  # of a place's changes between frames: so low that no passer-by has caused it
EDGE_JITTER = 0.25  # pixels by which any edge of the background may stray
MIN_SWAY = 2.0  # contrasts by which noise must widen a pixel's range, for it to count as swaying
GUST_REACH = 14  # the view's height over the distance by which foliage sways
OUTLIER_SHARE = 0.02  # of its values, at either end, that the range of a swaying pixel leaves out
SHADE = 0.7  # of white, under which a place is out of the sun
GHOST_EDGE = 1.4  # a ghost's outline is this much stronger in the background than in the frame


def learn_ranges(pairs: Sequence[Pair], height: float, settings: ForegroundSettings) -> list[Picture]:
    """The centre, low end and high end of each pixel's range, from registered frames."""
    motion = np.stack([cv2.blur(cv2.absdiff(first.luma, second.luma), (5, 5)) for first, second in pairs])
    # Foliage never rests, and a place where people linger does. So this is the background's own change.
    own_change = 2 * _spread(quantile(motion, CALM_QUANTILE)) + 1
    calm = motion <= np.maximum(own_change + 1, motion.min(axis=0))
    frames = [first for first, _ in pairs]
    centre = _median(frames, calm)
    lit = [measure_light(frame, centre, 0 * centre.luma, height).undo(frame, centre) for frame in frames]
    lit = [Picture(each.luma, centre.chroma if each.chroma is None else each.chroma) for each in lit]
    luma = np.stack([each.luma for each in lit])
    chroma = None if centre.chroma is None else np.stack([np.asarray(each.chroma) for each in lit])
    centre = _without_ghosts(luma, chroma, _median(lit, calm), settings.contrast)
    lumas = _bounds(luma, centre.luma, own_change, settings.noise, settings.contrast)
    sunlit, shade = _sunlight(np.stack([frame.luma for frame in frames]), calm, height)
    lumas = [
        np.where(sunlit, np.minimum(lumas[0], shade), lumas[0]),
        np.where(sunlit, np.uint8(255), lumas[1]),
    ]
    if chroma is None or centre.chroma is None:
        return [centre, *map(Picture, lumas)]
    own_change = own_change[::2, ::2, None] / CHROMA_WEIGHT
    chromas = _bounds(chroma, centre.chroma, own_change, settings.noise, settings.contrast / CHROMA_WEIGHT)
    return [centre, *map(Picture, lumas, chromas)]


def _sunlight(luma: Array, calm: Array, height: float) -> tuple[Array, Array]:
    """Where a patch of sunlight wanders, and the grey level of the shade there. `luma` is (n, h, w).

    The sun saturates the sensor, so its patch has no texture by which to tell it from an object. It shows as
    places that are white in some calm frames, and far darker in others. It will wander a little further.
    """
    white, dark = calm & (luma >= CLIPPED), calm & (luma < SHADE * CLIPPED)
    ever_white, ever_dark = (each.mean(axis=0) > OUTLIER_SHARE for each in (white, dark))
    swept = (ever_white & ever_dark).astype(np.float32)
    darkest = np.where(dark, luma, CLIPPED).min(axis=0)
    around = (round(2 * height) | 1,) * 2
    share = cv2.blur(swept, around)
    sunlit = (share > OUTLIER_SHARE) & dilated(ever_white, round(height / 2) | 1)
    return sunlit, cv2.convertScaleAbs(cv2.blur(swept * darkest, around) / np.maximum(share, OUTLIER_SHARE))


def pixel_noise(distances: Array) -> Array:
    """Each pixel's standard deviation, from its distances (n, h, w) to the background.

    Their lower quartile measures it even where people pass half of the time.
    """
    return _spread(ranked(distances)[..., len(distances) // 4]) / NormalDist().inv_cdf(5 / 8)


def _spread(image: Array) -> Array:
    return cv2.GaussianBlur(image.astype(np.float32), (0, 0), 1.5)


def _median(frames: Sequence[Picture], calm: Array) -> Picture:
    """Each pixel's median over the frames in which nothing moves near it."""

    def median(stack: Array, among: Array) -> Array:
        order = ranked(np.where(among, stack, np.int16(256)))
        at = np.broadcast_to((among.sum(axis=0) - 1) // 2, stack.shape[1:])
        return np.take_along_axis(order, at[..., None], axis=-1)[..., 0].astype(np.uint8)

    luma = median(np.stack([frame.luma for frame in frames]), calm)
    chromas = [frame.chroma for frame in frames if frame.chroma is not None]
    if len(chromas) < len(frames):
        return Picture(luma, quantile(np.stack(chromas), 0.5) if chromas else None)
    return Picture(luma, median(np.stack(chromas), calm[:, ::2, ::2, None]))


def _bounds(stack: Array, centre: Array, max_noise: Array, deviations: float, contrast: float) -> list[Array]:
    """The ends of the ranges: wide enough for noise, and where the view sways for what it often shows."""
    noise = np.minimum(pixel_noise(np.stack([cv2.absdiff(each, centre) for each in stack])), max_noise)
    reach = np.maximum(deviations * noise - contrast, 0)
    # A gust carries leaves well beyond the place where they always stir.
    side = max(3, len(centre) // GUST_REACH) | 1
    stirring = cv2.blur(np.clip(reach / contrast - MIN_SWAY, 0, 1), (side, side))
    sway = np.clip(3 * cv2.dilate(stirring, square(side)) - 0.5, 0, 1)
    order, middle = ranked(stack), centre.astype(np.float32)
    rare = round(OUTLIER_SHARE * (len(stack) - 1))
    bounds = []
    for sign, extreme, rank in ((-1, cv2.erode, rare), (1, cv2.dilate, -1 - rare)):
        often = order[..., rank].astype(np.float32)
        edge = np.abs(extreme(middle, NEIGHBOURS) - middle)
        steady = np.minimum(sign * (often - middle), reach + edge / 2)
        # What sways takes its neighbours' values. Any other value is of something that passed.
        nearby = np.abs(extreme(middle, square(side)) - middle)
        swaying = np.minimum(sign * (extreme(often, NEIGHBOURS) - middle), nearby + reach)
        width = np.max([steady, sway * swaying, EDGE_JITTER * edge], axis=0)
        bounds.append(cv2.convertScaleAbs(np.maximum(middle + sign * width, 0)))
    return bounds


def _without_ghosts(luma: Array, chroma: Array | None, centre: Picture, contrast: float) -> Picture:
    """Where someone stood for most of the time, the median holds them, and their outline with it.

    A frame that differs there, and lacks that outline, shows the true background.
    """
    for _ in range(2):
        bare = np.stack([_ghosts(image, centre.luma, contrast) for image in luma])
        ghost = (bare.sum(axis=0) >= max(3, len(luma) // 30)).view(np.uint8)
        ghost = cv2.morphologyEx(ghost, cv2.MORPH_OPEN, NEIGHBOURS)
        if not ghost.any():
            break
        count, labels, stats, _ = cv2.connectedComponentsWithStats(cv2.dilate(ghost, square(7)))
        centre = Picture(centre.luma.copy(), None if centre.chroma is None else centre.chroma.copy())
        for label in range(1, count):
            x, y, width, height, _ = stats[label]
            box = np.s_[y : y + height, x : x + width]
            where = labels[box] == label
            votes = bare[:, *box][:, where].sum(axis=1)
            witnesses = votes > 0.6 * np.sort(votes)[-3]
            centre.luma[box][where] = quantile(luma[:, *box][witnesses][:, where], 0.5)
            if chroma is not None and centre.chroma is not None:
                half = labels[::2, ::2] == label
                centre.chroma[half] = quantile(chroma[:, half][witnesses], 0.5)
    return centre


def _ghosts(image: Array, background: Array, contrast: float) -> Array:
    """The parts that differ from the background, and whose outline is the background's."""
    distance = cv2.GaussianBlur(cv2.absdiff(image, background), (3, 3), 0)
    unlike = cv2.morphologyEx(above(distance, 1.5 * contrast), cv2.MORPH_CLOSE, NEIGHBOURS)
    in_frame, in_background = edge_strength(image), edge_strength(background)
    ghosts = np.zeros(image.shape, np.uint8)
    for outline in cv2.findContours(unlike, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_NONE)[0]:
        x, y = outline[:, 0].T
        if len(outline) > 24 and in_background[y, x].sum() > GHOST_EDGE * in_frame[y, x].sum():
            cv2.drawContours(ghosts, [outline], 0, 1, -1)
    return ghosts.view(bool)
