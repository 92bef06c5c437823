"""Where the camera points and how sharp it is, from small patches of the scene's view."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import cv2
import numpy as np

from vparse.types import Array
from vparse.vision.frames import Picture, median, quantile, square

BLURS = (0.0, *np.geomspace(0.6, 2.8, 5).tolist())  # pixels: the Gaussians that a frame is compared with
PATCH_RADIUS = 4
MAX_LANDMARKS, MIN_LANDMARKS = 100, 12  # a view with fewer is too plain to be registered
MIN_CORRELATION = 0.6  # the correlation from which a patch counts as found
MIN_SHIFT_PIXELS = 0.3  # pixels of shift that are not worth resampling a frame for
MIN_FOUND = 0.15  # the share of the landmarks that is found in any frame of the same view
MIN_NORM = 1e-3  # added to a patch's, so that a plain one is not divided by 0
IDENTITY = np.eye(2, 3, dtype=np.float32)

Pair = tuple[Picture, Picture]  # a frame, and one a moment later


@dataclass(frozen=True, eq=False)
class Registration:
    """Where a frame lies in the scene's view, and how sharp it is."""

    warp: Array | None = None  # (2, 3): from a pixel of the scene to the frame's; None if they are one
    blur: int = 0  # index into BLURS
    found: float = 1.0  # the share of the landmarks that were found

    @property
    def matrix(self) -> Array:
        """The warp, also where there is none."""
        return IDENTITY if self.warp is None else self.warp

    def shift(self, size: tuple[int, int]) -> float:
        """The most pixels by which it moves a point of the view."""
        if self.warp is None:
            return 0.0
        corners = np.array([(0, 0, 1), (size[0], 0, 1), (0, size[1], 1), (*size, 1)])
        return float(np.hypot(*((self.warp - IDENTITY) @ corners.T)).max())

    def undo(self, image: Array, scale: float = 1.0, interpolation: int = cv2.INTER_LINEAR) -> Array:
        """An image of the frame, `scale` times its size, as the scene's view would show it."""
        if self.warp is None:
            return image
        warp, flags = self.warp * (1, 1, scale), interpolation | cv2.WARP_INVERSE_MAP
        return cv2.warpAffine(image, warp, image.shape[1::-1], flags=flags, borderMode=cv2.BORDER_REPLICATE)

    def register(self, picture: Picture) -> Picture:
        chroma = None if picture.chroma is None else self.undo(picture.chroma, 0.5)
        # Linear interpolation would blur fine textures, which would then be foreground.
        if self.warp is None or not self._is_subpixel_shift(picture.luma.shape):
            return Picture(self.undo(picture.luma, 1, cv2.INTER_CUBIC), chroma)
        # A small shift is a bicubic filter, which is several times as quick as a warp.
        shift = (self.warp - IDENTITY) @ (*np.divide(picture.luma.shape[::-1], 2), 1)
        t = np.abs(np.arange(-2, 3) - shift[:, None])
        across, down = np.where(t < 1, (5 * t - 9) * t * t + 4, -3 * (t - 1) * np.maximum(2 - t, 0) ** 2) / 4
        luma = cv2.sepFilter2D(picture.luma, -1, across, down, borderType=cv2.BORDER_REPLICATE)
        return Picture(luma, chroma)

    def _is_subpixel_shift(self, shape: tuple[int, ...]) -> bool:
        """Whether all pixels move alike, and by less than one."""
        change = np.abs(self.matrix - IDENTITY)
        return bool(change[:, :2].max() * max(shape) < MIN_SHIFT_PIXELS / 2 and change[:, 2].max() < 1)

    def visible(self, watched: Array) -> Array:
        """The watched pixels of the scene's view that the frame holds. Ignored ones stay put in both."""
        if self.warp is None:
            return watched
        flags = cv2.INTER_NEAREST | cv2.WARP_INVERSE_MAP
        moved = cv2.warpAffine(watched.view(np.uint8), self.warp, watched.shape[::-1], flags=flags)
        return watched & moved.view(bool)


