import numpy as np
import pytest
from PIL import Image

from vparse.evaluate.truth import read_truth


@pytest.fixture
def labelled(tmp_path):
    """Writes rows of labels and each clip's masks to a Test folder, and reads them as the truth."""

    def write(rows, **masks):
        folder = tmp_path / "Test"
        folder.mkdir(exist_ok=True)
        (folder / "labels.csv").write_text(f"clip,first,last\n{rows}\n")
        for clip, own in masks.items():
            (folder / f"{clip}_gt").mkdir(exist_ok=True)
            for number, mask in enumerate(own, 1):
                Image.fromarray(np.asarray(mask, bool)).save(folder / f"{clip}_gt" / f"frame{number:03}.bmp")
        return read_truth(folder)

    return write
