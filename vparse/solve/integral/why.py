"""Why a hypothesis is on or off."""

from dataclasses import dataclass

import numpy as np

from vparse.drawing.tables import aligned, html_facts
from vparse.errors import SolverError
from vparse.solve.integral import exact
from vparse.solve.integral.parse import Assignment, index_of, names_of, scored
from vparse.solve.integral.rounding import round_off
from vparse.solve.problem.objective import Objective, up_to_date
from vparse.types import Array

_MAX_ENUMERATION_WORK = 2**22  # parses × pixels, up to which enumeration replaces local search


@dataclass(frozen=True, repr=False)
class Why:
    """The best parses found with one hypothesis forced on and forced off, compared.

    `Parse.why` returns it, and it prints as a table. Energies are in nats. Hypotheses go by their names, or
    by their indices if the problem has no names.

    Attributes
    ----------
    hypothesis : int or str
        The one that was asked about.
    on : bool
        Its state in the parse.
    prototype : int
        Its prototype or, if it is off, the one that it would take; -1 if it cannot be on.
    energy_on, energy_off : float
        Of the best parse found each way; infinite if none that meets the constraints was found.
    terms : dict of str to float
        Each term's energy with it on, less that with it off; empty if either is infinite.
    explained_away_by : dict
        The hypotheses that cover its foreground when it is off, with the energy that each takes from it.
    displaces : tuple
        The hypotheses that are on without it, and off with it.
    improvement : float
        How far the better of the two lies below the parse itself; 0 if the search found no better one.
    """

    hypothesis: int | str
    on: bool
    prototype: int
    energy_on: float
    energy_off: float
    terms: dict[str, float]
    explained_away_by: dict[int | str, float]
    displaces: tuple[int | str, ...]
    improvement: float = 0.0

    def _rows(self) -> dict[str, str]:
        rivals = ", ".join(f"{name} ({energy:.4g})" for name, energy in self.explained_away_by.items())
        better = "on" if self.energy_on < self.energy_off else "off"
        lower = f"forced {better}, the energy is {self.improvement:.4g} lower than the parse's own"
        return {
            "energy, forced on": f"{self.energy_on:.8g}",
            "energy, forced off": f"{self.energy_off:.8g}",
            "on minus off": f"{self.energy_on - self.energy_off:+.4g}",
            **{f"  {name}": f"{share:+.4g}" for name, share in self.terms.items()},
            "explained away by": rivals or "nothing",
            "on, it displaces": ", ".join(map(str, self.displaces)) or "nothing",
            **({"a better parse": lower} if self.improvement else {}),
        }

    def _title(self) -> str:
        state = f"on, as prototype {self.prototype}" if self.on else "off"
        return f"hypothesis {self.hypothesis} is {state}"

    def __repr__(self) -> str:
        return f"{self._title()}\n{aligned(list(self._rows().items()), indent=2)}"

    def _repr_html_(self) -> str:
        return html_facts(self._title(), self._rows())


@up_to_date
def explain(problem: Objective, choice: Array, hypothesis: int | str) -> Why:
    """Force a hypothesis each way, and choose the rest again."""
    parse, h = scored(problem, choice), index_of(problem, hypothesis)
    names = names_of(problem)
    on, off = _forced(parse, h, True), _forced(parse, h, False)
    prototype = int(parse.choice[h] if parse.choice[h] >= 0 or on is None else on.choice[h])
    displaced: tuple[int | str, ...] = ()
    terms, rivals = {}, {}
    if on and off:
        without = off.terms
        terms = {name: share - without[name] for name, share in on.terms.items()}
        displaced = tuple(names[other] for other in np.flatnonzero((off.choice >= 0) & (on.choice < 0)))
    if off:
        rivals = {names[other]: saved for other, saved in _rivals(off, h, max(prototype, 0)).items()}
    energies = on.energy if on else np.inf, off.energy if off else np.inf
    lower = parse.energy - min(energies)
    improvement = lower if lower > 1e-9 * max(1.0, abs(min(energies))) else 0.0
    is_on = bool(parse.choice[h] >= 0)
    return Why(names[h], is_on, prototype, *energies, terms, rivals, displaced, improvement)


def _forced(parse: Assignment, h: int, on: bool) -> Assignment | None:
    problem, prototypes = parse.problem, parse.problem.cost.shape[1]
    allowed = problem.options.copy()
    allowed[h] &= (np.arange(prototypes + 1) < prototypes) == on
    if not allowed[h].any():
        return None
    current = parse if (parse.choice[h] >= 0) == on and parse.energy < np.inf else None
    small = exact.refusal(problem, work=_MAX_ENUMERATION_WORK) is None
    try:
        choice = exact.best_choice(problem, allowed) if small else round_off(problem, parse.z, allowed)
    except SolverError:
        return current
    forced = scored(problem, choice)
    return current if current and current.energy < forced.energy else forced


def _rivals(parse: Assignment, h: int, prototype: int) -> dict[int, float]:
    """The energy that h would save alone but not in this parse, shared out by who covers each pixel."""
    problem, (start, pixels, values) = parse.problem, parse.problem.columns
    rows, cover = pixels[start[h] : start[h + 1]], values[prototype, start[h] : start[h + 1]]
    active = np.flatnonzero(parse.choice >= 0)
    covers = problem.cover[rows][:, active * len(values) + parse.choice[active]].toarray().astype(float)
    floor, total = problem.pixels.floor[rows], covers.sum(axis=1)
    alone, now = (
        problem.nonlinear(x, rows) - problem.nonlinear(x + cover, rows) for x in (floor, floor + total)
    )
    saved = (problem.pixels.on[rows] * (alone - now) / np.maximum(total, 1e-300)) @ covers
    return {int(active[i]): float(saved[i]) for i in np.argsort(-saved) if saved[i] > 0.01 * saved.sum() > 0}
