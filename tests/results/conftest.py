"""Made-up results for small clips, so that no scene is needed."""

import numpy as np
import pytest

from vparse.io.video.finding import find_clips
from vparse.results.folder import RunFolder
from vparse.scoring.events import Detection, FrameResult


class Runs:
    terms = ("speed", "place")

    def __init__(self, directory):
        self.directory = directory

    @staticmethod
    def clips(*names, shade=0):
        return find_clips({name: np.full((4, 6, 8), shade, np.uint8) for name in names})

    @staticmethod
    def results(scores=(0.5, 3, 4, 1)):
        for frame, score in enumerate(scores, 1):
            found = Detection(7, 1.25, 2, 3, 4, score, 0, {"speed": 0.75 * score, "place": 0.25 * score})
            pixels = np.eye(6, 8, dtype=np.float32) * score
            yield FrameResult(frame, (frame - 1) / 25, score, score > 2, False, (found,), pixels)

    def open(self, scene="one", **settings):
        return RunFolder(self.directory, {"fingerprint": scene}, settings)

    def write(self, clips, results=None, terms=None, **identity):
        """Write as detect does, and return the names of the clips that were not skipped."""
        with self.open(**identity) as folder:
            folder.expect(clips)
            pending = [clip for clip in clips if not folder.finished(clip)]
            for clip in pending:
                with folder.writing(clip, terms or self.terms, pixels=True) as writer:
                    for result in self.results() if results is None else results:
                        writer.add(result)
        return [clip.name for clip in pending]

    def snapshot(self):
        files = (path for path in self.directory.rglob("*") if path.is_file())
        return {path.relative_to(self.directory).as_posix(): path.read_bytes() for path in files}


@pytest.fixture
def runs(tmp_path):
    return Runs(tmp_path / "out é")
