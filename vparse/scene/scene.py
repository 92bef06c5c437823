"""A scene: all that was learned of one camera."""

import io
from collections.abc import Mapping

from PIL import Image

from vparse.drawing import notebook
from vparse.errors import InputError
from vparse.evidence.nearby import AFTER, BEFORE
from vparse.evidence.proposals.given import GivenBoxes
from vparse.evidence.snippets import Snippet
from vparse.evidence.window import Window
from vparse.scene.contents import Contents, snippets_of
from vparse.scene.file import read_scene, write_scene
from vparse.scene.model_source import ModelLike
from vparse.scene.revision import revise
from vparse.scoring.drafts import Drafter
from vparse.scoring.parsing import Parser, observer
from vparse.scoring.sequences import neighbourhoods
from vparse.settings import Value
from vparse.solve import Parse
from vparse.types import PathLike
from vparse.video import Source, find_clips


class Scene(Contents):
    """What `fit` returns and `detect` takes."""

    @classmethod
    def load(cls, path: PathLike, model: ModelLike | None = None) -> "Scene":
        """Read a scene file, which runs no code. A user's own terms work once `model` supplies them."""
        scene = cls(**vars(read_scene(path)))
        return scene if model is None else scene.revised(model)

    def save(self, path: PathLike) -> None:
        """Write the scene file, whole or not at all."""
        write_scene(self, path)

    def save_preview(self, path: PathLike) -> None:
        """Write a picture of some training frames, with their foreground and parse."""
        if not self.state.check:
            raise InputError("a scene of format 1 holds no preview; fit it again")
        sheet = Image.open(io.BytesIO(self.state.check.preview))
        try:
            sheet.save(path)
        except (OSError, ValueError, KeyError) as error:
            raise InputError(
                f"cannot write the preview {path} ({error}); name a .png file in a writable folder"
            ) from error

    def revised(self, model: ModelLike | None = None, settings: Mapping[str, Value] | None = None) -> "Scene":
        """With other read-outs or score settings, which are learned from the stored training objects."""
        return Scene(**vars(revise(self, model, settings or {})))

    def window(self, clip: Source, frame: int, detections: PathLike | None = None) -> Window:
        """The evidence of the window that `detect` uses for one frame of a clip."""
        drafter = Drafter(
            observer(self.state.camera, self.model), Parser(self.model.objective, self.state.stages)
        )
        return drafter(*self._snippet(clip, frame, detections))[0]

    def parse(self, window: Window) -> Parse:
        """The parse that `detect` finds for a window."""
        return Parser(self.model.objective, self.state.stages).parse(window)

    def _snippet(
        self, source: Source, frame: int, detections: PathLike | None
    ) -> tuple[Snippet, list[Snippet]]:
        """The snippet that owns `frame`, and those around it."""
        clips = find_clips(source, detections=detections, classes=self.state.classes)
        if len(clips) > 1:
            raise InputError(f"{source} holds {len(clips)} clips; name one of them")
        for snippet, near in neighbourhoods(snippets_of(self, clips[0], (1, None)), AFTER, BEFORE):
            if any(each.number == frame for each in snippet.owned):
                return snippet, near
        raise InputError(f"clip {clips[0].name} has no frame {frame}; frames count from 1 to its end")

    def __repr__(self) -> str:
        objects = sum(len(parsed.objects) for parsed in self.state.normal.parses)
        boxes = ", with a detector's boxes" if isinstance(self.state.camera.proposals, GivenBoxes) else ""
        boxes += ", an empty view" * self.state.empty
        frames = len(self.state.sample.scores)
        return (
            f"<Scene of {self.size[0]}x{self.size[1]} pixels: model {self.model.name}, learned from "
            f"{frames} frames and {objects} objects{boxes}; alarm above {self.threshold:.3g}>"
        )

    def _repr_html_(self) -> str:
        rows = [[name, ", ".join(term.learned), term.reason] for name, term in self.model.terms.items()]
        header = ["term", "what it learned", "it finds an object abnormal that"]
        return notebook.table([header, *rows], repr(self)[1:-1])
