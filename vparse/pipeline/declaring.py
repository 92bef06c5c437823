"""The model that a scene gets: from a name, a file or a stored outline, and for an empty view."""

import inspect
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NoReturn

from vparse import steps, terms
from vparse.errors import InputError, ModelError
from vparse.io.user_code import blame, run_file
from vparse.model.graph import check_declaration, measured_nodes
from vparse.model.kinds import Readout, TrackReadout
from vparse.model.model import KINDS, Model, Outline
from vparse.model.settings import Settings
from vparse.model.term import Term
from vparse.results.writer import COLUMNS
from vparse.settings import convert, suggest
from vparse.terms import Presence
from vparse.types import Array, PathLike

ModelLike = Model | PathLike | Callable[..., Model]
"""A Model, a shipped model's name, a file that defines `model()`, or such a function."""

VIDEO_MODELS = ("default", "stvp", "svp", "paper")
TYPED_MODELS = ("alarm", "overlap")
FREE = ("score.", "parse.tol")  # the stages' settings on which the training parses do not depend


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
        defaults = {name: p.default for name, p in inspect.signature(function).parameters.items()}
        given = {
            key: _argument(key, values.pop(key), like) for key, like in defaults.items() if key in values
        }
        with blame(what := f"model() of {getattr(source, '__name__', source)}"):
            model = function(**given)
        if not isinstance(model, Model):
            raise ModelError(f"{what} returned {type(model).__name__}; return a vparse.Model")
    known = model.flat_settings()
    gone = optional - {*known, *Settings().flat(), *(f"{name}.weight" for name in model.terms)}
    model = model.configure({key: value for key, value in model.settings.items() if key in known})
    values = {key: value for key, value in values.items() if key not in gone}
    of_stages = {key: value for key, value in values.items() if key.partition(".")[0] not in model.parts}
    # This refuses a mistyped name, which may be that of an argument of model().
    Settings().changed(of_stages, [*known, *defaults])
    model = model.configure(values)
    structure = model.structure
    columns = {*COLUMNS["objects.csv"], "probability", "label"}
    for name in structure.further:
        if not name.isidentifier() or name.casefold() in columns or name.casefold().startswith("term_"):
            raise ModelError(
                f"the choice {name!r} cannot have a column of its name in objects.csv; give it a new word"
            )
    if states := structure.states[structure.prototype]:
        model = model.configure({"learning.prototypes": states})
    stages = Settings().changed(model.settings)
    structure.closed(stages.learning.prototypes)  # refuses too many columns
    return model, stages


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


def parsing_facts(model: Model, stages: Settings) -> dict[str, Any]:
    """All that the training parses depend on."""
    facts: dict[str, Any] = {
        "set of terms": sorted((term.name, type(term).__name__) for term in model.objective)
    }
    facts["set of measured nodes"] = sorted(node.name for node in measured_nodes(model.nodes))
    if (structure := model.structure).further:
        axes = {term.name: structure.axes(term) for term in model.objective}
        facts["set of choices"] = [*structure.states.items()], axes
    facts["source of foreground (segment)"] = "segment" in model.functions
    for term in model.objective:
        facts |= {f"{term.name}.{key}": value for key, value in term.settings.items() if key != "emphasis"}
    return facts | {key: value for key, value in stages.flat().items() if not key.startswith(FREE)}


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


# A model from its outline in a scene file. The user's own code is never in there, so it gets stand-ins.

_REMEDY = "pass its file again with --model, or as Scene.load(path, model)"


def _absent(*arguments: Any) -> NoReturn:
    raise ModelError(f"its code is not in the scene, which was fitted with a model of your own; {_REMEDY}")


def parts_of(outline: Outline) -> list[Outline]:
    """A model's terms and then its steps."""
    return [*(term for node in outline["nodes"] for term in node["terms"]), *outline["steps"]]


def rebuild(outline: Outline, learned: Mapping[str, Mapping[str, Array]]) -> Model:
    """The model that `outline` describes, with what its terms learned."""
    texts = [part["name"] for part in (outline, *outline["nodes"])]
    texts += [term[key] for term in parts_of(outline) for key in ("name", "class", "formula", "reason")]
    if not all(isinstance(text, str) for text in texts):
        raise ValueError("a name in its model is no text")

    def made(outlines: list[Outline]) -> list[Term]:
        return [_term(part).fitted(learned.get(part["name"], {})) for part in outlines]

    model = Model(outline["name"], steps=made(outline["steps"]))
    functions = outline.get("functions", ())
    model.functions = {name: _absent for name in ("propose", "segment") if name in functions}
    for node in outline["nodes"]:
        plate = model.plate(node["plate"])
        adders = {kind: getattr(plate, kind) for kind in ("observed", "switch", "choice", "readout")}
        options = {"measure": _absent} if node["measured"] else {}
        options |= {"states": node["states"]} if node.get("states") else {}
        adders[node["kind"]](node["name"], *made(node["terms"]), **options)
    check_declaration([*model.nodes.values()])
    return model


def _term(outline: Outline) -> Term:
    if outline["shipped"]:
        shipped = terms if outline["kind"] in KINDS else steps
        if outline["class"] not in shipped.__all__:
            raise ValueError(f"it has a term {outline['class']} that this version of vparse lacks")
        term = getattr(shipped, outline["class"])(*outline["parents"], name=outline["name"])
        return term.configured(**{k: v for k, v in outline["settings"].items() if k in term.settings})
    methods = dict.fromkeys(("cost", "pixels", "penalty", "score", "paint", "surprise", "apply"), _absent)
    members = outline["settings"] | methods | {key: outline[key] for key in ("formula", "reason", "name")}
    members |= {} if outline["kind"] in KINDS else {"plate": outline["kind"]}
    term = type(outline["class"], (KINDS.get(outline["kind"], steps.Step),), members)()
    term.parents = tuple(outline["parents"])
    return term


def is_stand_in(function: object) -> bool:
    return function is _absent


def missing_code(model: Model) -> list[str]:
    """The names of the stand-ins, but for `propose`: a file of detections can take its place."""
    nodes = [node.name for node in model.nodes.values() if node.measure is _absent]
    nodes += ["segment"] if model.functions.get("segment") is _absent else []
    return nodes + [name for name, term in model.parts.items() if vars(type(term)).get("cost") is _absent]


def require_code(model: Model) -> None:
    if names := missing_code(model):
        raise ModelError(
            f"the scene was fitted with a model of your own, and a scene holds no code "
            f"(it lacks that of {', '.join(names)}); {_REMEDY}"
        )


def readouts_of(model: Model) -> dict[str, Term]:
    """The terms that score objects or tracks, by name."""
    return {name: term for name, term in model.terms.items() if isinstance(term, Readout | TrackReadout)}


def without_shipped_reasons(model: Model) -> Model:
    """The model with the user's read-outs alone, and `Presence`. The others compare with normal objects."""
    readouts = readouts_of(model).values()
    return model.without(*(term.name for term in readouts if term.is_shipped and type(term) is not Presence))


def for_empty_view(model: Model) -> Model:
    """The model for an empty view, whose few objects, such as branches, must set no threshold or speed."""
    model = without_shipped_reasons(model).without(*{"threshold"}.intersection(model.parts))
    if not any(isinstance(term, Presence) for term in model.terms.values()):
        switches = [name for name, node in model.nodes.items() if node.kind == "switch"]
        model.plate("track").readout("a_present", Presence(*switches))
    return model.configure({"smoothing.fading": 0}) if "smoothing" in model.parts else model
