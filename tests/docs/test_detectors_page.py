"""The examples of docs/guides/detectors.md, run as they are written."""

import re
from pathlib import Path

import numpy as np
import pytest

import vparse

PAGE = (Path(__file__).parents[2] / "docs/guides/detectors.md").read_text()
FILES = {block.split()[1]: block for block in re.findall(r"```python\n(.*?)```", PAGE, re.S)}


def written(name, folder):
    (folder / name).write_text(FILES[name])
    return folder / name


def on_pets(name, data, folder, train, test):
    pytest.importorskip("timm", reason="install the extra `detector` to run the network")
    clip, model = data / "objects/PETS2009/clip.mp4", written(name, folder)
    scene = vparse.fit(clip, model, frames=train, settings={"learning.prototypes": 2}, verify="none")
    run = vparse.detect(scene, clip, folder / "out", frames=test, verify="none")
    return run, vparse.evaluate_run(folder / "out", boxes=clip.with_name("gt.txt"))


@pytest.mark.slow
def test_the_mixture_of_gaussians_finds_the_cyclist(walkway, quick, tmp_path):
    model = written("mixture.py", tmp_path)
    scene = vparse.fit(
        walkway / "Train/Train001.mp4", model, settings=quick, frames=(1, 50), size=32, verify="none"
    )
    vparse.detect(scene, walkway / "Test", tmp_path / "out", verify="none")
    assert vparse.evaluate_run(tmp_path / "out", walkway / "Test").frame_auc > 80


def test_dino_scores_the_objects(data, tmp_path):
    run, _ = on_pets("dino.py", data, tmp_path, (1, 60), (301, 320))
    shares = [found.shares["unfamiliar"] for _, found in run.clips["clip"].objects()]
    assert np.ptp(shares) > 0
