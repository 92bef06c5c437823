"""The default background: the range of colours that each pixel takes when the view is empty.

Training frames are seldom empty. So the centre of a range is the median of the frames in which nothing moves
nearby, less the ghosts of those who stood still. Its ends allow for noise, swaying and wandering sunlight.

Without its rules, the mean object F1 falls: by about 4 points if those who stood stay in the view, by 3 if
ranges do not widen for swaying, and by 1 or 2 each without calm frames, jittering edges, or the flicker where
nothing passes. The cap on contrast is worth about 1.6 points of frame AUC. Measure before you remove one.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from statistics import NormalDist
from typing import Any, Self

import cv2
import numpy as np

from vparse.io.arrays import checked
from vparse.types import Array
from vparse.vision.background.base import UPDATE_SECONDS, Absorber, Background, Subtraction
from vparse.vision.background.light import CLIPPED, LOG, measure_light
from vparse.vision.background.registration import BLURS, Pair, Registration, blurred
from vparse.vision.frames import (
    NEIGHBOURS,
    STEPS,
    Flag,
    Frames,
    Picture,
    above,
    dilated,
    edge_strength,
    halved,
    is_foreground,
    local_mean,
    mixed,
    probability,
    quantile,
    ranked,
    smoothed,
    square,
)
from vparse.vision.geometry import MAX_GAP_HEIGHTS, Perspective, bridged, region, segments
from vparse.vision.settings import ForegroundSettings

CHROMA_WEIGHT = 2.0  # grey levels that one level of chroma is worth
CALM_QUANTILE = 0.15  # of a place's changes between frames: so low that no passer-by has caused it
EDGE_JITTER = 0.25  # pixels by which any edge of the background may stray
MIN_SWAY = 2.0  # contrasts by which noise must widen a pixel's range, for it to count as swaying
GUST_REACH = 14  # the view's height over the distance by which foliage sways
OUTLIER_SHARE = 0.02  # of its values, at either end, that the range of a swaying pixel leaves out
SHADE = 0.7  # of white, under which a place is out of the sun
GHOST_EDGE = 1.4  # a ghost's outline is this much stronger in the background than in the frame


def _learn_ranges(pairs: Sequence[Pair], height: float, settings: ForegroundSettings) -> list[Picture]:
    """The centre, low end and high end of each pixel's range, from registered frames."""
    motion = np.stack([local_mean(cv2.absdiff(first.luma, second.luma)) for first, second in pairs])
    # Foliage never rests, and a place where people linger does. So this is the background's own change.
    own_change = 2 * _spread(quantile(motion, CALM_QUANTILE)) + 1
    calm = motion <= np.maximum(own_change + 1, motion.min(axis=0))
    frames = [first for first, _ in pairs]
    centre = _median(frames, calm)
    # A first median is the reference by which all frames are brought to one light.
    lit = [measure_light(frame, centre, 0 * centre.luma, height).undo(frame, centre) for frame in frames]
    lit = [Picture(image.luma, centre.chroma if image.chroma is None else image.chroma) for image in lit]
    luma = np.stack([image.luma for image in lit])
    chroma = None if centre.chroma is None else np.stack([np.asarray(image.chroma) for image in lit])
    centre = _without_ghosts(luma, chroma, _median(lit, calm), settings.distinct)
    low, high = _bounds(luma, centre.luma, own_change, settings.noise, settings.contrast)
    as_recorded = np.stack([frame.luma for frame in frames])
    sunlit, shade = _sunlight(as_recorded, calm & (own_change < settings.contrast), height)
    lumas = np.where(sunlit, np.minimum(low, shade), low), np.where(sunlit, np.uint8(255), high)
    if chroma is None or centre.chroma is None:
        return [centre, *map(Picture, lumas)]
    own_change = own_change[::2, ::2, None] / CHROMA_WEIGHT
    chromas = _bounds(chroma, centre.chroma, own_change, settings.noise, settings.contrast / CHROMA_WEIGHT)
    return [centre, *map(Picture, lumas, chromas)]


