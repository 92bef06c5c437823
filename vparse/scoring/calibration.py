"""From the terms' surprises, each in its own unit, to shares of one score."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from vparse.errors import ModelError
from vparse.evidence.objects import Objects
from vparse.graph.blame import blame, per_row
from vparse.graph.kinds import Readout, TrackReadout
from vparse.graph.model import Model
from vparse.graph.term import Term
from vparse.scoring.accepted import Accepted
from vparse.scoring.parsed import Parsed
from vparse.types import Array

RARE = 0.02  # the share of normal objects, the most surprising ones, whose mean calibrated surprise is 1
SOFTNESS = 0.25  # how gradually a calibrated surprise leaves 0; it keeps ordinary objects in order
LARGEST = 1e6  # of a calibrated surprise, so that its powers stay finite
EMPTY_VIEW_PACE = 1.0  # heights a frame: so high that no object is too fast, and no score lingers


def sources(model: Model) -> list[Term]:
    """The terms that have a share in the score."""
    readouts = [term for term in model.terms.values() if isinstance(term, Readout) and term.weight]
    found = {term.name: term for readout in readouts for term in readout.sources(model.objective)}
    found |= {term.name: term for term in model.terms.values() if isinstance(term, TrackReadout)}
    return [term for term in found.values() if term.weight * term.emphasis]


def require_sources(model: Model) -> None:
    if not sources(model):
        raise ModelError(
            f"model {model.name!r} scores nothing; give it a read-out: h.readout('a', Unexplained(o, m))"
        )


def surprises(terms: Sequence[Term], objects: Objects) -> dict[str, Array]:
    """What each term makes of the objects of one window. Track read-outs come later."""
    found = {}
    for term in terms:
        if isinstance(term, TrackReadout):
            continue
        if not len(objects):
            found[term.name] = np.zeros(0)
        elif isinstance(term, Readout):
            with blame(what := f"term {term.name!r}"):
                found[term.name] = per_row(what, term.score(objects), len(objects)).astype(float)
        else:
            found[term.name] = objects.surprise(term.name).astype(float)
    return found


def scored(terms: Sequence[Term], parsed: Parsed) -> Parsed:
    """The window, with its `surprises`."""
    return replace(parsed, surprises=surprises(terms, parsed.objects))


def scale_of(normal: Array) -> tuple[float, float]:
    """The usual surprise of held-out normal objects, and how much more the rare ones have.

    Their mean, and not a quantile: a term that made much of even one normal object should count for less.
    """
    ranked = np.sort(normal)
    usual, rare = float(np.median(ranked)), float(ranked[-math.ceil(RARE * len(ranked)) :].mean())
    # A term that is constant on normal footage has no scale but its own unit.
    return usual, rare - usual if rare - usual > 1e-6 * max(abs(usual), 1e-6) else 1.0


@dataclass(frozen=True, eq=False)
class Calibration:
    """score = ‖factor · softplus((surprise − usual) / spread)‖, a norm over the terms."""

    scales: Mapping[str, tuple[float, float]]  # by term: usual, spread
    factors: Mapping[str, float]
    power: float
    pace: float  # of a brisk training object, in heights a frame
    clutter: Array | None = None  # (rows, columns): its mean level in training; None before format 3
    accepted: Accepted | None = None

    @property
    def usual(self) -> Array:
        """(terms,): the usual surprises."""
        return np.array([usual for usual, _ in self.scales.values()])

    def excused(self, window: Parsed) -> Parsed:
        """A window that has been followed, without the surprises that `update` has called normal."""
        return self.accepted.excuse(window, self.usual) if self.accepted else window

    def scores(self, window: Parsed) -> Array:
        """(N,): those of a window's objects, which have been followed."""
        return self.shares(window.pooled).sum(axis=1) * window.confidence

    def shares(self, surprises: Array) -> Array:
        """(N, terms), from surprises of that shape; a row adds up to the object's score."""
        usual, spread = np.transpose(list(self.scales.values()))
        soft = SOFTNESS * np.logaddexp(0, np.clip((surprises - usual) / spread, -20, LARGEST) / SOFTNESS)
        powers = (soft * [self.factors[name] for name in self.scales]) ** self.power
        return powers * np.maximum(powers.sum(axis=1, keepdims=True), 1e-300) ** (1 / self.power - 1)
