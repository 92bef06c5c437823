import json
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from vparse import evaluate_run, read_run


@pytest.mark.slow
def test_the_demo_finds_its_intruders_and_behaviours_and_prints_its_report(vparse, tmp_path):
    status, output, errors = vparse("demo --jobs=1")
    assert status == 0, errors
    assert "<video" in Path(output.splitlines()[-1]).read_text()
    assert np.std(Image.open(tmp_path / "vparse-demo/overview.jpg")) > 20
    found = evaluate_run(tmp_path / "vparse-demo/out", tmp_path / "vparse-demo/Test")
    lines = (tmp_path / "vparse-demo/out/Test002/events.jsonl").read_text().splitlines()
    stands, bag = map(json.loads, lines)
    assert stands["last"] < bag["first"] and bag["box"][3] < stands["box"][3] / 2
    assert len(read_run(tmp_path / "vparse-demo/out").clips["Test002"].events()) == 2
    assert "warning" not in errors
    assert found.frame_auc > 93
    assert found.alarm_hit_rate > 85
    assert found.false_alarm_rate < 15
