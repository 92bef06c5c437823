"""What programs can see of the installed vparse, as plain data."""

import dataclasses
import importlib
import inspect
import json
from pathlib import Path

import typer
from PIL import Image
from typer.testing import CliRunner

import vparse
from vparse.cli import app

STORED = Path(__file__).with_name("stored")
RELEASES = {"0.1.0": STORED, "0.2.0": STORED / "0.2.0"}
MODULES = ("vparse", "vparse.terms", "vparse.models", "vparse.testing")
MODELS = ("default", "stvp", "svp", "alarm", "overlap")
# Only vparse can make these: their constructors take things that are not public.
RETURNED = ("Scene", "Window", "Objects", "Stages", "Solution", "Parse", "Posterior")


def printed(*arguments):
    """The standard output of a command, which must succeed."""
    done = CliRunner().invoke(app, [str(each) for each in arguments], catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.stdout


def exports():
    modules = [importlib.import_module(name) for name in MODULES]
    return {f"{m.__name__}.{name}": getattr(m, name) for m in modules for name in m.__all__}


def samples():
    """Objects that calls return. They have more attributes than their classes, of which some have no name."""
    scene, run = vparse.Scene.load(STORED / "default.npz"), vparse.read_run(STORED / "run")
    window, clip = scene.window(STORED / "clip.mp4", 45), run.clips["clip"]
    solution = vparse.Problem.load(STORED / "problem.npz").solve()
    evaluation = vparse.evaluate_run(STORED / "run", STORED / "labels.csv")
    plate = vparse.Model("empty").plate("h")
    return {
        "vparse.Scene": scene,
        "vparse.Model": scene.model,
        "vparse.Window": window,
        "vparse.Problem": solution.problem,
        "vparse.Solution": solution,
        "vparse.Parse": solution.round(),
        "vparse.Posterior": vparse.models.alarm().compile(vparse.models.alarm_evidence()).posterior(),
        "vparse.Evidence": vparse.models.alarm_evidence(),
        **{f"vparse.terms.{type(term).__name__}": term for term in scene.model.terms.values()},
        "a clip of a run": clip,
        "an event": clip.events()[0],
        "a window's view": window.view,
        "a window's perspective": window.perspective,
        "a curve": evaluation.frame_curve,
        "a plate": plate,
        "a node": plate.observed("d"),
    }


def parameters(function):
    """`name`, `*names`, `**names` or a lone `*`, with `=value` for a plain default and `=...` for another."""
    listed = []
    for each in inspect.signature(function).parameters.values():
        if each.kind is each.KEYWORD_ONLY and not any(entry.startswith("*") for entry in listed):
            listed.append("*")
        stars = {each.VAR_POSITIONAL: "*", each.VAR_KEYWORD: "**"}.get(each.kind, "")
        plain = each.default is None or type(each.default) in (bool, int, float, str)
        default = "" if each.default is each.empty else f"={each.default!r}" if plain else "=..."
        listed.append(stars + each.name + default)
    return listed


def members(thing):
    """The public names of a class or an object: a method's parameters, and None for any other."""
    kind = thing if inspect.isclass(thing) else type(thing)
    ours = [base for base in kind.__mro__ if base.__module__.startswith("vparse")]
    names = {name for base in ours for name in vars(base)} | set(getattr(thing, "__dict__", ()))
    if dataclasses.is_dataclass(kind):
        names |= {field.name for field in dataclasses.fields(kind)}
    operators = {"__init__", "__call__", "__getitem__", "__contains__", "__iter__", "__len__"}
    return {
        name: parameters(method) if _is_function(method := getattr(kind, name, None)) else None
        for name in sorted(names)
        if not name.startswith("_") or name in operators
    }


def _is_function(thing):
    return inspect.isfunction(thing) or inspect.ismethod(thing)


def python():
    """The parameters of each function and method, and None for each other name."""
    found, public, objects = {}, exports(), samples()
    for name, thing in public.items():
        found[name] = parameters(thing) if inspect.isfunction(thing) else None
        if inspect.isclass(thing):
            objects.setdefault(name, thing)
            bases = [other for other, base in public.items() if base in thing.__mro__[1:]]
            bases += [base.__name__ for base in thing.__mro__ if base.__module__ == "builtins"]
            found |= {f"{name} is {base}": None for base in bases if base != "object"}
    for name, thing in objects.items():
        found |= {f"{name}.{member}": listed for member, listed in members(thing).items()}
        if name not in public or name.removeprefix("vparse.") in RETURNED:
            found.pop(f"{name}.__init__", None)
    return found


def commands(command=None, name="vparse"):
    """Each command's arguments by position and its flags, with how they are given."""
    command, found = command or typer.main.get_command(app), {}
    for word, inner in getattr(command, "commands", {}).items():
        found |= commands(inner, f"{name} {word}")
    found[name] = own = {}
    places = iter(range(1, len(command.params) + 1))
    for each in command.params:
        positional = each.param_type_name == "argument"
        for flag in [f"argument {next(places)}"] if positional else each.opts + each.secondary_opts:
            own[flag] = {
                "required": each.required,
                "switch": getattr(each, "is_flag", False),
                "many": each.multiple or each.nargs == -1,
            }
    return found


def settings(model):
    """The names and values that `show --settings` lists."""
    rows = [line.split() for line in printed("show", model, "--settings").splitlines()]
    return {row[0]: row[1] for row in rows[rows.index(["setting", "value", "meaning"]) + 1 :] if row}


def terms(model):
    return {name: type(term).__name__ for name, term in getattr(vparse.models, model)().terms.items()}


def keys(tree, above=""):
    """The path to every key of a JSON value."""
    if isinstance(tree, list):
        return {path for item in tree for path in keys(item, above)}
    inner = tree.items() if isinstance(tree, dict) else ()
    return {path for key, value in inner for path in (above + key, *keys(value, f"{above}{key}/"))}


def json_keys(scratch):
    """The keys that commands print with --json."""
    truth, sets, problem = scratch / "labels.csv", scratch / "sets.toml", STORED / "problem.npz"
    truth.write_text("clip,first,last\nclip,41,60\n")
    (scratch / "clip_gt").mkdir()
    for frame in range(1, 91):
        Image.new("1", (192, 120), 41 <= frame <= 60).save(scratch / f"clip_gt/{frame}.png")
    clip = f"'{STORED / 'clip.mp4'}'"
    spans = "train_frames = '1:15'\ntest_frames = '36:45'"
    sets.write_text(f"[a]\ntrain = {clip}\ntest = {clip}\ntruth = 'labels.csv'\n{spans}", "utf-8")
    quick = ["--model=stvp", "--jobs=1", "--set=learning.rounds=0", "--set=learning.folds=2"]
    runs = {
        "fit": [STORED / "clip.mp4", "-o", scratch / "scene", "--frames=1:15", *quick],
        "detect": [STORED / "default.npz", STORED / "clip.mp4", "-o", scratch / "out", "--jobs=1"],
        "evaluate": [STORED / "run", "--truth", truth],
        "solve": [problem],
        "bench solver": [problem, "--backend=fast", "--repeats=1", "--no-scaling"],
        "bench accuracy": [sets, *quick],
    }
    return {name: sorted(keys(json.loads(printed(*name.split(), *runs[name], "--json")))) for name in runs}
