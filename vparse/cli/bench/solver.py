"""`vparse bench solver`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from vparse.cli import options
from vparse.cli.console import out, progress_bars


def solver(
    problems: Annotated[
        list[Path] | None,
        typer.Argument(help="Problem files, or folders of them. Without any, a made-up crowd."),
    ] = None,
    backend: Annotated[
        list[str] | None,
        typer.Option(
            help="Time only these: fast, plain, exact, cvxpy, baseline, prove, highs, FILE.py:FUNCTION. "
            "Repeatable."
        ),
    ] = None,
    tol: Annotated[float, typer.Option(help="The gap to reach, relative to the energy.")] = 1e-6,
    repeats: Annotated[int, typer.Option(min=1, help="Runs of a quick backend; the median counts.")] = 9,
    within: Annotated[float, typer.Option(metavar="NATS", help="How closely a parse is proved.")] = 1.0,
    seconds: Annotated[float, typer.Option(help="The most that one proof may search.")] = 10.0,
    scaling: Annotated[bool, typer.Option(help="Measure time and memory at ten times the size.")] = True,
    output: Annotated[
        Path | None, typer.Option("-o", "--output", metavar="PLOT.png", help="Plot gap against time here.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Time backends and proofs. The baseline is plain CVXPY with Clarabel; highs is an integer solver."""
    from vparse.bench.solver.comparison import BACKENDS, bench_solver
    from vparse.bench.solver.table import plot_format

    if output:
        plot_format(output)
    with progress_bars() as progress:
        result = bench_solver(
            problems or (), backend or BACKENDS, tol, repeats, scaling, progress, within, seconds
        )
    if as_json:
        print(json.dumps(result.to_dict()))
    else:
        out.print(repr(result))
    if output:
        result.save_plot(output)
