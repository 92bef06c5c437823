"""The commands for models and problems: `solve`, `show` and `lesson`."""

import inspect
import json
import logging
import math
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from vparse.cli import options
from vparse.cli.options import err, forward, out
from vparse.drawing.tables import aligned

if TYPE_CHECKING:
    from vparse import Parse, Posterior, Problem
    from vparse.model.model import Model
    from vparse.model.settings import Settings

log = logging.getLogger("vparse")


class Verify(StrEnum):
    sample = "sample"
    all = "all"
    none = "none"


def solve(
    path: Annotated[
        Path,
        typer.Argument(
            metavar="PROBLEM.npz|NETWORK",
            help="A problem file, or a .toml, .uai or .bif network.",
            show_default=False,
        ),
    ],
    tol: options.Tol = 1e-6,
    output: Annotated[
        Path | None,
        options.output(
            "ANSWER.npz",
            "Write the arrays z, the relaxed answer, and choice, each hypothesis's prototype or -1.",
        ),
    ] = None,
    backend: options.Backend = "auto",
    solver: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The one solver that CVXPY may use, such as CLARABEL or SCS."),
    ] = None,
    verify: Annotated[
        Verify,
        typer.Option(
            help="What CVXPY solves too, as a check: a piece of the problem, all of it, or nothing."
        ),
    ] = Verify.sample,
    prove: Annotated[bool, typer.Option("--prove", help="Search for the best parse, and prove it.")] = False,
    within: Annotated[
        float | None,
        typer.Option(metavar="NATS", help="Prove the parse this close to the best: 1 by default."),
    ] = None,
    seconds: Annotated[
        float | None,
        typer.Option(
            metavar="S",
            help="Stop a search after this long, with the bound that it has reached: by default 10 for "
            "--prove, and 60 for --best.",
        ),
    ] = None,
    posterior: Annotated[
        bool, typer.Option("--posterior", help="Print each hypothesis's probability, and the log evidence.")
    ] = False,
    best: Annotated[
        int | None, typer.Option(metavar="K", min=1, help="List the K parses of the lowest energy.")
    ] = None,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Solve a problem's relaxation, and round it to a parse. --within and --seconds imply --prove."""
    from vparse.io.arrays import write_arrays
    from vparse.io.writing import require_replaceable
    from vparse.solve import spot_check
    from vparse.solve.integral.proof import SECONDS, WITHIN, require_limits

    limit = {} if seconds is None else {"seconds": seconds}
    prove = prove or within is not None or seconds is not None
    within = WITHIN if within is None else within
    seconds = SECONDS if seconds is None else seconds
    require_limits(within, seconds)
    if output:
        inputs = [path, f"{path}.evid", path.parent / f"{path.stem}.evid", *options.code_files(backend)]
        require_replaceable(output, "answer", inputs=inputs, force=force)
    problem = _problem(path)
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

    inferred = problem.posterior() if posterior else None
    ranked = problem.best(best, **limit) if best else []
    on = int((parse.choice >= 0).sum())
    if as_json:
        facts = {name: getattr(solution, name) for name in ("backend", "solver", "energy", "gap", "bound")}
        if inferred:
            facts |= _posterior_facts(inferred)
        if ranked:
            facts["best"] = [*map(_parse_facts, ranked)]
        facts |= {f"parse_{name}": getattr(parse, name) for name in ("energy", "bound", "distance")}
        facts |= {"on": on, "verified": asdict(check) if check else None}
        out.print(json.dumps(facts))
    else:
        out.print(f"backend  {solution.backend} ({solution.solver})")
        out.print(f"energy   {solution.energy:.10g}")
        out.print(f"gap      {solution.gap:.3g}")
        bound = f"the proved bound {parse.bound:.10g}" if prove else "the bound"
        out.print(f"parse    {parse.energy:.10g}, {parse.distance:.4g} above {bound}")
        out.print(f"on       {on} of {len(parse.choice)} hypotheses")
        for line in _answers(parse, inferred, ranked):
            out.print(line)


def _problem(path: Path) -> "Problem":
    import vparse
    from vparse.networks.evidence import FORMATS

    # A stored problem is a zip archive, and may have any name, even that of a network file.
    if path.suffix.lower() not in FORMATS or zipfile.is_zipfile(path):
        return vparse.Problem.load(path)
    return vparse.models.alarm().compile(vparse.Evidence.load(path))


def _on(parse: "Parse") -> list[int | str]:
    names = parse.problem.names
    return [names[h] if names else h for h, k in enumerate(parse.choice) if k >= 0]


def _parse_facts(parse: "Parse") -> dict[str, object]:
    return {
        "energy": parse.energy,
        "distance": parse.distance,
        "on": _on(parse),
        "choice": parse.choice.tolist(),
    }


