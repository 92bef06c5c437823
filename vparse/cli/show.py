"""`vparse show`."""

import inspect
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from vparse.cli import options
from vparse.cli.console import err, out
from vparse.drawing.tables import aligned

if TYPE_CHECKING:
    from vparse.graph.model import Model
    from vparse.graph.settings import Settings


def show(
    source: Annotated[
        str,
        typer.Argument(
            metavar="NAME|FILE.py|SCENE",
            help="A shipped model (default, stvp, svp, paper, alarm or overlap), a model file, or a scene.",
        ),
    ],
    output: Annotated[
        Path | None,
        typer.Option(
            "-o", "--output", metavar="graph.svg", help="Draw the plate diagram here, as SVG, PNG or PDF."
        ),
    ] = None,
    listing: Annotated[
        bool, typer.Option("--settings", help="List every setting, with its value and meaning.")
    ] = False,
    settings: options.Sets = None,
    force: options.Force = False,
) -> None:
    """Print a model's nodes, terms, objective and steps. Showing a scene runs none of its model's code."""
    from vparse import Scene, models
    from vparse.files.writing import require_replaceable
    from vparse.scene.model_source import TYPED_MODELS, VIDEO_MODELS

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
        from vparse.figures.diagram import save_diagram

        save_diagram(model, output, force=force)
        err.print(f"drew {output}")
    out.print(f"{text}\n\n{_settings(model, stages, arguments)}" if listing else text)


def _declared(source: str, values: Mapping[str, str]) -> "tuple[Model, Settings, dict[str, Any]]":
    """The model, its stages, and the arguments of its `model()`. A model file runs only once."""
    from vparse.scene.model_source import declare, model_function

    function = partial(model_function(source))
    vars(function)["__name__"] = source  # for errors
    parameters = inspect.signature(function).parameters.values()
    named = [each for each in parameters if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)]
    return *declare(function, values), {each.name: values.get(each.name, each.default) for each in named}


def _settings(model: "Model", stages: "Settings", arguments: Mapping[str, Any]) -> str:
    rows = [(key, value, "an argument of model()") for key, value in arguments.items()]
    for name, term in model.parts.items():
        for key, value in term.settings.items():
            meaning = term.setting_limits[key].get("meaning", f"a setting of {type(term).__name__}")
            rows.append((f"{name}.{key}", value, meaning))
    rows += [(key, value, limits["meaning"]) for key, value, limits in stages.listed()]
    return aligned([("setting", "value", "meaning"), *((key, str(value), text) for key, value, text in rows)])
