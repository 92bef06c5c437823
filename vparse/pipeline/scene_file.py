"""A scene's file: an archive of arrays, one of which is a JSON header."""

import json
from collections.abc import Mapping
from dataclasses import astuple
from pathlib import Path
from typing import Any

import numpy as np

from vparse.errors import InputError
from vparse.io.arrays import read_arrays, write_arrays
from vparse.io.writing import locked, require_replaceable
from vparse.model.model import Model, outline
from vparse.model.settings import Settings
from vparse.pipeline.contents import VERSION, Check, Contents, State, Suspect
from vparse.pipeline.declaring import missing_code, parts_of, rebuild
from vparse.pipeline.migration import rescored, upgraded
from vparse.pipeline.tracks import TrackView
from vparse.scoring.parsed import COLUMN, Normal, pack, unpack
from vparse.scoring.scorer import TAIL_LENGTH, Scorer, Tail
from vparse.scoring.threshold import Sample
from vparse.types import Array, PathLike
from vparse.vision.camera import Camera, pack_camera, unpack_camera
from vparse.vision.frames import UNUSABLE, USUAL_RATE, Flag
from vparse.vision.objects import Objects

FORMAT = "vparse scene"
MOST_BYTES = 2**30  # unpacked; a scene at the largest working scale takes under a tenth of this
MOST_WINDOWS = 2**18  # of training, which are 14 hours; each takes kilobytes once it is read
MOST_HEADER_BYTES = 2**22  # 400 times a usual header; parsed, JSON takes up to 30 times its size


def flatten(scene: Contents) -> tuple[dict[str, Any], dict[str, Array]]:
    """A scene's header and its arrays."""
    state, scorer = scene.state, scene.state.scorer
    header = {
        "format": FORMAT,
        "version": VERSION,
        "origin": state.origin,
        "size": scene.size,
        "rate": scene.rate,
        "model": outline(scene.model),
        "settings": state.stages.flat(),
        "given": state.given,
        "stamps": state.stamps,
        "energies": scene.energies,
        "verified": scene.verified,
        "suspects": [*map(astuple, state.suspects)],
        "empty": state.empty,
        "detector": state.detector,
        "classes": state.classes,
    }
    tails = np.reshape([tail.packed() for tail in scorer.tails], (-1, TAIL_LENGTH))
    groups: dict[str, Mapping[str, Any]] = {
        "normal": pack(state.normal.parses) | {"runs": state.normal.runs, "folds": state.normal.folds},
        "scorer": {"tails": tails, "pace": scorer.pace, **vars(scorer.sample)},
        "camera": state.view.packed() if isinstance(state.view, TrackView) else pack_camera(state.view),
    }
    if check := state.check:
        groups["check"] = {"explained": check.explained, "preview": np.frombuffer(check.preview, np.uint8)}
    groups |= {f"term {n}": term.learned for n, term in enumerate(scene.model.parts.values())}
    return header, {f"{name}/{k}": np.asarray(v) for name, group in groups.items() for k, v in group.items()}


def require_loadable(scene: Contents) -> None:
    """Refuse a scene that its own file would not give back."""
    header, arrays = flatten(scene)
    try:
        _assemble(json.loads(json.dumps(header)), arrays, None)
    except ValueError as error:
        raise InputError(
            f"the fit gave a scene that cannot be used ({error}); give more footage of normal objects, "
            "or state their height with --size"
        ) from error


def write_scene(scene: Contents, path: PathLike, force: bool = False) -> None:
    """An updated scene does not replace its file if that has changed meanwhile, as by another update."""
    require_replaceable(path, "scene", force=force)
    header, arrays = flatten(scene)
    target, stamps = Path(path).resolve(), scene.state.file_stamps
    with locked(target.with_name(f".{target.name[:40]}.lock")):
        is_updated = scene.state.path is None and target in stamps
        if is_updated and target.exists() and _stamp(target) != stamps[target]:
            raise InputError(
                f"{path} has changed since this update read it, and that change would be lost; "
                "run this update again"
            )
        write_arrays(path, arrays | {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)})
        if target in stamps:
            stamps[target] = _stamp(target)


def _stamp(path: Path) -> tuple[int, ...]:
    """It differs after each write."""
    status = path.stat()
    return status.st_ino, status.st_size, status.st_mtime_ns


def read_scene(path: PathLike) -> Contents:
    source = Path(path).resolve()
    stamps = {source: _stamp(source)} if source.exists() else {}  # before reading, to miss no change
    arrays = read_arrays(path, "scene file", MOST_BYTES)
    try:
        header = json.loads(arrays["header"].tobytes()[:MOST_HEADER_BYTES])
        known = header["format"] == FORMAT and header["version"] >= 1
    except (KeyError, ValueError, TypeError, RecursionError):
        known = False
    if not known:
        raise InputError(f"{path} is no scene file; give a file that `vparse fit` wrote")
    if header["version"] > VERSION:
        raise InputError(
            f"{path} has format version {header['version']}, and {VERSION} is the last known; upgrade vparse"
        )
    try:
        scene = _assemble(*upgraded(header, arrays), str(source))
        scene = scene if header["version"] == VERSION else rescored(scene)
    except (LookupError, ValueError, TypeError, AttributeError, ArithmeticError) as error:
        raise InputError(f"the scene file {path} is damaged ({error}); fit the scene again") from error
    scene.state.file_stamps.update(stamps)
    return scene


