"""A `Parse`, and why each of its hypotheses is on or off."""

import difflib
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Integral
from typing import TYPE_CHECKING

import numpy as np

from vparse.drawing.tables import aligned, html_facts
from vparse.errors import InputError, SolverError
from vparse.solve.integral import exact
from vparse.solve.integral.rounding import round_off
from vparse.solve.problem.choices import in_words, joint_state, states_in
from vparse.solve.problem.energy import corner
from vparse.solve.problem.objective import energy_of, up_to_date
from vparse.types import Array

if TYPE_CHECKING:
    from vparse.solve.backends import Claim
    from vparse.solve.public import Problem

_MAX_ENUMERATION_WORK = 2**22  # parses × pixels, up to which enumeration replaces local search


@dataclass(frozen=True, eq=False, repr=False)
class Parse:
    """Which hypotheses are on, and with which prototypes.

    `Solution.round`, `Problem.prove` and `Problem.best` return it. `parse[name]` gives each hypothesis's
    state (H,) in the model's choice of that name, or -1 where it is off.

    Attributes
    ----------
    problem : Problem
        What was parsed.
    choice : ndarray of int, shape (H,)
        Each hypothesis's column of z, or -1 where it is off. With one choice, that is its prototype.
    energy : float
        J at this parse, in nats.
    bound : float
        No parse has a lower energy, by the relaxation or by a proof. From `Problem.best`, it bounds the parse
        that truly has this one's rank.
    claim : tuple or None
        The relaxed answer, where a run keeps it in order to verify it later.
    """

    problem: "Problem"
    choice: Array
    energy: float
    bound: float
    claim: "Claim | None" = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if not self.bound <= self.energy + 1e-6 * max(1.0, abs(self.energy)) < np.inf:
            raise SolverError(
                f"a parse has the energy {self.energy:.10g} and the bound {self.bound:.10g}, so one of them "
                "is wrong; make the steepest term less steep"
            )
        if not self.problem.plain:
            _ = self.terms  # cached now, before a term can change

    def __getitem__(self, name: str) -> Array:
        return joint_state(self.problem.choices, [name], self.choice)

    @property
    def distance(self) -> float:
        """The energy above the bound, in nats: the most that a better parse could gain."""
        return max(0.0, self.energy - self.bound)

    @property
    def z(self) -> Array:
        """The choice as an (H, K) array of 0 and 1."""
        return corner(self.choice, self.problem.cost.shape[1])

    @cached_property
    def terms(self) -> dict[str, float]:
        """The energy by term, in nats. The problem's constant is part of the likelihood's."""
        problem, z = self.problem, self.z
        shares = {name: float((part * z).sum()) for name, part in problem.parts.items()}
        for name, penalty in problem.expressions.penalties(z).items() if problem.extras else ():
            shares[name] = shares.get(name, 0.0) + penalty
        if problem.rows:
            x, pixels = problem.exposure(z), problem.pixels
            for name, rows in problem.rows.items():
                energy = pixels.on[rows] @ problem.nonlinear(x[rows], rows) + pixels.off[rows] @ x[rows]
                shares[name] = shares.get(name, 0.0) + float(energy)
        rest = self.energy - sum(shares.values())
        shares[problem.likelihood] = shares.pop(problem.likelihood, 0.0) + rest
        return shares

    def why(self, hypothesis: int | str) -> "Why":
        """Explain why a hypothesis is on or off, by forcing it each way and choosing the rest again.

        That is exact for a tiny problem, and a local search otherwise. All energies are those of the problem
        as it is now.

        Parameters
        ----------
        hypothesis : int or str
            Its index or its name.

        Returns
        -------
        Why
            It prints as a table.

        Raises
        ------
        InputError
            If there is no such hypothesis.

        Examples
        --------
        >>> import vparse
        >>> cover, names = [[4, 0, 4], [0, 4, 4]], ["left", "right", "both"]
        >>> problem = vparse.Problem([[2], [2], [3]], cover, [1, 1], leak=0.01, names=names)
        >>> why = problem.solve().round().why("left")
        >>> why.on, list(why.explained_away_by), why.displaces
        (False, ['both'], ('both',))
        >>> round(why.energy_on - why.energy_off, 2)
        1.0
        """
        return _explain(self.problem, self.choice, index_of(self.problem, hypothesis))

    def __repr__(self) -> str:
        on = f"{np.count_nonzero(self.choice >= 0)} of {len(self.choice)} hypotheses on"
        return f"<Parse: {on}, energy {self.energy:.8g}, {self.distance:.3g} above the bound>"

    def _repr_html_(self) -> str:
        chosen, choices = zip(names_of(self.problem), self.choice, strict=True), self.problem.choices
        on = ", ".join(f"{name} ({in_words(states_in(choices, k), k)})" for name, k in chosen if k >= 0)
        rows = {"on": on or "none", "energy": self.energy, "above the bound": self.distance}
        return html_facts("Parse", rows | {f"term {name}": share for name, share in self.terms.items()})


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
    states : dict of str to int
        `prototype`, which is a column of z, as the state of each of the model's choices.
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
    states: dict[str, int] = field(default_factory=dict)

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
        state = f"on, as {in_words(self.states, self.prototype)}" if self.on else "off"
        return f"hypothesis {self.hypothesis} is {state}"

    def __repr__(self) -> str:
        return f"{self._title()}\n{aligned(list(self._rows().items()), indent=2)}"

    def _repr_html_(self) -> str:
        return html_facts(self._title(), self._rows())


