"""What a network's certainties leave possible."""

from collections.abc import Mapping

import numpy as np

from vparse.networks.toml_file import EntryError
from vparse.types import Array


def possible_states(
    priors: Mapping[str, float],
    strengths: Mapping[str, Mapping[str, float]],
    seen: Mapping[str, bool | None],
    leaks: Mapping[str, float],
) -> Array:
    """(H, 2): whether each cause can be on, and off. Observations that cannot be raise `EntryError`.

    More causes only light more, so they can be if they can with all possible causes on.
    """

    def impossible(name: str, reason: str) -> EntryError:
        state = "on" if seen[name] else "off"
        message = f"{name!r} is seen {state}, which is impossible: {reason}"
        return EntryError(f"{message}; change that, or leave it unobserved", "observed", name)

    states = {name: state for name, state in seen.items() if state is not None}
    why_on = {name: "it has the prior 1" for name, prior in priors.items() if prior == 1}
    why_off = {name: "it has the prior 0" for name, prior in priors.items() if prior == 0}
    for name in (name for name in priors if name in states):
        own, other = (why_on, why_off) if states[name] else (why_off, why_on)
        if name in other:
            raise impossible(name, other[name])
        own[name] = f"it is seen {'on' if states[name] else 'off'}"
    for effect in (effect for effect in strengths if not states.get(effect, True)):
        if leaks.get(effect) == 1:
            raise impossible(effect, "its leak is 1")
        for name in (name for name, strength in strengths[effect].items() if strength == 1):
            if name in why_on:
                raise impossible(effect, f"{name!r} never fails to light it, and is on, as {why_on[name]}")
            why_off.setdefault(name, f"it would light {effect!r}")
    for effect in (effect for effect in strengths if states.get(effect) and leaks.get(effect) == 0):
        causes = [name for name, strength in strengths[effect].items() if strength]
        if all(name in why_off for name in causes):
            reasons = "; ".join(f"{name!r} is off, as {why_off[name]}" for name in causes[:3])
            raise impossible(effect, f"its leak is 0, and no cause can light it ({reasons or 'it has none'})")
    return np.array([(name not in why_off, name not in why_on) for name in priors], bool).reshape(-1, 2)
