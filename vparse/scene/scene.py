"""A scene: all that was learned of one camera."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from vparse.errors import InputError
from vparse.evidence.camera import Camera
from vparse.evidence.snippets import Snippet, cut
from vparse.evidence.window import Window
from vparse.graph.model import Model
from vparse.learning.sampling import Span, check_proportions
from vparse.scene.model_source import ModelLike, term_settings
from vparse.scoring.calibration import Calibration
from vparse.scoring.normal import Normal
from vparse.scoring.parsing import Observer, Parser, needs_colour
from vparse.scoring.settings import Settings
from vparse.scoring.threshold import alarm_threshold
from vparse.settings import Value
from vparse.solve import Parse
from vparse.types import Array, PathLike
from vparse.video import Clip, find_clips

if TYPE_CHECKING:
    from vparse.video import Source


@dataclass(frozen=True, eq=False, repr=False)
class Scene:
    """What `fit` returns and `detect` takes. Fields that begin with an underscore are not public."""

    model: Model  # its terms have learned
    size: tuple[int, int]  # of the training clips: width, height
    rate: float | None  # their frames a second, if known
    energies: Sequence[float]  # the mean energy of a window in each round of EM
    verified: Sequence[Mapping[str, Any]]  # what `fit` checked against CVXPY
    _stages: Settings
    _given: Mapping[str, Value]  # the settings that the user gave
    _camera: Camera
    _normal: Normal
    _calibration: Calibration
    _scores: Array  # of the held-out training frames
    _stamps: Mapping[str, str | None] = field(default_factory=dict)  # of the user's code, by term or node
    _path: str | None = None

    @classmethod
    def load(cls, path: PathLike, model: ModelLike | None = None) -> "Scene":
        """Read a scene file, which runs no code. A user's own terms work once `model` supplies them."""
        from vparse.scene.file import read_scene

        scene = read_scene(path)
        return scene if model is None else scene.revised(model)

    def save(self, path: PathLike) -> None:
        """Write the scene file, whole or not at all."""
        from vparse.scene.file import write_scene

        write_scene(self, path)

    def revised(self, model: ModelLike | None = None, settings: Mapping[str, Value] | None = None) -> "Scene":
        """With other read-outs or score settings, which are learned from the stored training objects."""
        from vparse.scene.revision import revise

        return revise(self, model, settings or {})

    @property
    def settings(self) -> dict[str, Value]:
        """Every setting by name, and the seed."""
        return {**self._given, **self._stages.flat(), **term_settings(self.model)}

    @property
    def threshold(self) -> float:
        """The score above which a frame raises an alarm."""
        return alarm_threshold(self._scores, self._stages.score.false_alarms, self._calibration.pace)

    def window(self, clip: "Source", frame: int) -> Window:
        """The evidence of the window that `detect` uses for one frame of a clip."""
        return Observer(self._camera, self.model)(self._snippet(clip, frame))

    def parse(self, window: Window) -> Parse:
        """The parse that `detect` finds for a window."""
        parser = Parser(self.model.objective, self._stages)
        return parser.parse(parser.problem(window))

    def _snippets(self, clip: Clip, span: Span) -> Iterator[Snippet]:
        check_proportions(clip, self.size)
        frames = clip.frames(*span, size=self._camera.size, colour=needs_colour(self.model))
        return cut(frames, self._stages.window, self.rate)

    def _snippet(self, source: "Source", frame: int, start: int = 1) -> Snippet:
        """The snippet that owns `frame` when the clip is read from `start`."""
        clips = find_clips(source)
        if len(clips) > 1:
            raise InputError(f"{source} holds {len(clips)} clips; name one of them")
        window = self._stages.window
        first = start + max(0, (frame - start - window.frames) // window.step - 1) * window.step
        for snippet in self._snippets(clips[0], (first, None)):
            if any(each.number == frame for each in snippet.owned):
                return snippet
        raise InputError(f"clip {clips[0].name} has no frame {frame}; frames count from 1 to its end")

    def __repr__(self) -> str:
        objects = sum(len(parsed.objects) for parsed in self._normal.parses)
        return (
            f"<Scene of {self.size[0]}x{self.size[1]} pixels: model {self.model.name}, learned from "
            f"{len(self._scores)} frames and {objects} objects; alarm above {self.threshold:.3g}>"
        )
