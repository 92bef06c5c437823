"""Features from a user's own functions, `Model.observe`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from vparse.evidence.background.foreground import Foreground
from vparse.evidence.background.registration import Registration
from vparse.evidence.features.derivatives import Derivatives
from vparse.evidence.proposals.tubes import Tubes
from vparse.evidence.snippets import Snippet
from vparse.evidence.window import Window
from vparse.types import Array


@dataclass(frozen=True, eq=False, repr=False)
class GivenFeatures:
    """The learned features, and then a column from each function of the window and its RGB frames."""

    learned: "Derivatives | GivenFeatures"
    measures: Mapping[str, Callable[[Window, Array], Array]]

    def arrays(self) -> dict[str, Array]:
        return self.learned.arrays()

    def apply(self, window: Window, foreground: Foreground, tubes: Tubes) -> Window:
        return self.measure(self.learned.apply(window, foreground, tubes), foreground.snippet)

    def measure(self, window: Window, snippet: Snippet) -> Window:
        """A window that has the learned features, with the user's too."""
        if not len(window):
            return window
        for name, measure in self.measures.items():
            images = [np.asarray(frame.colour) for frame in snippet.frames]
            if window.view and window.view.shift:
                warped = zip(window.view.warps, images, strict=True)
                images = [Registration(warp).undo(image) for warp, image in warped]
            window = replace(window, columns={**window.columns, name: measure(window, np.stack(images))})
        return window
