"""Timing proofs, and what the timings come to. Times are processor seconds."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import geometric_mean, median

from vparse.bench.solver.highs import prove_by_highs
from vparse.bench.solver.runs import timed
from vparse.solve import Problem

PROVERS = ("prove", "highs")


@dataclass(frozen=True)
class Proof:
    """One prover on one problem."""

    problem: str
    prover: str
    seconds: float
    energy: float
    bound: float
    proved: bool  # as closely as was asked


def run_proof(name: str, problem: Problem, prover: str, within: float, seconds: float) -> Proof | None:
    """Time a prover; None if it cannot take the problem's terms."""

    def work() -> tuple[float, float]:
        if prover == "highs":
            return prove_by_highs(problem, within, seconds)
        parse = problem.prove(within, seconds)
        return parse.energy, parse.bound

    if prover == "highs" and not problem.plain:
        return None
    spent, (energy, bound) = timed(work, 1)
    return Proof(name, prover, spent, float(energy), float(bound), bool(energy - bound <= within))


def speedup(proofs: Sequence[Proof]) -> float | None:
    """HiGHS's time over ours: the geometric mean over the problems that `prove` finished."""
    ours = {each.problem: each.seconds for each in proofs if each.prover == "prove" and each.proved}
    ratios = [
        each.seconds / ours[each.problem]
        for each in proofs
        if each.prover == "highs" and each.seconds and ours.get(each.problem)
    ]
    return geometric_mean(ratios) if ratios else None


def summary(proofs: Sequence[Proof], within: float) -> list[str]:
    """A sentence for each prover, and one that compares them."""
    lines = []
    for prover in PROVERS:
        if own := [each for each in proofs if each.prover == prover]:
            times = [each.seconds for each in own]
            lines.append(
                f"{prover}: {sum(each.proved for each in own)} of {len(own)} proved within {within:g} nats, "
                f"median {median(times):.3g} s, longest {max(times):.3g} s"
            )
    if ratio := speedup(proofs):
        cut = any(each.prover == "highs" and not each.proved for each in proofs)
        factor = f"at least {ratio:,.1f}" if cut else f"{ratio:,.1f}"
        lines.append(f"prove is {factor} times faster than highs (geometric mean)")
    return lines
