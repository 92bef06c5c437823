"""A scene: all that was learned of one camera, its file, and other read-outs without another fit."""

import io
import json
import logging
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from vparse.drawing.tables import html_table
from vparse.errors import InputError, ModelError
from vparse.io.arrays import read_arrays, write_arrays
from vparse.io.video.finding import Source, find_clips
from vparse.io.writing import atomic, locked, require_replaceable
from vparse.model.kinds import Penalty
from vparse.model.model import outline
from vparse.pipeline.cache import plain_settings, stamps_of
from vparse.pipeline.contents import FORMAT, VERSION, Contents, assemble, flatten, snippets_of, with_scorer
from vparse.pipeline.declaring import ModelLike, declare, is_stand_in, parsing_facts, require_code
from vparse.pipeline.migration import redeclared, rescored, upgraded
from vparse.pipeline.parsing import Drafter, Parser, observer
from vparse.pipeline.workers import one_thread
from vparse.scoring.scorer import warn_if_short
from vparse.scoring.sequences import neighbourhoods
from vparse.settings import Value
from vparse.solve import Parse
from vparse.types import Array, PathLike
from vparse.vision.window import AFTER, BEFORE, Window

log = logging.getLogger("vparse")

MOST_BYTES = 2**30  # of a file, unpacked; a scene at the largest working scale takes under a tenth of this
MOST_HEADER_BYTES = 2**22  # 400 times a usual header; parsed, JSON takes up to 30 times its size


def _revise(scene: "Scene", source: ModelLike | None, values: Mapping[str, Value]) -> "Scene":
    """The scene with the model from `source`, if any, and with other settings."""
    if source is None:
        require_code(scene.model)
        model, stages = declare(scene.model, values)
    else:
        model, stages = redeclared(scene, source, values)
    model = scene.state.suited(model)
    # A penalty that learns nothing changes the parses from now on, and leaves what was learned as it is.
    added = [
        name
        for name, term in model.terms.items()
        if isinstance(term, Penalty) and not term.learns and name not in scene.model.terms
    ]
    fitted = model.without(*added)
    before, after = parsing_facts(scene.model, scene.state.stages), parsing_facts(fitted, stages)
    if differences := [key for key in {**before, **after} if before.get(key) != after.get(key)]:
        raise ModelError(
            f"the scene was fitted with another {differences[0]}, and only read-outs, steps and score "
            "settings can change afterwards, or penalties be added; give the model and settings of the fit, "
            "or fit again"
        )

    # Code that has changed since the fit: a read-out is fitted again, and what parses gets a warning.
    stamps = stamps_of(model)
    if is_stand_in(model.functions.get("propose")):
        stamps["propose"] = scene.state.stamps.get("propose")
    changed = {
        name for name, stamp in stamps.items() if stamp is None or stamp != scene.state.stamps.get(name)
    }
    parsing = {f"term {term.name}" for term in model.objective} | {f"node {name}" for name in model.nodes}
    parsing |= set(model.functions)
    if stale := sorted(name for name in changed & parsing if stamps[name] and scene.state.stamps.get(name)):
        log.warning("the file of %s has changed since the fit; if that code did, fit again", ", ".join(stale))

    same = all(outline(fitted)[key] == outline(scene.model)[key] for key in ("nodes", "steps"))
    for name, part in fitted.parts.items():
        # A read-out that learns again below keeps this where there is nothing to learn from.
        if name in scene.model.parts and (same or part.learns):
            model = model.replace(name, part.fitted(scene.model.parts[name].learned))
    given = {**scene.state.given, **plain_settings(values)}
    new = replace(scene, model=model, state=replace(scene.state, stages=stages, stamps=stamps, given=given))
    if not same or changed - parsing or not scene.state.scorer.tails:
        log.info("learning the read-outs again from the scene's training objects")
        with one_thread():
            new = with_scorer(new, model, scene.state.normal)
    if stages.score.false_alarms != scene.state.stages.score.false_alarms:
        warn_if_short(len(new.state.scorer.sample.scores), stages.score.false_alarms)
    return new


