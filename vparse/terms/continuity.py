"""P(n | o): explaining away in time. The objects of neighbouring windows ask to be continued."""

import numpy as np

from vparse.model.kinds import Transition
from vparse.settings import setting
from vparse.types import Array
from vparse.vision.frames import deviation
from vparse.vision.geometry import room
from vparse.vision.objects import Objects
from vparse.vision.table import Hypotheses
from vparse.vision.window import Nearby, Window

MIN_BIRTHS, MAX_BIRTHS = 0.02, 0.5  # of the learned share of objects that continue no other
MATCH_HEIGHTS = 0.4  # within which an object, moved by its velocity, is taken to be another for learning
MIN_SPREAD = 0.01  # keeps a difference that training never showed from forbidding everything
REACH_HEIGHTS = 0.7  # beyond which a hypothesis continues no object
MAX_STRENGTH = 0.95  # that of a perfect continuation
EDGE_DISCOUNT = 0.7  # factor on the cost of a tube that the frame's edge cuts, as objects enter there


class Continuity(Transition):
    """A cost, in nats, that favours hypotheses which continue the objects of neighbouring windows.

    Each window is first parsed alone. The objects of the two windows before and the one after are then
    evidence: each is a row of a leaky noisy-OR, with the learned rate of births as its leak. That pays for
    one continuation of an object and hardly for a second. Each hypothesis costs a part of what all its
    neighbours could earn, so one that continues none is dearer than without this term. Under a likelihood
    that is no noisy-OR, it is left out.

    Parents: the switch is required. The default model gives it `o` and the location `l`.
    """

    formula = "Σ_n Φ(1, −Σ z[h, k] · log(1 − strength_hn) − log(1 − births)) + Σ z[h, k] · birth"
    reason = "comes from nowhere"

    evidence: float = setting(4.0, "factor on the row of each neighbouring object", low=0, high=1000)
    birth: float = setting(0.3, "share of what all its rows could earn that a hypothesis costs", 0, 1)
    tolerance: float = setting(2.0, "factor on the learned spreads", low=0.1)

    def differences(self, here: Hypotheses, there: Nearby) -> Array:
        """Say how hypotheses differ from the neighbouring objects that they might continue.

        A subclass may add columns, in any unit, since each one's spread is learned.

        Parameters
        ----------
        here : Hypotheses
            The hypothesis of each of P pairs. It has the columns of a `Window`.
        there : Nearby
            The neighbouring object of each pair. It has those columns too, and `lag`: the frames from this
            window to its own.

        Returns
        -------
        (P, D) ndarray
            Finite differences. By default, they are those of place, velocity, height and colours.
        """
        height = np.sqrt(here.height * there.height)[:, None]
        lag = there.lag[:, None]
        frames = here.tubes.shape[1]
        moved = np.column_stack([there.x - here.x, there.y - here.y])
        place = (moved - lag * (here.velocity + there.velocity) / 2) / height / np.sqrt(np.abs(lag) / frames)
        turn = frames * (there.velocity - here.velocity) / height
        growth = np.log(there.height / here.height)
        return np.column_stack([place, turn, growth, (there.colours - here.colours) / 255])

    def learn(self, objects: Objects) -> dict[str, Array]:
        misses, count = [], 0
        for window, choice in objects.parses:
            if (nearby := window.nearby) and (choice >= 0).any():
                here = window.where(choice >= 0)
                apart = _apart(here, nearby)
                rows = np.flatnonzero(apart.min(axis=0) < MATCH_HEIGHTS)
                misses.append(self.differences(here.where(apart.argmin(axis=0)[rows]), nearby.where(rows)))
            count += len(nearby or ())
        if not (matched := sum(map(len, misses))):
            return {"spreads": np.ones(1), "births": np.array(MAX_BIRTHS)}
        spreads = np.hypot([deviation(column) for column in np.vstack(misses).T], MIN_SPREAD)
        return {"spreads": spreads, "births": np.clip(1 - matched / count, MIN_BIRTHS, MAX_BIRTHS)}

    def cost(self, window: Window) -> Array:
        windows = 0 if window.nearby is None else window.nearby.windows
        cut = (room(window.boxes, window.size) < 0).any(axis=1)
        earned = -windows * self.evidence * np.log(self.learned["births"])
        return np.where(cut, EDGE_DISCOUNT, 1) * self.birth * earned

    def surprise(self, window: Window, choice: Array) -> Array:
        """The chance that it continues no neighbouring object."""
        on = window.where(choice >= 0)
        return np.prod(1 - self.strengths(on, window.nearby), axis=0) if window.nearby else np.ones(len(on))

    def rows(self, window: Window, nearby: Nearby) -> tuple[Array, float, float]:
        return self.strengths(window, nearby), float(self.learned["births"]), self.evidence

    def strengths(self, table: Hypotheses, nearby: Nearby) -> Array:
        """(N, H): the chance that each hypothesis, if it is on, explains each neighbouring object."""
        h, n = np.nonzero(_apart(table, nearby) < REACH_HEIGHTS)
        spreads = self.tolerance * self.learned["spreads"]
        misses = self.differences(table.where(h), nearby.where(n)) / spreads
        strengths = np.zeros((len(nearby), len(table)))
        # Student's tails: someone who passes in front changes one colour utterly.
        strengths[n, h] = MAX_STRENGTH / np.prod(1 + np.square(misses) / 2, axis=1)
        return strengths


def _apart(here: Hypotheses, there: Nearby) -> Array:
    """(H, N): the heights by which they miss each other, when both move to the moment between them."""
    half = there.lag / 2
    across = here.x[:, None] + here.velocity[:, :1] * half - (there.x - there.velocity[:, 0] * half)
    down = here.y[:, None] + here.velocity[:, 1:] * half - (there.y - there.velocity[:, 1] * half)
    return np.sqrt((across * across + down * down) / (here.height[:, None] * there.height))
