import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import vparse


@pytest.mark.slow
def test_the_demo_finds_its_intruders_and_behaviours_and_prints_its_report(tmp_path):
    done = subprocess.run(
        [sys.executable, "-m", "vparse", "demo"], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert "<video" in Path(done.stdout.splitlines()[-1]).read_text()
    assert np.std(Image.open(tmp_path / "vparse-demo/overview.jpg")) > 20
    found = vparse.evaluate_run(tmp_path / "vparse-demo/out", tmp_path / "vparse-demo/Test")
    lines = (tmp_path / "vparse-demo/out/Test002/events.jsonl").read_text().splitlines()
    stands, bag = map(json.loads, lines)
    assert stands["last"] < bag["first"] and bag["box"][3] < stands["box"][3] / 2
    assert len(vparse.read_run(tmp_path / "vparse-demo/out").clips["Test002"].events()) == 2
    assert "warning" not in done.stderr
    assert found.frame_auc > 93
    assert found.alarm_hit_rate > 85
    assert found.false_alarm_rate < 15
