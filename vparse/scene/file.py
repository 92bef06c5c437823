"""The scene file: an archive of arrays, one of which is a JSON header."""

import json
from collections.abc import Mapping
from dataclasses import astuple
from pathlib import Path
from typing import Any

import numpy as np

from vparse.errors import InputError
from vparse.evidence.camera import Camera
from vparse.evidence.frames import UNUSABLE, Flag
from vparse.evidence.objects import Objects
from vparse.evidence.packing import pack_camera, unpack_camera
from vparse.files.arrays import checked, read_arrays, write_arrays
from vparse.files.writing import locked, require_replaceable
from vparse.graph.describe import outline
from vparse.graph.model import Model
from vparse.scene.contents import VERSION, Check, Contents, State, Suspect
from vparse.scene.migration import upgraded
from vparse.scene.stand_ins import missing_code, rebuild
from vparse.scoring.accepted import Accepted
from vparse.scoring.calibration import Calibration, sources
from vparse.scoring.normal import Normal
from vparse.scoring.parsed import COLUMN, pack, unpack
from vparse.scoring.settings import Settings
from vparse.scoring.threshold import Sample
from vparse.types import Array, PathLike

FORMAT = "vparse scene"
MOST_BYTES = 2**30  # unpacked; a scene at the largest working scale takes under a tenth of this
MOST_WINDOWS = 2**18  # of training, which are 14 hours; each takes kilobytes once it is read
MOST_HEADER_BYTES = 2**22  # 400 times a usual header; parsed, JSON takes up to 30 times its size


def flatten(scene: Contents) -> tuple[dict[str, Any], dict[str, Array]]:
    """A scene's header and its arrays."""
    state, calibration = scene.state, scene.state.calibration
    header = {
        "format": FORMAT,
        "version": VERSION,
        "origin": state.origin,
        "size": scene.size,
        "rate": scene.rate,
        "model": outline(scene.model.name, scene.model.nodes) | {"functions": sorted(scene.model.functions)},
        "settings": state.stages.flat(),
        "given": state.given,
        "stamps": state.stamps,
        "calibration": [
            [name, *each, calibration.factors[name]] for name, each in calibration.scales.items()
        ],
        "pace": calibration.pace,
        "energies": scene.energies,
        "verified": scene.verified,
        "suspects": [*map(astuple, state.suspects)],
        "empty": state.empty,
        "detector": state.detector,
        "classes": state.classes,
    }
    normal = pack(state.normal.parses) | {"runs": state.normal.runs, "folds": state.normal.folds}
    groups = {"camera": pack_camera(state.camera), "normal": normal | vars(state.sample)}
    if calibration.clutter is not None:
        groups["normal"]["clutter"] = calibration.clutter
    if calibration.accepted:
        groups["accepted"] = vars(calibration.accepted)
    if check := state.check:
        groups["check"] = {
            "explained": np.array(check.explained),
            "preview": np.frombuffer(check.preview, np.uint8),
        }
    groups |= {f"term {n}": dict(term.learned) for n, term in enumerate(scene.model.terms.values())}
    return header, {
        f"{group}/{name}": array for group, each in groups.items() for name, array in each.items()
    }


def require_loadable(scene: Contents) -> None:
    """Refuse a scene that its own file would not give back."""
    header, arrays = flatten(scene)
    try:
        assemble(json.loads(json.dumps(header)), arrays, None)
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
    stamps = (
        {source: _stamp(source)} if source.exists() else {}
    )  # before reading, so that no change is missed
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
        scene = assemble(*upgraded(header, arrays), str(source))
    except (LookupError, ValueError, TypeError, AttributeError, ArithmeticError) as error:
        raise InputError(f"the scene file {path} is damaged ({error}); fit the scene again") from error
    scene.state.file_stamps.update(stamps)
    return scene


