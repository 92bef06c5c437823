"""A track read-out: does the detector call it something that this camera seldom sees?"""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from vparse.model.kinds import TrackReadout
from vparse.types import Array
from vparse.vision.frames import MIN_SIGHTINGS
from vparse.vision.objects import Track
from vparse.vision.table import LABEL, decoded, encoded


class RareClass(TrackReadout):
    """A track read-out for a detector's label that this camera seldom sees.

    It measures −log of the share of normal tracks that had the label, in nats, averaged over the track's
    latest windows. Without a detector's labels it is 0.

    Parents: none are required. The default model gives it the switch `o`.
    """

    formula = "−log P(a normal track has this label)"
    reason = "is of a class that is rare here"

    unit = 1.0

    def learn(self, tracks: Sequence[Track]) -> dict[str, Array]:
        labelled = [Counter(filter(None, track.labels)) for track in tracks if LABEL in track.columns]
        shares: Counter[str] = Counter()
        for votes in labelled:
            shares.update({label: min(count / MIN_SIGHTINGS, 1) for label, count in votes.items()})  # type: ignore[arg-type]
        return {"labels": encoded([*shares]), "tracks": np.array([*shares.values()], float)}

    def score(self, tracks: Sequence[Track]) -> list[float]:
        if not len(counts := self.learned["tracks"]):
            return [0.0] * len(tracks)
        seen, total = dict(zip(decoded(self.learned["labels"]), counts, strict=True)), counts.sum()

        def surprise(label: str) -> float:
            return float(np.log((total + 1) / (seen.get(label, 0) + 1))) if label else 0.0

        # The latest windows vote, and one that lacks the label is a vote against it.
        return [sum(map(surprise, track.labels[-MIN_SIGHTINGS:])) / MIN_SIGHTINGS for track in tracks]
