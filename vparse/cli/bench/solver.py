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
        typer.Argument(
            help="Files that detect --save-problems wrote, or folders of them. Without any, a made-up crowd."
        ),
    ] = None,
    backend: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME|FILE.py:FUNCTION",
            help="Time only this: fast, plain, exact, cvxpy, baseline, prove, highs, or your own function. "
            "May be repeated.",
        ),
    ] = None,
    tol: options.Tol = 1e-6,
    repeats: Annotated[
        int,
        typer.Option(
            metavar="N", min=1, help="Take the median of this many runs, or of as many as fit in a second."
        ),
    ] = 9,
    within: Annotated[
        float, typer.Option(metavar="NATS", help="How close to the best prove and highs must prove a parse.")
    ] = 1.0,
    seconds: Annotated[
        float, typer.Option(metavar="S", help="The longest that one proof may search.")
    ] = 10.0,
    scaling: Annotated[
        bool, typer.Option(help="Also measure time and memory on made-up crowds of 150 and 1,500 hypotheses.")
    ] = True,
    output: Annotated[
        Path | None,
        typer.Option(
            "-o", "--output", metavar="PLOT.png", help="Plot the gap against time here, as PNG, SVG or PDF."
        ),
    ] = None,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Time backends and proofs. The baseline is plain CVXPY with Clarabel; highs is an integer solver."""
    from vparse.bench.plots import require_plot
    from vparse.bench.solver.comparison import BACKENDS, bench_solver

    if output:
        require_plot(output, force, problems or ())
    with progress_bars() as progress:
        result = bench_solver(
            problems or (), backend or BACKENDS, tol, repeats, scaling, progress, within, seconds
        )
    out.print(json.dumps(result.to_dict()) if as_json else repr(result))
    if output:
        result.save_plot(output, force=force)