def assemble(header: Mapping[str, Any], arrays: Mapping[str, Array], path: str | None) -> Contents:
    """The inverse of `flatten`. Raises ValueError and its like for parts that do not fit together."""

    def group(name: str) -> dict[str, Array]:
        return {key.partition("/")[2]: array for key, array in arrays.items() if key.startswith(f"{name}/")}

    stages = Settings().changed(header["settings"])
    camera = unpack_camera(group("camera"), stages, "segment" in header["model"].get("functions", ()))
    names = [term["name"] for node in header["model"]["nodes"] for term in node["terms"]]
    model = rebuild(header["model"], {name: group(f"term {n}") for n, name in enumerate(names)})
    model.settings = stages.flat()
    (width, height), rate = header["size"], header["rate"]
    if not all(map(_in_range, (width, height, rate or 1))):
        raise ValueError("its size or rate is out of range")
    stored, seen = group("normal"), group("check")
    empty, origin = bool(header.get("empty")), int(header["origin"])
    normal = _normal(stored, blank_table(camera, stages), stages.window.frames)
    if not (empty or stored["counts"][:, 0].any()):
        raise ValueError("it has no training objects")
    detector, classes = header.get("detector"), header.get("classes")
    state = State(
        stages=stages,
        given=dict(header["given"]),
        camera=camera,
        normal=normal,
        calibration=_calibration(header, stored, group("accepted"), model, stages.score.power),
        sample=_sample(stored, needs_tracks=origin >= 3 and not empty),
        stamps=dict(header["stamps"]),
        path=path,
        check=Check(float(seen["explained"]), seen["preview"].tobytes()) if seen else None,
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


def _calibration(
    header: Mapping[str, Any],
    stored: Mapping[str, Array],
    examples: Mapping[str, Array],
    model: Model,
    power: float,
) -> Calibration:
    scales, factors, pace = {}, {}, float(header["pace"])
    for name, usual, spread, factor in header["calibration"]:
        scales[str(name)] = float(usual), float(spread)
        factors[str(name)] = float(factor)
    scored = set(model.terms) if missing_code(model) else {term.name for term in sources(model)}
    if not (scales and set(scales) <= scored):
        raise ValueError("its calibration does not match its terms")
    usuals, spreads = zip(*scales.values(), strict=True)
    if not (np.isfinite(usuals).all() and all(map(_in_range, (pace, *spreads, *factors.values())))):
        raise ValueError("its calibration is out of range")
    clutter = checked(stored, "clutter", *stored["strays"].shape[1:]) if "clutter" in stored else None
    accepted = _accepted(examples, stored[COLUMN + "descriptor"].shape[1], len(scales))
    return Calibration(scales, factors, power, pace, clutter, accepted)


def _sample(stored: Mapping[str, Array], needs_tracks: bool) -> Sample:
    scores = stored["scores"].astype(float)
    if not (len(scores) and np.isfinite(scores).all()):
        raise ValueError("its training scores are missing or out of range")
    tracks = stored.get("tracks", np.zeros((0, 2))).astype(float).reshape(-1, 2)
    if (needs_tracks and not len(tracks)) or not (np.isfinite(tracks).all() and (tracks >= 0).all()):
        raise ValueError("its training tracks are missing or out of range")
    return Sample(scores, tracks)


def _accepted(stored: Mapping[str, Array], components: int, terms: int) -> Accepted | None:
    if not stored:
        return None
    count = len(checked(stored, "descriptors", None, components))
    for name, columns in ("boxes", 4), ("excess", terms):
        checked(stored, name, count, columns)
    return Accepted(**stored)


def _normal(stored: Mapping[str, Array], like: Objects, frames: int) -> Normal:
    windows, (objects, owned) = len(stored["counts"]), stored["counts"].sum(axis=0)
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
    parses = unpack(stored, like)
    if not all(
        set(each.owned[each.owned[:, 2].astype(int) & (UNUSABLE | Flag.REPEAT) == 0, 0]) <= set(each.numbers)
        for each in parses
    ):
        raise ValueError("its training frames do not match their windows")
    return Normal(parses, stored["runs"], stored["folds"])


def blank_table(camera: Camera, stages: Settings) -> Objects:
    """A table without columns, with what all tables of a scene share."""
    return Objects({}, camera.perspective, camera.size, stages.learning.prototypes)
