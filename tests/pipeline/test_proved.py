"""`detect` with `prove`."""

import json

import pytest

import vparse


@pytest.mark.slow
def test_a_proved_run_records_its_worst_distance(scene_file, walkway, tmp_path):
    options = {"frames": (1, 10), "verify": "none", "save_problems": True, "cache": tmp_path / "cache"}
    plain = vparse.detect(scene_file, walkway / "Test", tmp_path / "run", **options)
    assert plain.parse_distance is None
    run = vparse.detect(scene_file, walkway / "Test", tmp_path / "run", prove=True, **options)
    index = json.loads((tmp_path / "run" / "run.json").read_text())
    assert index["parse_distance"] == max(clip["parse_distance"] for clip in index["clips"].values())
    assert run.parse_distance == index["parse_distance"] <= 1
    assert f"within {run.parse_distance:.3g} nats" in vparse.write_report(run.directory, effort=0).read_text()