@dataclass(frozen=True, eq=False, repr=False)
class Landmarks:
    """Corners of the background. Each patch is compared by correlation, so no light can mislead it."""

    background: Array  # (h, w) uint8
    places: Array  # (n, 2): column and row

    def locate(self, image: Array, last: Registration | None = None) -> Registration:
        """A frame's registration. The `last` one is tried first, which is far quicker than a search."""
        if len(self.places) < MIN_LANDMARKS:
            return Registration()
        tried = []
        for warp in self._guesses(image, last):
            fit, blur, drift = self._compare(image, warp)
            result = Registration(warp, blur, float((fit > MIN_CORRELATION).mean()))
            if result.found > 2 * MIN_FOUND and drift < MIN_SHIFT_PIXELS * (1 + BLURS[blur]):
                return result
            tried.append((float(np.maximum(fit, 0).mean()), result))
            if len(tried) > 1 and warp is not None and result.found > 0.5:
                break
        best = max(tried, key=lambda pair: pair[0])[1]
        return best if best.found >= MIN_FOUND else Registration(found=best.found)

    def reliable(self, images: Sequence[Array]) -> "Landmarks":
        """Without the corners that these registered frames seldom show, such as leaves and noise."""
        if not len(self.places):
            return self
        share = np.mean([self._compare(image)[0] > (1 + MIN_CORRELATION) / 2 for image in images], axis=0)
        return Landmarks(self.background, self.places[share > 0.5])

    def _guesses(self, image: Array, last: Registration | None) -> Iterator[Array | None]:
        """Warps to try, the cheapest first: the last one, none, a local search, and a global one."""
        if last and last.warp is not None:
            yield last.warp
        yield None
        edges = _edges(image)
        yield self._search(edges, np.zeros(2, np.float32))
        taper = cv2.createHanningWindow(image.shape[::-1], cv2.CV_32F)
        offset, _ = cv2.phaseCorrelate(self._edges - np.float32(128), edges - np.float32(128), taper)
        yield self._search(edges, np.array(offset, np.float32))

    def _search(self, edges: Array, offset: Array) -> Array | None:
        """A similarity, by Lucas-Kanade and RANSAC."""
        start = self.places.astype(np.float32)
        options: Any = {"winSize": (11, 11), "maxLevel": 2, "flags": cv2.OPTFLOW_USE_INITIAL_FLOW}
        ends, status, _ = cv2.calcOpticalFlowPyrLK(self._edges, edges, start, start + offset, **options)
        if (tracked := status.ravel() == 1).sum() < MIN_LANDMARKS // 2:
            return None
        warp, _ = cv2.estimateAffinePartial2D(
            start[tracked], ends[tracked], ransacReprojThreshold=1.0, maxIters=300
        )
        return None if warp is None or not 0.5 < np.square(warp[0, :2]).sum() < 2 else warp.astype(np.float32)

    def _compare(self, image: Array, warp: Array | None = None) -> tuple[Array, int, float]:
        """Each patch's correlation at the blur that fits best, that blur, and the patches' median shift."""
        templates, to_shift = self._templates
        if warp is None:
            values = image.take(self.pixels)
        else:
            rows, columns = np.divmod(self.pixels, image.shape[1])
            places = cv2.transform(np.dstack([columns, rows]).astype(np.float32), warp)
            values = cv2.remap(image, places, None, cv2.INTER_CUBIC, borderMode=cv2.BORDER_REPLICATE)
        patches = _standardised(values)
        fits = np.einsum("bnp,np->bn", templates, patches)
        blur = int(np.sort(fits, axis=1)[:, len(patches) * 2 // 3].argmax())
        seen = fits[blur] > MIN_CORRELATION
        shifts = np.einsum("ncp,np->cn", to_shift[blur], patches)
        return fits[blur], blur, median(np.hypot(*shifts)[seen]) if seen.any() else np.inf

    @cached_property
    def pixels(self) -> Array:
        """(n, patch): flat indices."""
        width, reach = self.background.shape[1], np.arange(-PATCH_RADIUS, PATCH_RADIUS + 1)
        return (self.places @ (1, width))[:, None] + (reach[:, None] * width + reach).ravel()

    @cached_property
    def _edges(self) -> Array:
        return _edges(self.background)

    @cached_property
    def _templates(self) -> tuple[Array, Array]:
        """For each blur: the patches (n, pixels), and the maps (n, 2, pixels) from a patch to its shift."""
        templates, maps = [], []
        for sigma in BLURS:
            image = blurred(self.background.astype(np.float32), sigma)
            patches = image.take(self.pixels)
            norm = (2 * PATCH_RADIUS + 1) * patches.std(axis=1)[:, None] + MIN_NORM
            slopes = [slope.take(self.pixels) / norm for slope in np.gradient(image)]
            templates.append(_standardised(patches))
            basis = np.stack([*slopes, templates[-1], np.ones_like(patches)], axis=2)
            maps.append(np.linalg.pinv(basis)[:, :2])
        return np.array(templates), np.array(maps)


def steadied(pairs: Sequence[Pair], watched: Array) -> tuple[list[Pair], Landmarks]:
    """Pairs of frames, registered to the view that most of them share, and its landmarks."""
    thumbs = np.stack([first.luma[::4, ::4] for first, _ in pairs]).astype(np.int16)
    central = int(np.abs(thumbs - np.median(thumbs, axis=0)).mean(axis=(1, 2)).argmin())
    landmarks = find_landmarks(pairs[central][0].luma, watched)
    steady = []
    for first, second in pairs:
        if (result := landmarks.locate(first.luma)).found >= MIN_FOUND:
            steady.append((result.register(first), landmarks.locate(second.luma, result).register(second)))
    steady = steady if 2 * len(steady) > len(pairs) else list(pairs)
    lumas = np.stack([first.luma for first, _ in steady])
    return steady, find_landmarks(quantile(lumas, 0.5), watched).reliable(list(lumas))


def find_landmarks(background: Array, watched: Array) -> Landmarks:
    """The strongest corners, spread over the watched part of the view."""
    room = cv2.erode(watched.view(np.uint8), square(2 * PATCH_RADIUS + 3), borderValue=0)
    apart = max(PATCH_RADIUS, np.sqrt(watched.sum() / MAX_LANDMARKS) / 2)
    corners = cv2.goodFeaturesToTrack(background, MAX_LANDMARKS, 0.01, apart, mask=room, blockSize=5)
    places = np.zeros((0, 2), int) if corners is None else corners.reshape(-1, 2).astype(int)
    contrast = background.take(Landmarks(background, places).pixels).std(axis=1)
    return Landmarks(background, places[contrast > 4])


def robust_fit(basis: Array, values: Array) -> Array:
    """Coefficients c with c @ basis close to most of `values`, by reweighted least squares.

    It ignores outliers, since objects are among the pixels of a background.
    """
    ridge = np.float32(1e-3) * np.eye(len(basis), dtype=np.float32)
    misfit = values - median(values[::7])
    for _ in range(3):
        squares = np.square(misfit / (3 * median(np.abs(misfit[::7])) + 0.5))
        weighted = basis * np.reciprocal(np.square(1 + squares))
        _, solved = cv2.solve(weighted @ basis.T + ridge, weighted @ values[:, None], flags=cv2.DECOMP_SVD)
        misfit = values - solved[:, 0] @ basis
    return solved[:, 0]


def blurred(image: Array, sigma: float) -> Array:
    return cv2.GaussianBlur(image, (0, 0), sigma) if sigma else image


def _standardised(patches: Array) -> Array:
    centred = patches - patches.mean(axis=1, keepdims=True, dtype=np.float32)
    return centred / (np.sqrt(np.einsum("np,np->n", centred, centred))[:, None] + np.float32(MIN_NORM))


def _edges(image: Array) -> Array:
    """The image less its local mean, at one contrast: Lucas-Kanade takes brightness to be constant."""
    detail = cv2.subtract(image, cv2.blur(image, (15, 15)), dtype=cv2.CV_16S)
    gain = 16 / (cv2.norm(detail, cv2.NORM_L1) / detail.size + 0.5)
    return cv2.addWeighted(detail, gain, detail, 0, 128, dtype=cv2.CV_8U)
