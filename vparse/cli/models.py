"""The commands for models and teaching: `show` and `lesson`."""

import inspect
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import vparse
from vparse.cli import options
from vparse.cli.options import Force, argument, err, out, with_bars
from vparse.drawing.tables import aligned


def show(
    source: Annotated[
        str,
        argument(
            "NAME|FILE.py|SCENE",
            "A shipped model (default, stvp, svp, paper, alarm or overlap), a model file, or a scene.",
        ),
    ],
    output: Annotated[
        Path | None, "-o --output graph.svg", "Draw the plate diagram here, as SVG, PNG or PDF."
    ],
    listing: Annotated[bool, "--settings", "List every setting, with its value and meaning."],
    settings: options.Sets,
    force: Force,
) -> None:
    """Print a model's nodes, terms, objective and steps. Showing a scene runs none of its model's code."""
    from vparse.evaluate.bench.output import require_plot
    from vparse.io.writing import atomic
    from vparse.model.model import diagram
    from vparse.pipeline.declaring import TYPED_MODELS, VIDEO_MODELS, declare, model_function

    kind = require_plot(output, force, [source]) if output else ""
    if source in VIDEO_MODELS + TYPED_MODELS or source.lower().endswith(".py") or not Path(source).exists():
        # A function stands in for `source`, so that a model file runs only once.
        function = partial(model_function(source))
        vars(function)["__name__"] = source  # for errors
        model, stages = declare(function, settings)
        parameters = inspect.signature(function).parameters.values()
        named = [p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
        arguments: dict[str, Any] = {p.name: settings.get(p.name, p.default) for p in named}
        parts = [repr(model)]
    else:
        scene = vparse.Scene.load(source)
        scene = scene.revised(settings=settings) if settings else scene
        model, stages = scene.model, scene.state.stages
        known = stages.flat() | model.flat_settings()
        arguments = {key: value for key, value in scene.settings.items() if key not in known}
        parts = [repr(scene)[1:-1], repr(model)]
    if source in TYPED_MODELS:
        parts.append(repr(getattr(vparse.models, f"{source}_evidence")()))
    if listing:
        rows = [("setting", "value", "meaning")]
        rows += [(key, str(value), "an argument of model()") for key, value in arguments.items()]
        for name, term in model.parts.items():
            for key, value in term.settings.items():
                meaning = term.setting_limits[key].get("meaning", f"a setting of {type(term).__name__}")
                rows.append((f"{name}.{key}", str(value), meaning))
        rows += [(key, str(value), limits["meaning"]) for key, value, limits in stages.listed()]
        parts.append(aligned(rows))
    if output:
        with atomic(output) as file:
            file.write(diagram(model.graph, model.nodes).image(kind))
        err.print(f"drew {output}")
    out.print("\n\n".join(parts))


def lesson(
    output: Annotated[Path, "-o --output DIR", "The folder to write lesson.html in.", "lesson"],
    network: Annotated[Path | None, "FILE", "Write the page of your own network: a TOML, UAI or BIF file."],
    force: Force,
) -> None:
    """Write an interactive page that teaches explaining away, and print its path."""
    out.print(str(with_bars(vparse.write_lesson, output, network, force=force)))
