"""From a name, a file or a Model, and the user's settings, to the model that is fitted."""

import inspect
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from vparse.errors import InputError, ModelError
from vparse.files.user_code import run_file
from vparse.graph.blame import blame
from vparse.graph.model import Model
from vparse.graph.settings import Settings
from vparse.settings import convert, suggest
from vparse.types import PathLike

ModelLike = Model | PathLike | Callable[..., Model]
"""A Model, a shipped model's name, a file that defines `model()`, or such a function."""

VIDEO_MODELS = ("default", "stvp", "svp", "paper")
TYPED_MODELS = ("alarm", "overlap")


def declare(
    source: ModelLike, values: Mapping[str, object] | None = None, earlier: Mapping[str, object] | None = None
) -> tuple[Model, Settings]:
    """The model with its terms configured, and the stages' settings.

    `earlier` values are those of a past fit: they apply only where the model still has the setting.
    """
    optional = set(earlier or ()) - set(values or ())
    values = {**(earlier or {}), **(values or {})}
    defaults: dict[str, Any] = {}
    if isinstance(source, Model):
        model = source
    else:
        function = source if callable(source) else model_function(source)
        defaults = {name: each.default for name, each in inspect.signature(function).parameters.items()}
        given = {
            key: _argument(key, values.pop(key), like) for key, like in defaults.items() if key in values
        }
        with blame(what := f"model() of {getattr(source, '__name__', source)}"):
            model = function(**given)
        if not isinstance(model, Model):
            raise ModelError(f"{what} returned {type(model).__name__}; return a vparse.Model")
    gone = optional - set(model.flat_settings()) - set(Settings().flat())
    model = model.configure(
        {key: value for key, value in model.settings.items() if key in model.flat_settings()}
    )
    values = {key: value for key, value in values.items() if key not in gone}
    of_parts = {key for key in values if key.partition(".")[0] in model.parts}
    # This refuses a mistyped name, which may be that of an argument of model().
    Settings().changed(
        {key: values[key] for key in values.keys() - of_parts}, [*model.flat_settings(), *defaults]
    )
    model = model.configure(values)
    return model, Settings().changed(model.settings)


def _argument(key: str, value: object, default: object) -> object:
    if isinstance(default, bool | str):
        return convert(key, value, default)
    if isinstance(default, int | float):
        # `crowd: float = 12` takes 2.5 too.
        number = convert(key, value, 0.0)
        return int(number) if isinstance(default, int) and number.is_integer() else number
    try:
        return _argument(key, value, 0) if isinstance(value, str) else value
    except InputError:
        return value


def model_function(source: PathLike) -> Callable[..., Model]:
    """The function `model()` of a shipped model or of a file."""
    if source in VIDEO_MODELS + TYPED_MODELS:
        from vparse import models

        return getattr(models, str(source))
    path = Path(source)
    if not path.is_file():
        remedy = "check the path" if path.suffix else suggest(str(source), VIDEO_MODELS + TYPED_MODELS)
        raise InputError(f"{source} is neither a shipped model nor a file; {remedy}")
    if path.suffix.lower() != ".py":
        raise InputError(f"{source} is no Python file; a model file ends in .py and defines model()")
    with blame(f"the model file {path}"):
        function = getattr(run_file(path), "model", None)
    if not callable(function):
        raise ModelError(f"{source} has no function model(); define one that returns a vparse.Model")
    return function