def _assemble(header: Mapping[str, Any], arrays: Mapping[str, Array], path: str | None) -> Contents:
    """The inverse of `flatten`. Raises ValueError and its like for parts that do not fit together."""

    def group(name: str) -> dict[str, Array]:
        return {key.partition("/")[2]: array for key, array in arrays.items() if key.startswith(f"{name}/")}

    stages = Settings().changed(header["settings"])
    segmented = "segment" in header["model"].get("functions", ())
    camera = group("camera")
    view = TrackView.unpacked(camera) if "view" in camera else unpack_camera(camera, stages, segmented)
    names = [part["name"] for part in parts_of(header["model"])]
    model = rebuild(header["model"], {name: group(f"term {n}") for n, name in enumerate(names)})
    model.settings = stages.flat()
    (width, height), rate = header["size"], header["rate"]
    if not all(map(_in_range, (width, height, rate or 1))):
        raise ValueError("its size or rate is out of range")
    stored, check = group("normal"), group("check")
    empty, origin = bool(header.get("empty")), int(header["origin"])
    normal = _normal(stored, blank_table(view, stages), rate or USUAL_RATE)
    if not (empty or stored["counts"][:, 0].any()):
        raise ValueError("it has no training objects")
    detector, classes = header.get("detector"), header.get("classes")
    state = State(
        stages=stages,
        given=dict(header["given"]),
        view=view,
        normal=normal,
        scorer=_scorer(group("scorer"), model),
        stamps=dict(header["stamps"]),
        path=path,
        check=Check(float(check["explained"]), check["preview"].tobytes()) if check else None,
        origin=origin,
        suspects=[Suspect(str(a), int(b), int(c), float(d)) for a, b, c, d in header.get("suspects", ())],
        empty=empty,
        detector=detector and str(detector),
        classes=classes and [*map(str, classes)],
    )
    energies, verified = [*map(float, header["energies"])], [*map(dict, header["verified"])]
    return Contents(model, (int(width), int(height)), rate, energies, verified, state)


def _in_range(number: float) -> bool:
    return 0 < number < 1e18


def _scorer(stored: Mapping[str, Array], model: Model) -> Scorer:
    tails, peaks = stored["tails"].reshape(-1, TAIL_LENGTH), stored["peaks"].ravel()
    scores, pace = stored["scores"].ravel(), float(stored["pace"])
    if not all(np.isfinite(array).all() for array in stored.values()):
        raise ValueError("its training scores are not finite")
    is_awaited = not (len(tails) or stored["objects"])  # in a scene of an earlier format, until it is learned
    if len(tails) != len(model.reasons) and not (is_awaited or missing_code(model)):
        raise ValueError("its tails do not match its reasons")
    if not (len(scores) and (peaks >= 0).all() and (tails[:, -2:] > 0).all() and _in_range(pace)):
        raise ValueError("its training scores are missing or out of range")
    return Scorer([*map(Tail.unpacked, tails)], Sample(scores, peaks, float(stored["objects"])), pace)


def _normal(stored: Mapping[str, Array], like: Objects, rate: float) -> Normal:
    windows, (objects, owned) = len(stored["counts"]), stored["counts"].sum(axis=0)
    frames = stored["numbers"].shape[1]
    if windows > MOST_WINDOWS:
        raise ValueError(f"it has over {MOST_WINDOWS:,} training windows, the limit")
    shapes: dict[str, tuple[int, ...]] = dict.fromkeys(("runs", "folds"), (windows,))
    shapes |= dict.fromkeys(("numbers", "times"), (windows, frames))
    shapes |= {"owned": (owned, 3), COLUMN + "tubes": (objects, frames, 3), COLUMN + "velocity": (objects, 2)}
    if COLUMN + "widths" in stored:
        shapes[COLUMN + "widths"] = objects, frames
    columns = [array for name, array in stored.items() if name.startswith(COLUMN)]
    finite = all(np.isfinite(array).all() for name, array in stored.items() if name != "owned")
    sound = finite and all(len(column) == objects for column in columns)
    if not (sound and all(stored[name].shape == shape for name, shape in shapes.items())):
        raise ValueError("its training objects do not fit together")
    parses = unpack(stored, like, rate)
    for parsed in parses:
        pictured = parsed.owned[:, 2].astype(int) & (UNUSABLE | Flag.REPEAT) == 0
        if not set(parsed.owned[pictured, 0]) <= set(parsed.numbers):
            raise ValueError("its training frames do not match their windows")
    return Normal(parses, stored["runs"], stored["folds"])


def blank_table(camera: Camera | TrackView, stages: Settings) -> Objects:
    """A table without columns, with what all tables of a scene share."""
    return Objects({}, camera.perspective, camera.size, stages.learning.prototypes)
