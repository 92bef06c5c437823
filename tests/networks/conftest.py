import itertools
import math

import pytest


@pytest.fixture(scope="session")
def joint():
    """P(causes, observations) of each possible parse, from the definition of a noisy-OR."""

    def table(priors, strengths, seen, leaks):
        found = {}
        for states in itertools.product((False, True), repeat=len(priors)):
            on = dict(zip(priors, states, strict=True))
            chance = math.prod(prior if on[name] else 1 - prior for name, prior in priors.items())
            chance *= all(seen.get(name) in (None, on[name]) for name in priors)
            for effect, causes in strengths.items():
                dark = (1 - leaks[effect]) * math.prod(1 - own for name, own in causes.items() if on[name])
                chance *= {None: 1, False: dark, True: 1 - dark}[seen.get(effect)]
            found |= {states: chance} if chance else {}
        return found

    return table
