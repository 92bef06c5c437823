"""What is left of a window once it is parsed, and its form as plain arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from vparse.evidence.background.foreground import View
from vparse.evidence.frames import USUAL_RATE, WorkingFrame
from vparse.evidence.nearby import Nearby
from vparse.evidence.objects import Objects, joined
from vparse.solve import Claim, Problem
from vparse.types import Array

COLUMN = "objects/"


@dataclass(frozen=True, eq=False, repr=False)
class Parsed:
    """The objects of one window, and the frames of the clip that take their result from it."""

    objects: Objects
    numbers: Array  # (T,) the window's frames
    times: Array  # (T,) from the first of them, in frames of the training clips
    owned: Array  # (n, 3): a frame's number, its time in seconds or NaN, and its `Flag`s
    view: View | None = None  # the state of the camera
    extents: Array | None = None  # (N, T, 4): the boxes that are reported
    levels: Array | None = None  # (T, h, w): P(f = 1) in 255ths, if pixel maps are wanted
    strays: Array | None = None  # (rows, columns): `stray_shares`; None in scenes before format 3
    surprises: Mapping[str, Array] = field(default_factory=dict)  # by term, (N,) each, before calibration
    problem: Problem | None = None  # if it is to be saved
    distance: float | None = None  # nats from the best parse at most, if that was proved
    claim: Claim | None = None  # the relaxed answer behind it, for verification
    nearby: Nearby | None = None  # the evidence from other windows, likewise
    detected: Sequence[WorkingFrame] = ()  # those of its frames on which a pretrained detector ran
    rate: float = USUAL_RATE  # frames a second, for a clip without times
    # `followed` fills these in:
    ids: Array = field(default_factory=lambda: np.zeros(0, int))  # (N,): of the objects' tracks
    alive: Sequence[int] = ()  # the ids of all tracks that may go on, the hidden ones too
    hidden: Sequence[int] = ()  # those of them that stay behind other objects, and so keep their scores
    amid_clutter: Array | float = 1.0  # (N,): the part of `confidence` that clutter leaves
    pooled: Array = field(default_factory=lambda: np.zeros((0, 0)))  # (N, terms): the tracks' averages
    confidence: Array = field(default_factory=lambda: np.zeros(0))  # (N,): a factor on the score, up to 1

    @property
    def seconds(self) -> float:
        """The time of the middle frame. Where neither clip nor scene has a rate, a second is 25 frames."""
        number = self.numbers[len(self.numbers) // 2]
        time = np.interp(number, *self.owned[:, :2].T) if len(self.owned) else np.nan
        return float((number - 1) / self.rate if np.isnan(time) else time)

    @property
    def flags(self) -> int:
        """Those of any frame that it owns."""
        return int(np.bitwise_or.reduce(self.owned[:, 2].astype(int)))


def pack(parses: Sequence[Parsed]) -> dict[str, Array]:
    """Parses as named arrays. Their surprises are left out, as read-outs may change."""
    table = joined([parsed.objects for parsed in parses])
    arrays = {COLUMN + name: column for name, column in table.columns.items()}
    arrays["counts"] = np.array([(len(parsed.objects), len(parsed.owned)) for parsed in parses])
    arrays["owned"] = np.concatenate([parsed.owned for parsed in parses])
    for name in ("numbers", "times", "levels", "strays"):
        if getattr(parses[0], name) is not None:
            arrays[name] = np.stack([getattr(parsed, name) for parsed in parses])
    if views := [parsed.view.packed() for parsed in parses if parsed.view]:
        arrays["views"] = np.stack(views)
    if reported := [parsed.extents for parsed in parses if parsed.extents is not None]:
        arrays["extents"] = np.concatenate(reported)
    return arrays


def unpack(arrays: Mapping[str, Array], like: Objects) -> list[Parsed]:
    """The inverse of `pack`. `like` supplies what all tables of a scene share."""
    columns = {name.removeprefix(COLUMN): array for name, array in arrays.items() if name.startswith(COLUMN)}
    table = replace(like, columns=columns)
    edges = np.vstack([(0, 0), arrays["counts"].cumsum(axis=0)]).tolist()
    return [
        Parsed(
            table.where(slice(edges[n][0], edges[n + 1][0])),
            arrays["numbers"][n],
            arrays["times"][n],
            arrays["owned"][edges[n][1] : edges[n + 1][1]],
            View.unpacked(arrays["views"][n]) if "views" in arrays else None,
            arrays["extents"][edges[n][0] : edges[n + 1][0]] if "extents" in arrays else None,
            arrays["levels"][n] if "levels" in arrays else None,
            arrays["strays"][n] if "strays" in arrays else None,
        )
        for n in range(len(edges) - 1)
    ]