def names_of(problem: "Problem") -> tuple[int | str, ...]:
    """What each hypothesis is called: its name, or its index where there are no names."""
    return problem.names or tuple(range(len(problem.cost)))


def index_of(problem: "Problem", hypothesis: int | str) -> int:
    """The index of a hypothesis that is given either way."""
    if isinstance(hypothesis, Integral) and 0 <= int(hypothesis) < len(problem.cost):
        return int(hypothesis)
    if problem.names and hypothesis in problem.names:
        return problem.names.index(hypothesis)
    close = difflib.get_close_matches(str(hypothesis), problem.names or (), 1)
    remedy = f"did you mean {close[0]!r}?" if close else f"give a name, or an index below {len(problem.cost)}"
    raise InputError(f"there is no hypothesis {hypothesis!r}; {remedy}")


@up_to_date
def _explain(problem: "Problem", choice: Array, h: int) -> Why:
    """Force hypothesis h each way, and choose the rest again."""
    on, off, names = _forced(problem, choice, h, True), _forced(problem, choice, h, False), names_of(problem)
    prototype = int(choice[h] if choice[h] >= 0 or on is None else on.choice[h])
    terms = {name: share - off.terms[name] for name, share in on.terms.items()} if on and off else {}
    displaced = np.flatnonzero((off.choice >= 0) & (on.choice < 0)) if on and off else ()
    rivals = _rivals(off, h, max(prototype, 0)) if off else {}
    energies = on.energy if on else np.inf, off.energy if off else np.inf
    lower = energy_of(problem, choice) - min(energies)
    improvement = lower if lower > 1e-9 * max(1.0, abs(min(energies))) else 0.0
    others = {names[other]: saved for other, saved in rivals.items()}, tuple(names[n] for n in displaced)
    states = states_in(problem.choices, prototype)
    return Why(names[h], bool(choice[h] >= 0), prototype, *energies, terms, *others, improvement, states)


def _forced(problem: "Problem", choice: Array, h: int, on: bool) -> Parse | None:
    """The best parse found with h on, or off; the given choice counts too. None if none is possible."""
    allowed, prototypes = problem.options.copy(), problem.cost.shape[1]
    allowed[h] &= (np.arange(prototypes + 1) < prototypes) == on
    if not allowed[h].any():
        return None
    choices = [choice] if (choice[h] >= 0) == on else []
    with suppress(SolverError):
        if exact.refusal(problem, work=_MAX_ENUMERATION_WORK):
            choices.insert(0, round_off(problem, corner(choice, prototypes), allowed))
        else:
            choices.insert(0, exact.best_choice(problem, allowed))
    energies = [energy_of(problem, candidate) for candidate in choices]
    lowest = min(energies, default=np.inf)
    return Parse(problem, choices[energies.index(lowest)], lowest, -np.inf) if lowest < np.inf else None


def _rivals(parse: Parse, h: int, prototype: int) -> dict[int, float]:
    """The energy that h would save alone but not in this parse, shared out by who covers each pixel."""
    problem, (start, pixels, values) = parse.problem, parse.problem.columns
    rows, cover = pixels[start[h] : start[h + 1]], values[prototype, start[h] : start[h + 1]]
    active = np.flatnonzero(parse.choice >= 0)
    covers = problem.cover[rows][:, active * len(values) + parse.choice[active]].toarray().astype(float)
    floor, total = problem.pixels.floor[rows], covers.sum(axis=1)
    without = np.array([floor, floor + total])  # x where h would be alone, and as the parse has it
    alone, now = problem.nonlinear(without, rows) - problem.nonlinear(without + cover, rows)
    saved = (problem.pixels.on[rows] * (alone - now) / np.maximum(total, 1e-300)) @ covers
    return {int(active[i]): float(saved[i]) for i in np.argsort(-saved) if saved[i] > 0.01 * saved.sum() > 0}
