"""What is left of a window once it is parsed, and its form as plain arrays."""

from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, replace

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
    strays: Array | None = None  # (rows, columns): `stray_shares`, if there were pixels
    problem: Problem | None = None  # if it is to be saved
    distance: float | None = None  # nats from the best parse at most, if that was proved
    claim: Claim | None = None  # the relaxed answer behind it, for verification
    nearby: Nearby | None = None  # the evidence from other windows, likewise
    detected: Sequence[WorkingFrame] = ()  # those of its frames on which a pretrained detector ran
    rate: float = USUAL_RATE  # frames a second, for a clip without times

    @property
    def seconds(self) -> float:
        """The time of the middle frame. Where neither clip nor scene has a rate, a second is 25 frames."""
        number = self.numbers[len(self.numbers) // 2]
        time = np.interp(number, *self.owned[:, :2].T) if len(self.owned) else np.nan
        return float((number - 1) / self.rate if np.isnan(time) else time)

    def stored(self, columns: Container[str], strays: bool = True) -> "Parsed":
        """With no more than a scene keeps of a training window, and only some columns."""
        kept = {name: column for name, column in self.objects.columns.items() if name in columns}
        objects, cells = replace(self.objects, columns=kept), self.strays if strays else None
        return Parsed(objects, self.numbers, self.times, self.owned, strays=cells, rate=self.rate)

    @property
    def flags(self) -> int:
        """Those of any frame that it owns."""
        return int(np.bitwise_or.reduce(self.owned[:, 2].astype(int)))


def pack(parses: Sequence[Parsed]) -> dict[str, Array]:
    """Parses as named arrays."""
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


def unpack(arrays: Mapping[str, Array], like: Objects, rate: float = USUAL_RATE) -> list[Parsed]:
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
            rate=rate,
        )
        for n in range(len(edges) - 1)
    ]
