"""The solver benchmark's figures, as text, as JSON and as a plot."""

import itertools
import math
from dataclasses import asdict, dataclass
from statistics import geometric_mean
from typing import TYPE_CHECKING, Any

from vparse.bench.plots import write_plot
from vparse.bench.solver.proofs import Proof, speedup, summary
from vparse.bench.solver.runs import Run
from vparse.bench.solver.scaling import Size
from vparse.drawing.tables import aligned
from vparse.types import PathLike

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colours, which colour-blind readers can tell apart.
_STYLES = {
    "fast": ("#0072B2", "."),
    "plain": ("#E69F00", ""),
    "cvxpy": ("#009E73", "s"),
    "baseline": ("#D55E00", "X"),
    "exact": ("#CC79A7", "^"),
}
_SPARE = (("#000000", "o"), ("#56B4E9", "D"), ("#777777", "P"))  # for users' backends
_FLOOR = 1e-16  # where a gap of 0 is drawn


@dataclass(frozen=True)
class Rounding:
    """`round` of the fast path's answer."""

    problem: str
    seconds: float
    energy: float
    bound: float


@dataclass(frozen=True, repr=False)
class SolverBench:
    """What `bench_solver` measured, in processor seconds on one thread."""

    tol: float
    runs: tuple[Run, ...]
    roundings: tuple[Rounding, ...]
    sizes: tuple[Size, ...]
    within: float = 1.0  # nats
    proofs: tuple[Proof, ...] = ()

    @property
    def speedups(self) -> dict[str, float]:
        """How many times faster `fast` is than each CVXPY backend: the geometric mean over the problems."""
        fast = {
            run.problem: run.seconds for run in self.runs if run.backend == "fast" and run.gap <= self.tol
        }
        ratios: dict[str, list[float]] = {}
        for run in self.runs:
            if run.backend in ("baseline", "cvxpy") and run.seconds and fast.get(run.problem):
                ratios.setdefault(run.backend, []).append(run.seconds / fast[run.problem])
        return {backend: geometric_mean(each) for backend, each in ratios.items()}

    def to_dict(self) -> dict[str, Any]:
        """Plain values for JSON, without the traces. A failed run's energy and gap are None."""
        runs = [
            {key: None if value == math.inf else value for key, value in vars(run).items() if key != "trace"}
            for run in self.runs
        ]
        lists = {"roundings": list(map(asdict, self.roundings)), "sizes": list(map(asdict, self.sizes))}
        proofs = {"proofs": list(map(asdict, self.proofs)), "proof_speedup": speedup(self.proofs)}
        return {"tol": self.tol, "speedups": self.speedups, "runs": runs} | lists | proofs

    def plot(self, axes: "Axes") -> None:
        """Draw the relative gap against time: a line for each backend on each problem."""
        seen, styles, spare = set(), dict(_STYLES), itertools.cycle(_SPARE)
        for run in self.runs:
            if run.backend not in styles:
                styles[run.backend] = next(spare)
            colour, marker = styles[run.backend]
            label = None if run.backend in seen else run.backend
            seen.add(run.backend)
            axes.plot(*run.trace.clip(_FLOOR).T, color=colour, marker=marker, label=label, lw=1, alpha=0.8)
        axes.axhline(self.tol, color="grey", ls=":", label="tol")
        axes.set(xscale="log", yscale="log", xlabel="seconds", ylabel="gap / max(1, |energy|)")
        axes.legend()

    def save_plot(self, path: PathLike, *, force: bool = False) -> None:
        """Write the plot as a PNG, SVG or PDF. With `force`, it replaces a file that is no picture too."""
        from matplotlib.figure import Figure

        figure = Figure(figsize=(8, 5), layout="constrained")
        self.plot(figure.add_subplot())
        write_plot(path, figure, dpi=120, force=force)

    def __repr__(self) -> str:
        rows = [("problem", "backend", "ms", "energy", "relative gap", "")]
        for name in dict.fromkeys(run.problem for run in self.runs):
            rows += [
                (name, run.backend, _ms(run.seconds), f"{run.energy:.6f}", f"{run.gap:.1e}", run.note)
                for run in self.runs
                if run.problem == name
            ]
            for each in self.roundings:
                if each.problem == name:
                    note = f"{each.energy - each.bound:.4g} above the bound"
                    rows.append((name, "round", _ms(each.seconds), f"{each.energy:.6f}", "", note))
        blocks = [aligned(rows, right=(2, 3, 4))] if self.runs else []
        if speedups := self.speedups:
            lines = (f"fast is {ratio:,.0f} times faster than {name}" for name, ratio in speedups.items())
            blocks.append("\n".join(f"{line} (geometric mean, tol={self.tol:g})" for line in lines))
        if self.proofs:
            blocks += [self._proofs(), "\n".join(summary(self.proofs, self.within))]
        return "\n\n".join([*blocks, self._growth()] if self.sizes else blocks)

    def _proofs(self) -> str:
        rows = [["problem", "prover", "ms", "energy", "nats above the bound", "share", ""]]
        for each in self.proofs:
            distance = each.energy - each.bound
            figures = f"{each.energy:.3f}", f"{distance:.3f}", f"{distance / max(1, abs(each.energy)):.2%}"
            rows.append(
                [each.problem, each.prover, _ms(each.seconds), *figures, "" if each.proved else "cut short"]
            )
        return aligned(rows, right=(2, 3, 4, 5))

    def _growth(self) -> str:
        small, large = (
            (s.hypotheses, s.pixels, s.components, 1e3 * s.seconds, 1e3 * s.round_seconds, s.memory / 1e6)
            for s in self.sizes
        )
        rows = [["one crowd", "hypotheses", "pixels", "components", "solve ms", "round ms", "peak MB"]]
        for name, size in (("small", small), ("large", large)):
            rows.append([name, *(f"{n:,}" for n in size[:3]), *(f"{n:.1f}" for n in size[3:])])
        rows.append(["ratio", *(f"{b / a:.1f}" if a else "" for a, b in zip(small, large, strict=True))])
        return aligned(rows, right=range(1, 7))


def _ms(seconds: float) -> str:
    return f"{1e3 * seconds:,.1f}"