def _posterior_facts(posterior: "Posterior") -> dict[str, object]:
    names = posterior.problem.names or range(len(posterior.error))
    numbers = {name: getattr(posterior, name) for name in ("log_evidence", "log_evidence_error")}
    return {
        "posterior": dict(zip(names, posterior, strict=True)),
        "posterior_error": float(posterior.error.max(initial=0)),
        "exact": posterior.exact,
        "converged": posterior.converged,
        **{name: number if math.isfinite(number) else None for name, number in numbers.items()},
    }


def _answers(parse: "Parse", posterior: "Posterior | None", ranked: Sequence["Parse"]) -> Iterator[str]:
    def listed(shown: "Parse") -> str:
        return ", ".join(map(str, _on(shown))) or "none"

    if parse.problem.names:
        yield f"         {listed(parse)}"
    if posterior:
        error = "exact" if posterior.exact else f"± {posterior.log_evidence_error:.2g}"
        yield f"\n{posterior!r}\nlog evidence {posterior.log_evidence:.10g} nats, {error}"
    if ranked:
        yield f"\nThe {len(ranked)} best parses, by energy"
    for rank, rival in enumerate(ranked, 1):
        proved = f" (proved within {rival.distance:.3g})" if rival.distance else ""
        yield f"{rank:>3}  {rival.energy:.10g}{proved}  {listed(rival)}"


def show(
    source: Annotated[
        str,
        typer.Argument(
            metavar="NAME|FILE.py|SCENE",
            help="A shipped model (default, stvp, svp, paper, alarm or overlap), a model file, or a scene.",
        ),
    ],
    output: Annotated[
        Path | None, options.output("graph.svg", "Draw the plate diagram here, as SVG, PNG or PDF.")
    ] = None,
    listing: Annotated[
        bool, typer.Option("--settings", help="List every setting, with its value and meaning.")
    ] = False,
    settings: options.Sets = None,
    force: options.Force = False,
) -> None:
    """Print a model's nodes, terms, objective and steps. Showing a scene runs none of its model's code."""
    from vparse import Scene, models
    from vparse.io.writing import require_replaceable
    from vparse.pipeline.declaring import TYPED_MODELS, VIDEO_MODELS

    if output:
        require_replaceable(output, "picture", inputs=[source], force=force)
    values = options.read_settings(settings)
    if source in VIDEO_MODELS + TYPED_MODELS or source.lower().endswith(".py") or not Path(source).exists():
        model, stages, arguments = _declared(source, values)
        text = repr(model)
    else:
        scene = Scene.load(source).revised(settings=values) if values else Scene.load(source)
        model, stages = scene.model, scene.state.stages
        known = stages.flat() | model.flat_settings()
        arguments = {key: value for key, value in scene.settings.items() if key not in known}
        text = f"{repr(scene)[1:-1]}\n\n{model!r}"
    if source in TYPED_MODELS:
        text += f"\n\n{getattr(models, f'{source}_evidence')()!r}"
    if output:
        from vparse.viz.scene import save_diagram

        save_diagram(model, output, force=force)
        err.print(f"drew {output}")
    out.print(f"{text}\n\n{_settings(model, stages, arguments)}" if listing else text)


def _declared(source: str, values: Mapping[str, str]) -> "tuple[Model, Settings, dict[str, Any]]":
    """The model, its stages, and the arguments of its `model()`. A model file runs only once."""
    from vparse.pipeline.declaring import declare, model_function

    function = partial(model_function(source))
    vars(function)["__name__"] = source  # for errors
    parameters = inspect.signature(function).parameters.values()
    named = [p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    return *declare(function, values), {p.name: values.get(p.name, p.default) for p in named}


def _settings(model: "Model", stages: "Settings", arguments: Mapping[str, Any]) -> str:
    rows = [(key, value, "an argument of model()") for key, value in arguments.items()]
    for name, term in model.parts.items():
        for key, value in term.settings.items():
            meaning = term.setting_limits[key].get("meaning", f"a setting of {type(term).__name__}")
            rows.append((f"{name}.{key}", value, meaning))
    rows += [(key, value, limits["meaning"]) for key, value, limits in stages.listed()]
    return aligned([("setting", "value", "meaning"), *((key, str(value), text) for key, value, text in rows)])


def lesson(
    output: Annotated[Path, options.output("DIR", "The folder to write lesson.html in.")] = Path("lesson"),
    network: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Write the page of your own noisy-OR network: a TOML, UAI or BIF file."
        ),
    ] = None,
    force: options.Force = False,
) -> None:
    """Write an interactive page that teaches explaining away, and print its path."""
    import vparse

    out.print(str(forward(vparse.write_lesson, locals(), directory=output)))
