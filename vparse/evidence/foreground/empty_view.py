"""Learning the view as it looks when empty, from frames that seldom are."""

from collections.abc import Sequence

import cv2
import numpy as np

from vparse.evidence.foreground.landmarks import LOST, Landmarks, find_landmarks
from vparse.evidence.foreground.light import measure_light
from vparse.evidence.foreground.picture import AROUND, Picture
from vparse.evidence.foreground.ranges import COLOUR, Ranges
from vparse.evidence.foreground.settings import ForegroundSettings
from vparse.types import Array

Pair = tuple[Picture, Picture]  # a frame, and one a moment later

RESTLESS = 2.0  # times its change in a calm moment, by which a pixel of the background may stray
GUST = 14  # the view's height over the distance by which foliage sways
JITTER = 0.25  # pixels by which any edge of the background may stray
RARE = 0.02  # the share of its values, at either end, that a pixel's range leaves out


def steadied(pairs: Sequence[Pair], watched: Array) -> tuple[list[Pair], Landmarks]:
    """The frames registered to the view that most of them share, and that view's landmarks."""
    thumbs = np.stack([first.luma[::4, ::4] for first, _ in pairs]).astype(np.int16)
    central = int(np.abs(thumbs - quantile(thumbs, 0.5)).mean(axis=(1, 2)).argmin())
    landmarks, steady = find_landmarks(pairs[central][0].luma, watched), []
    for first, second in pairs:
        if (pose := landmarks.locate(first.luma)).seen >= LOST:
            steady.append((pose.register(first), landmarks.locate(second.luma, pose).register(second)))
    steady = steady if 2 * len(steady) > len(pairs) else list(pairs)
    lumas = np.stack([first.luma for first, _ in steady])
    return steady, find_landmarks(quantile(lumas, 0.5), watched).proven(list(lumas))


def quantile(stack: Array, share: float) -> Array:
    return ranked(stack)[..., round(share * (len(stack) - 1))].copy()


def ranked(stack: Array) -> Array:
    """(..., n): each pixel's values in order. Sixteen bits sort with vector instructions; eight don't."""
    return np.sort(np.ascontiguousarray(np.moveaxis(stack, 0, -1), np.int16)).astype(stack.dtype)


def learn_ranges(pairs: Sequence[Pair], height: float, settings: ForegroundSettings) -> Ranges:
    """The background of registered frames, in which objects are about `height` tall."""
    motion = np.stack([cv2.blur(cv2.absdiff(first.luma, second.luma), (5, 5)) for first, second in pairs])
    least = cv2.GaussianBlur(quantile(motion, 0.15).astype(np.float32), (0, 0), 1.5)
    calm = motion <= np.maximum(2 * least + 2, motion.min(axis=0))
    frames = [first for first, _ in pairs]
    centre = _median(frames, calm)
    slack = np.zeros_like(centre.luma)
    lit = [measure_light(frame, centre, slack, height).undo(frame, centre) for frame in frames]
    lit = [Picture(each.luma, centre.chroma if each.chroma is None else each.chroma) for each in lit]
    luma = np.stack([each.luma for each in lit])
    chroma = None if centre.chroma is None else np.stack([np.asarray(each.chroma) for each in lit])
    centre = _without_ghosts(luma, chroma, _median(lit, calm), settings.contrast)
    # What sways never rests, and a place where people linger does.
    ceiling = RESTLESS * least + 1
    low, high = _bounds(luma, centre.luma, ceiling, settings.noise, settings.contrast)
    if chroma is None or centre.chroma is None:
        return Ranges(centre, Picture(low), Picture(high), settings.contrast)
    tints = _bounds(
        chroma, centre.chroma, ceiling[::2, ::2, None] / COLOUR, settings.noise, settings.contrast / COLOUR
    )
    return Ranges(centre, Picture(low, tints[0]), Picture(high, tints[1]), settings.contrast)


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


def _bounds(
    stack: Array, centre: Array, ceiling: Array, deviations: float, contrast: float
) -> tuple[Array, Array]:
    """The values that a pixel often takes, as far as the background's own swaying can bring them there."""
    order = ranked(stack)
    edge = round(RARE * (len(stack) - 1))
    seen = order[..., edge].astype(np.float32), order[..., -1 - edge].astype(np.float32)
    # The lower quartile measures unrest even where people pass half of the time.
    stray = ranked(np.stack([cv2.absdiff(each, centre) for each in stack]))[..., len(stack) // 4]
    unrest = np.minimum(cv2.GaussianBlur(stray.astype(np.float32), (0, 0), 1.5) / 0.319, ceiling)
    reach = np.maximum(deviations * unrest - contrast, 0)
    # A gust carries leaves well beyond the place where they always stir.
    side = max(3, len(centre) // GUST) | 1
    stirring = cv2.blur(np.clip(reach / contrast - 0.5, 0, 1), (side, side))
    sway = np.clip(3 * cv2.dilate(stirring, np.ones((side, side), np.uint8)) - 0.5, 0, 1)
    bounds = []
    for sign, near, often in zip((-1, 1), (cv2.erode, cv2.dilate), seen, strict=True):
        close = np.abs(near(centre, AROUND) - centre.astype(np.float32))
        width = np.minimum(sign * (often - centre), reach + 0.5 * close)
        swaying = np.minimum(
            sign * (near(often, AROUND) - centre),
            np.abs(near(centre, np.ones((side, side), np.uint8)) - centre.astype(np.float32)) + reach,
        )
        width = np.maximum(np.maximum(width, sway * swaying), JITTER * close)
        bounds.append(cv2.convertScaleAbs(np.maximum(centre + sign * width, 0)))
    return bounds[0], bounds[1]


def _without_ghosts(luma: Array, chroma: Array | None, centre: Picture, contrast: float) -> Picture:
    """Where someone stood for most of the time, the median holds them, and their outline with it.

    A frame that differs there, and lacks that outline, shows the true background.
    """
    for _ in range(2):
        bare = np.stack([_ghosts(image, centre.luma, contrast) for image in luma])
        ghost = (bare.sum(axis=0) >= max(3, len(luma) // 30)).view(np.uint8)
        ghost = cv2.morphologyEx(ghost, cv2.MORPH_OPEN, AROUND)
        if not ghost.any():
            break
        count, labels, stats, _ = cv2.connectedComponentsWithStats(
            cv2.dilate(ghost, np.ones((7, 7), np.uint8))
        )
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
    unlike: Array = (cv2.GaussianBlur(cv2.absdiff(image, background), (3, 3), 0) > 1.5 * contrast).view(
        np.uint8
    )
    unlike = cv2.morphologyEx(unlike, cv2.MORPH_CLOSE, AROUND)
    ours, theirs = (cv2.morphologyEx(each, cv2.MORPH_GRADIENT, AROUND) for each in (image, background))
    ghosts = np.zeros(image.shape, np.uint8)
    for outline in cv2.findContours(unlike, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_NONE)[0]:
        x, y = outline[:, 0].T
        if len(outline) > 24 and theirs[y, x].sum() > 1.4 * ours[y, x].sum():
            cv2.drawContours(ghosts, [outline], 0, 1, -1)
    return ghosts.view(bool)
