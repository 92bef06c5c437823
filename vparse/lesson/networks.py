"""The two small networks, solved for every position of the page's controls."""

from collections.abc import Callable, Iterable, Sequence
from itertools import combinations, product
from typing import Any

import networkx as nx
import numpy as np

from vparse import Evidence, Model, models

TOL = 1e-9  # z is shown to three places, and its error goes as the root of the gap
STATES = {"1": True, "0": False, "?": None}


def alarm() -> dict[str, Any]:
    """The burglar alarm, with numbers at which an earthquake turns the MAP parse as well as the posterior."""

    def house(prior: float = 0.01) -> Evidence:
        strengths = {"burglary": 0.95, "earthquake": 0.3}
        return Evidence(dict.fromkeys(strengths, prior), {"alarm": strengths})

    values = (0.0001, 0.001, 0.003, 0.01, 0.03, 0.1)
    return grid(models.alarm(), house, ("alarm", "earthquake"), values, values)


def overlap() -> dict[str, Any]:
    """Yellow, red and blue."""
    priors, leaks = (0.01, 0.05, 0.1, 0.2, 0.35, 0.5, 0.7), (0.001, 0.01, 0.05, 0.1, 0.2, 0.5)
    return grid(models.overlap(), models.overlap_evidence, ("top", "middle", "bottom"), priors, leaks)


def grid(
    model: Model,
    evidence: Callable[..., Evidence],
    controls: Sequence[str],
    priors: Sequence[float],
    leaks: Sequence[float],
) -> dict[str, Any]:
    """`answers[states][prior][leak]`, where `states` has a character of STATES for each control."""
    usual = evidence()
    leaky = [model.configure({"noisy_or.leak": leak}) for leak in leaks]
    answers = {
        key: [[answer(each, evidence(prior).given(seen)) for each in leaky] for prior in priors]
        for key, seen in observations(controls).items()
    }
    return {
        "names": usual.names,
        "strengths": usual.strengths,
        "controls": controls,
        "priors": priors,
        "leaks": leaks,
        "prior": priors.index(usual.objectness[0]),
        "leak": leaks.index(float(model.terms["noisy_or"].settings["leak"])),
        "answers": answers,
    }


def observations(
    controls: Sequence[str], states: Iterable[str] = STATES
) -> dict[str, dict[str, bool | None]]:
    """Every way to observe `controls`, by its key on the page."""
    keys = map("".join, product(states, repeat=len(controls)))
    return {key: dict(zip(controls, map(STATES.get, key), strict=True)) for key in keys}


def answer(model: Model, evidence: Evidence) -> dict[str, Any]:
    """Each hypothesis's posterior, and its state in the MAP parse."""
    problem = model.compile(evidence)
    return {"posterior": problem.marginals()[:, 0], "parse": problem.solve("exact").z[:, 0].astype(int)}


def separation() -> dict[str, Any]:
    """The unrolled graph of `overlap`, and for each observation and pair, what one tells of the other."""
    model, evidence = models.overlap(), models.overlap_evidence()
    graph = model.unroll(evidence)
    cases = {
        key: {
            f"{first} {second}": dependence(model, graph, evidence.given(seen), first, second)
            for first, second in combinations(evidence.names, 2)
        }
        for key, seen in observations(evidence.pixel_names).items()
    }
    edges = [(parent[1], child[1]) for parent, child in graph.edges if parent[0] == "o"]
    return {"controls": evidence.pixel_names, "edges": edges, "cases": cases}


def dependence(
    model: Model, graph: nx.DiGraph, evidence: Evidence, first: str, second: str
) -> dict[str, Any]:
    """What the graph allows, and P(first) with `second` unobserved, off and on."""
    observed = {("f", pixel) for pixel, state in evidence.seen.items() if state is not None}
    ends, row = (("o", first), ("o", second)), evidence.names.index(first)
    chances = [model.compile(evidence.given({second: s})).marginals()[row, 0] for s in (None, False, True)]
    return {
        "separated": nx.is_d_separator(graph, *ends, observed),
        "shared": [pixel for _, pixel in graph[ends[0]] if graph.has_edge(ends[1], ("f", pixel))],
        "chances": chances,
        "independent": bool(np.isclose(chances[1], chances[2])),
    }