def _sunlight(luma: Array, calm: Array, height: float) -> tuple[Array, Array]:
    """Where a patch of sunlight wanders, and the grey level of the shade there. `luma` is (n, h, w).

    The sun saturates the sensor, so its patch has no texture by which to tell it from an object. It shows as
    places that are white in some calm frames, and far darker in others. It will wander a little further.
    The sky between leaves does the same from one frame to the next, so `calm` must leave out what flickers.
    """
    white, dark = calm & (luma >= CLIPPED), calm & (luma < SHADE * CLIPPED)
    ever_white, ever_dark = (mask.mean(axis=0) > OUTLIER_SHARE for mask in (white, dark))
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
    return _spread(ranked(distances, len(distances) // 4)) / NormalDist().inv_cdf(5 / 8)


def _spread(image: Array) -> Array:
    return cv2.GaussianBlur(image.astype(np.float32), (0, 0), 1.5)


def _median(frames: Sequence[Picture], calm: Array) -> Picture:
    """Each pixel's median over the frames in which nothing moves near it."""

    def median(stack: Array, among: Array) -> Array:
        return ranked(np.where(among, stack, np.uint8(255)), (among.sum(axis=0) - 1) // 2)

    luma = median(np.stack([frame.luma for frame in frames]), calm)
    chromas = [frame.chroma for frame in frames if frame.chroma is not None]
    if len(chromas) < len(frames):
        return Picture(luma, quantile(np.stack(chromas), 0.5) if chromas else None)
    return Picture(luma, median(np.stack(chromas), calm[:, ::2, ::2, None]))


def _bounds(stack: Array, centre: Array, max_noise: Array, deviations: float, contrast: float) -> list[Array]:
    """The ends of the ranges: wide enough for noise, and where the view sways for what it often shows."""
    noise = np.minimum(pixel_noise(np.stack([cv2.absdiff(image, centre) for image in stack])), max_noise)
    reach = np.maximum(deviations * noise - contrast, 0)
    # A gust carries leaves well beyond the place where they always stir.
    side = max(3, len(centre) // GUST_REACH) | 1
    stirring = cv2.blur(np.clip(reach / contrast - MIN_SWAY, 0, 1), (side, side))
    sway = np.clip(3 * cv2.dilate(stirring, square(side)) - 0.5, 0, 1)
    middle, rare = centre.astype(np.float32), round(OUTLIER_SHARE * (len(stack) - 1))
    bounds = []
    for sign, extreme, rank in ((-1, cv2.erode, rare), (1, cv2.dilate, len(stack) - 1 - rare)):
        often = ranked(stack, rank).astype(np.float32)
        edge = np.abs(extreme(middle, NEIGHBOURS) - middle)
        steady = np.minimum(sign * (often - middle), reach + edge / 2)
        # What sways takes its neighbours' values. Any other value is of something that passed.
        nearby = np.abs(extreme(middle, square(side)) - middle)
        swaying = np.minimum(sign * (extreme(often, NEIGHBOURS) - middle), nearby + reach)
        width = np.max([steady, sway * swaying, EDGE_JITTER * edge], axis=0)
        bounds.append(cv2.convertScaleAbs(np.maximum(middle + sign * width, 0)))
    return bounds


def _without_ghosts(luma: Array, chroma: Array | None, centre: Picture, distinct: float) -> Picture:
    """Where someone stood for most of the time, the median holds them, and their outline with it.

    A frame that differs there, and lacks that outline, shows the true background.
    """
    for _ in range(2):
        bare = np.stack([_ghosts(image, centre.luma, distinct) for image in luma])
        ghost = (bare.sum(axis=0) >= max(3, len(luma) // 30)).view(np.uint8)
        ghost = cv2.morphologyEx(ghost, cv2.MORPH_OPEN, NEIGHBOURS)
        if not ghost.any():
            break
        count, labels, stats, _ = cv2.connectedComponentsWithStats(cv2.dilate(ghost, square(7)))
        centre = Picture(*map(np.copy, centre.planes))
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


def _ghosts(image: Array, background: Array, distinct: float) -> Array:
    """The parts that differ by `distinct` from the background, and whose outline is the background's."""
    distance = cv2.GaussianBlur(cv2.absdiff(image, background), (3, 3), 0)
    unlike = cv2.morphologyEx(above(distance, distinct), cv2.MORPH_CLOSE, NEIGHBOURS)
    in_frame, in_background = edge_strength(image), edge_strength(background)
    ghosts = np.zeros(image.shape, np.uint8)
    for outline in cv2.findContours(unlike, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_NONE)[0]:
        x, y = outline[:, 0].T
        if len(outline) > 24 and in_background[y, x].sum() > GHOST_EDGE * in_frame[y, x].sum():
            cv2.drawContours(ghosts, [outline], 0, 1, -1)
    return ghosts.view(bool)


MIN_HEIGHT, MIN_AREA = 0.65, 0.3  # as shares of the usual ones, from which a segment may be an object


def large_segments(mask: Array, perspective: Perspective) -> Array:
    """The boxes of the segments that are large enough to be objects."""
    boxes, areas = segments(bridged(mask, perspective.typical))
    usual = perspective.height(boxes[:, 1])
    return boxes[(boxes[:, 3] > MIN_HEIGHT * usual) & (areas > MIN_AREA * perspective.aspect * usual**2)]


MIN_FLICKER = 0.03  # the share of frames with specks from which a place's range takes them in
MAX_TRAFFIC = 0.12  # the share of frames with an object near from which it does not
MAX_CAPTIONS = 8
NOISE_DEVIATIONS = 2.2  # of a frame's noise that are not foreground, after smoothing
# In thresholds. Without these caps, smoothing would spread vivid objects beyond their outlines.
MAX_CONTRAST, MAX_CHROMA_CONTRAST = 2.5, 1.4


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Ranges(Background):
    """Frames are brought to the scene's light, and what leaves its range is foreground."""

    SETTINGS = "absorb", "patience", "hold", "settle"

    pictures: Sequence[Picture]  # the centre of each pixel's range, its low end and its high end
    _blurred: dict[int, tuple[Picture, Picture, Picture, Array]] = field(default_factory=dict, init=False)

    @classmethod
    def learn(cls, pairs: Sequence[Pair], **shared: Any) -> Self:
        return cls(pictures=_learn_ranges(pairs, shared["height"], shared["settings"]), **shared)

    def refined(self, pictures: Sequence[Picture], size: Perspective, objects: Sequence[Array] = ()) -> Self:
        """Widen the ranges where small things keep changing and nothing passes: twigs, lamps and clocks.

        `objects` has each frame's boxes (n, 4), if they are known. Otherwise any large segment is an object.
        """
        sized = super().refined(pictures, size)
        flicker, traffic = np.zeros((2, *self.luma.shape), np.float32)
        centre, low, high = _, least, most = self.pictures
        for n, frame in enumerate(map(sized.subtract, pictures)):
            near = np.zeros_like(frame.mask)
            for box in objects[n] if objects else large_segments(frame.mask, size):
                near[region(box, MAX_GAP_HEIGHTS)] = True
            flicker += frame.mask & ~near
            traffic += near
            least = mixed(~near, Picture(*map(np.minimum, least.planes, frame.picture.planes)), least)
            most = mixed(~near, Picture(*map(np.maximum, most.planes, frame.picture.planes)), most)
        free = traffic <= MAX_TRAFFIC * len(pictures)
        side = round(MAX_GAP_HEIGHTS * size.typical) | 1
        where = free & dilated(free & (flicker > max(MIN_FLICKER * len(pictures), 2)), side)
        return replace(sized, pictures=[centre, mixed(where, least, low), mixed(where, most, high)])

    def arrays(self) -> dict[str, Array]:
        planes = zip(*(picture.planes for picture in self.pictures), strict=True)
        return dict(zip(("luma", "chroma"), map(np.stack, planes), strict=False))

    @classmethod
    def restore(cls, arrays: Mapping[str, Array], **shared: Any) -> Self:
        shape = shared["watched"].shape
        planes = [checked(arrays, "luma", 3, *shape)]
        if "chroma" in arrays:
            planes.append(checked(arrays, "chroma", 3, *halved(shape)[::-1], 2))
        return cls(pictures=[*map(Picture, *(plane.astype(np.uint8) for plane in planes))], **shared)

    @property
    def luma(self) -> Array:
        return self.pictures[0].luma

    def compare(self, picture: Picture, registration: Registration, like: Subtraction | None) -> Subtraction:
        centre, low, high, slack = self._at_blur(registration.blur)
        light = (like and like.light) or measure_light(picture, centre, slack, self.height)
        lit = light.undo(picture, centre)
        gain = STEPS / max(self.settings.contrast, NOISE_DEVIATIONS * light.noise)
        contrast = cv2.convertScaleAbs(_outside(lit.luma, low.luma, high.luma), alpha=gain)
        if lit.chroma is not None and low.chroma is not None and high.chroma is not None:
            tint = cv2.max(*cv2.split(_outside(lit.chroma, low.chroma, high.chroma)))
            tint = _capped(cv2.convertScaleAbs(tint, alpha=CHROMA_WEIGHT * gain), MAX_CHROMA_CONTRAST)
            contrast = cv2.add(contrast, cv2.resize(tint, contrast.shape[::-1]))
        levels = probability(smoothed(_capped(contrast, MAX_CONTRAST)))
        levels *= registration.visible(self.watched).view(np.uint8)
        for caption in self.captions:
            _clear_digits(levels, caption)
        return Subtraction(registration, picture.luma, lit, centre.luma, levels, light.change, light)

    def adapt(self, frames: Frames, size: Perspective, rate: float, start: Self | None = None) -> Frames:
        """It looks at a few frames a second, in order. Windows can then be parsed in any order."""
        current = start or self
        period = max(1, round(UPDATE_SECONDS * rate))  # frames
        due = 0
        absorber = Absorber(self, current, size, period / rate)
        for frame in frames:
            if frame.picture and self.settings.absorb:
                notable = False
                if frame.number >= due:
                    due = frame.number + period
                    current, notable = current.updated(frame.picture, absorber, self)
                flags = frame.flags | int(Flag.CHANGED) if notable else frame.flags
                frame = replace(frame, background=current, flags=flags)
            yield frame

    def updated(self, picture: Picture, absorber: Absorber, learned: Self) -> tuple[Self, bool]:
        """The background after one more frame, and whether a notable change was absorbed."""
        if (frame := self.subtract(picture)).lost:
            return self, False
        near = dilated(frame.mask, 5)
        pictures = self.pictures
        if (gone := absorber.departed(frame, near)).any():
            pictures = [mixed(gone, *pair) for pair in zip(learned.pictures, pictures, strict=True)]
        change = absorber.update(frame, near)
        if change.where.any():
            # A new range reaches halfway to the darkest and to the brightest neighbour, as edges jitter.
            luma, chroma = frame.picture.luma, frame.picture.chroma
            extremes = luma, cv2.erode(luma, NEIGHBOURS), cv2.dilate(luma, NEIGHBOURS)
            shown = (Picture(cv2.addWeighted(luma, 0.5, extreme, 0.5, 0), chroma) for extreme in extremes)
            pictures = [mixed(change.where, *pair) for pair in zip(shown, pictures, strict=True)]
        if pictures is self.pictures and self.is_at(frame.registration):
            return self, False
        captions = (*self.captions, *change.captions)[-MAX_CAPTIONS:]
        updated = replace(self, pictures=pictures, captions=captions, registration=frame.registration)
        return updated, change.notable

    def _at_blur(self, blur: int) -> tuple[Picture, Picture, Picture, Array]:
        """The centre at that blur, the ends of ranges that hold it, and their width in logarithms."""
        if blur not in self._blurred:
            (centre, low, high), sigma = self.pictures, BLURS[blur]
            wider = 1.15 * sigma  # the true blur may lie anywhere up to halfway to the next
            low = Picture(cv2.min(low.luma, blurred(low.luma, wider)), low.chroma)
            high = Picture(cv2.max(high.luma, blurred(high.luma, wider)), high.chroma)
            slack = cv2.blur(cv2.subtract(cv2.LUT(high.luma, LOG), cv2.LUT(low.luma, LOG)), NEIGHBOURS.shape)
            self._blurred[blur] = Picture(blurred(centre.luma, sigma), centre.chroma), low, high, slack
        return self._blurred[blur]


def _clear_digits(levels: Array, caption: tuple[slice, slice]) -> None:
    """Clear the foreground that lies wholly in a caption: a digit that changes, but nobody who passes."""
    labels: Array = cv2.connectedComponents(is_foreground(levels[caption]).view(np.uint8))[1]
    island = np.ones(labels.max() + 1, bool)
    for edge, inner in ((labels[0], caption[0].start > 0), (labels[-1], caption[0].stop < len(levels))):
        island[edge] &= not inner
    levels[caption][island[labels]] = 0


def _outside(values: Array, low: Array, high: Array) -> Array:
    return cv2.max(cv2.subtract(low, values), cv2.subtract(values, high))


def _capped(contrast: Array, thresholds: float) -> Array:
    return cv2.threshold(contrast, thresholds * STEPS, 0, cv2.THRESH_TRUNC)[1]