class Scene(Contents):
    """All that was learned of one camera: what `fit` returns and `detect` takes.

    Get one from `fit`, `update` or `Scene.load`.

    Attributes
    ----------
    model : Model
        The model, whose terms have learned.
    size : (int, int)
        The width and the height of the first training clip, in pixels.
    rate : float or None
        Its frames a second, if known.
    energies : sequence of float
        The mean energy of a window, in nats, in each round of EM.
    verified : sequence of mapping
        What `fit` checked against CVXPY.
    state : object
        What the stages of detection need. It is not public, and may change with any release.

    Examples
    --------
    >>> import vparse
    >>> scene = vparse.Scene.load("camera.vparse")
    >>> scene.model.name, scene.size
    ('default', (320, 200))
    >>> scene.revised(settings={"score.false_alarms": 0.1}).threshold < scene.threshold
    True
    >>> window = scene.window("today.mp4", frame=8)
    >>> window.numbers.tolist()
    [6, 7, 8, 9, 10]
    >>> len(scene.parse(window).choice) == len(window)
    True
    """

    @classmethod
    def load(cls, path: PathLike, model: ModelLike | None = None) -> "Scene":
        """Read a scene file, of this release or an earlier one. The file runs no code.

        Parameters
        ----------
        path : path
            A file that `save` or `vparse fit` wrote.
        model : Model, str, path or callable, optional
            The model of the fit, as for `revised`. A scene that was fitted with code of your own opens
            without it, but cannot score.

        Returns
        -------
        Scene

        Raises
        ------
        InputError
            If the file is missing, damaged, of a later format, or too large when unpacked.
        ModelError
            If `model` does not parse as that of the fit did.
        """
        source = Path(path).resolve()
        stamps = {source: _stamp(source)} if source.exists() else {}  # before reading, to miss no change
        arrays = read_arrays(path, "scene file", MOST_BYTES)
        header = _header(arrays, path)
        try:
            stored = assemble(*upgraded(header, arrays), str(source))
            scene = cls(**vars(stored if header["version"] == VERSION else rescored(stored)))
        except (LookupError, ValueError, TypeError, AttributeError, ArithmeticError) as error:
            raise InputError(f"the scene file {path} is damaged ({error}); fit the scene again") from error
        scene.state.file_stamps.update(stamps)
        return scene if model is None else scene.revised(model)

    def save(self, path: PathLike, *, force: bool = False) -> None:
        """Write the scene file, whole or not at all. It holds no code.

        Parameters
        ----------
        path : path
            The file, such as "camera.vparse". A scene that is there is replaced.
        force : bool, optional
            Replace a file of another kind too.

        Raises
        ------
        InputError
            If the file is of another kind. Also if this is an update of the scene in that file, and the file
            has changed since it was read.
        """
        require_replaceable(path, "scene", force=force)
        header, arrays = flatten(self)
        target, stamps = Path(path).resolve(), self.state.file_stamps
        with locked(target.with_name(f".{target.name[:40]}.lock")):
            is_updated = self.state.path is None and target in stamps
            if is_updated and target.exists() and _stamp(target) != stamps[target]:
                raise InputError(
                    f"{path} has changed since this update read it, and that change would be lost; "
                    "run this update again"
                )
            write_arrays(path, arrays | {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)})
            if target in stamps:
                stamps[target] = _stamp(target)

    def save_preview(self, path: PathLike, *, force: bool = False) -> None:
        """Write a picture of some training frames, with their foreground and parse.

        Parameters
        ----------
        path : path
            The picture, whose extension gives its format, such as "preview.png".
        force : bool, optional
            Replace a file that is no picture too.

        Raises
        ------
        InputError
            If it cannot be written, or the scene is of format 1, which holds none.
        """
        if not self.state.check:
            raise InputError("a scene of tracks, or of format 1, holds no preview; fit one on video")
        require_replaceable(path, "picture", force=force)
        sheet = Image.open(io.BytesIO(self.state.check.preview))
        try:
            sheet.save(picture := io.BytesIO(), Image.registered_extensions()[Path(path).suffix.lower()])
        except (OSError, ValueError, KeyError) as error:
            raise InputError(
                f"cannot write the preview {path} in that format ({error}); name a .png file"
            ) from error
        with atomic(path) as file:
            file.write(picture.getvalue())

    def revised(self, model: ModelLike | None = None, settings: Mapping[str, Value] | None = None) -> "Scene":
        """Give the scene other read-outs or score settings, without fitting it again.

        The read-outs, their tails and the threshold are learned from the stored training objects.

        Parameters
        ----------
        model : Model, str, path or callable, optional
            The model of the fit, in any form that `fit` takes. It may have other read-outs, and further
            penalties that learn nothing. By default the scene's own.
        settings : mapping, optional
            Other values for the settings of read-outs and steps, `score.*`, `*.emphasis` and `parse.tol`.

        Returns
        -------
        Scene
            A new scene. This one is left as it is.

        Raises
        ------
        ModelError
            If anything else differs from the fit, or the scene lacks your code and no `model` is given.
        """
        return _revise(self, model, settings or {})

    def window(self, clip: Source, frame: int, detections: PathLike | None = None) -> Window:
        """Give the evidence of the window that `detect` uses for one frame of a clip.

        The clip is read from its start, as the background adapts along it.

        Parameters
        ----------
        clip : path, ndarray or iterable
            One clip, as for `stream`.
        frame : int
            The frame's number, counted from 1.
        detections : path, optional
            The clip's boxes, for a scene that was fitted with `detections` or a `detector`.

        Returns
        -------
        Window
            At the working scale, with its neighbours' objects if the model reads those.

        Raises
        ------
        InputError
            If `clip` holds several clips, or has no such frame.
        """
        parser = Parser.of(self.model, self.state.stages)
        drafter = Drafter(observer(self.state.camera, self.model), parser)
        clips = find_clips(clip, detections=detections, classes=self.state.classes)
        if len(clips) > 1:
            raise InputError(f"{clip} holds {len(clips)} clips; name one of them")
        for snippet, near in neighbourhoods(snippets_of(self, clips[0], (1, None)), AFTER, BEFORE):
            if any(owned.number == frame for owned in snippet.owned):
                return drafter(snippet, near)[0]
        raise InputError(f"clip {clips[0].name} has no frame {frame}; frames count from 1 to its end")

    def parse(self, window: Window) -> Parse:
        """Find the parse that `detect` finds for a window, with the default backend.

        Parameters
        ----------
        window : Window
            One that `Scene.window` gave.

        Returns
        -------
        Parse
            Its `choice` has each hypothesis's prototype, or -1 where it is not selected.
        """
        return Parser.of(self.model, self.state.stages).parse(window)

    def __repr__(self) -> str:
        boxes = ", with a detector's boxes" if getattr(self.state.view, "confidence", None) else ""
        empty = ", an empty view" if self.state.empty else ""
        frames, objects = len(self.state.scorer.sample.scores), self.state.normal.count
        return (
            f"<Scene of {self.size[0]}x{self.size[1]} pixels: model {self.model.name}, learned from "
            f"{frames} frames and {objects} objects{boxes}{empty}; alarm above {self.threshold:.3g}>"
        )

    def _repr_html_(self) -> str:
        rows = [[name, ", ".join(term.learned), term.reason] for name, term in self.model.terms.items()]
        header = ["term", "what it learned", "it finds an object abnormal that"]
        return html_table([header, *rows], repr(self)[1:-1])


def _header(arrays: Mapping[str, Array], path: PathLike) -> dict[str, Any]:
    """That of a scene file, which is an archive of arrays. One of them is this header, as JSON."""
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
    return header


def _stamp(path: Path) -> tuple[int, ...]:
    """It differs after each write."""
    status = path.stat()
    return status.st_ino, status.st_size, status.st_mtime_ns
