"""A model from its outline in a scene file. The user's own code is never in there, so it gets stand-ins."""

from collections.abc import Mapping
from typing import Any, NoReturn

from vparse import steps, terms
from vparse.errors import ModelError
from vparse.graph.describe import KINDS, Outline
from vparse.graph.model import Model
from vparse.graph.structure import check_declaration
from vparse.graph.term import Term
from vparse.types import Array

_REMEDY = "pass its file again with --model, or as Scene.load(path, model)"


def _absent(*arguments: Any) -> NoReturn:
    raise ModelError(f"its code is not in the scene, which was fitted with a model of your own; {_REMEDY}")


def parts_of(outline: Outline) -> list[Outline]:
    """A model's terms and then its steps."""
    return [*(term for node in outline["nodes"] for term in node["terms"]), *outline["steps"]]


def rebuild(outline: Outline, learned: Mapping[str, Mapping[str, Array]]) -> Model:
    """The model that `outline` describes, with what its terms learned."""
    texts = [each["name"] for each in (outline, *outline["nodes"])]
    texts += [term[key] for term in parts_of(outline) for key in ("name", "class", "formula", "reason")]
    if not all(isinstance(text, str) for text in texts):
        raise ValueError("a name in its model is no text")

    def made(outlines: list[Outline]) -> list[Term]:
        return [_term(each).fitted(learned.get(each["name"], {})) for each in outlines]

    model = Model(outline["name"], steps=made(outline["steps"]))
    model.functions = {
        name: _absent for name in ("propose", "segment") if name in outline.get("functions", ())
    }
    for node in outline["nodes"]:
        plate = model.plate(node["plate"])
        declare = {
            "observed": plate.observed,
            "switch": plate.switch,
            "choice": plate.choice,
            "readout": plate.readout,
        }
        declare[node["kind"]](
            node["name"], *made(node["terms"]), **({"measure": _absent} if node["measured"] else {})
        )
    check_declaration([*model.nodes.values()])
    return model


def _term(outline: Outline) -> Term:
    if outline["shipped"]:
        shipped = terms if outline["kind"] in KINDS else steps
        if outline["class"] not in shipped.__all__:
            raise ValueError(f"it has a term {outline['class']} that this version of vparse lacks")
        term = getattr(shipped, outline["class"])(*outline["parents"], name=outline["name"])
        return term.configured(
            **{key: value for key, value in outline["settings"].items() if key in term.settings}
        )
    methods = dict.fromkeys(("cost", "pixels", "penalty", "score", "paint", "surprise", "apply"), _absent)
    members = {
        **outline["settings"],
        **methods,
        **{key: outline[key] for key in ("formula", "reason", "name")},
    }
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
