"""`vparse solve`."""

import json
import logging
from dataclasses import asdict
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from vparse.cli import options
from vparse.cli.console import out

log = logging.getLogger("vparse")


class Verify(StrEnum):
    sample = "sample"
    all = "all"
    none = "none"


def solve(
    path: Annotated[Path, typer.Argument(metavar="PROBLEM.npz", help="A problem file.", show_default=False)],
    tol: Annotated[float, typer.Option(help="The gap to reach, relative to the energy.")] = 1e-6,
    output: Annotated[
        Path | None, typer.Option("-o", "--output", metavar="ANSWER.npz", help="Write z and choice here.")
    ] = None,
    backend: options.Backend = "auto",
    solver: Annotated[
        str | None, typer.Option(help="The one solver that CVXPY may use, such as CLARABEL or SCS.")
    ] = None,
    verify: Annotated[Verify, typer.Option(help="How much to solve with CVXPY too.")] = Verify.sample,
    prove: Annotated[bool, typer.Option("--prove", help="Search for the best parse, and prove it.")] = False,
    within: Annotated[
        float | None, typer.Option(metavar="NATS", help="Prove it this closely; 1 by default.")
    ] = None,
    seconds: Annotated[
        float | None,
        typer.Option(metavar="S", help="Stop after so long, with the bound reached; 10 by default."),
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Solve one window's relaxation, and round it to a parse. --within and --seconds imply --prove."""
    from vparse.errors import InputError
    from vparse.files import write_arrays
    from vparse.solve import Problem, spot_check
    from vparse.solve.integral.proof.search import SECONDS, WITHIN, require_limits

    prove = prove or within is not None or seconds is not None
    within, seconds = WITHIN if within is None else within, SECONDS if seconds is None else seconds
    require_limits(within, seconds)
    problem = Problem.load(path)
    if output and output.exists() and output.samefile(path):
        raise InputError(f"the answer would overwrite the problem {path}; give -o another name")
    solution = problem.solve(backend, tol, verify == Verify.all, solver)
    check = spot_check(solution) if verify == Verify.sample else solution.check
    if check:
        whole = (check.hypotheses, check.pixels) == (len(problem.cost), len(problem.foreground))
        log.info("verified %s: %s", "the whole problem" if whole else "a sample", check)
    parse = solution.prove(within, seconds) if prove else solution.round()
    if prove and parse.distance > within:
        log.warning(
            "%g s proved the parse within %.4g nats, not %g; raise --seconds", seconds, parse.distance, within
        )
    if output:
        write_arrays(output, {"z": solution.z, "choice": parse.choice})

    on = int((parse.choice >= 0).sum())
    if as_json:
        facts = {name: getattr(solution, name) for name in ("backend", "solver", "energy", "gap", "bound")}
        rounded = {
            "parse_energy": parse.energy,
            "parse_bound": parse.bound,
            "parse_distance": parse.distance,
            "on": on,
        }
        print(json.dumps(facts | rounded | {"verified": asdict(check) if check else None}))
    else:
        out.print(f"backend  {solution.backend} ({solution.solver})")
        out.print(f"energy   {solution.energy:.10g}")
        out.print(f"gap      {solution.gap:.3g}")
        bound = f"the proved bound {parse.bound:.10g}" if prove else "the bound"
        out.print(f"parse    {parse.energy:.10g}, {parse.distance:.4g} above {bound}")
        out.print(f"on       {on} of {len(parse.choice)} hypotheses")
