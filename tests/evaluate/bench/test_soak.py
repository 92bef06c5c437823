"""The soak's bookkeeping. Its figures are not judged here."""

import sys

import pytest

import vparse
from vparse.evaluate.bench import soak


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="the soak reads /proc")
def test_a_short_soak_counts_its_frames_and_its_disk(monkeypatch):
    monkeypatch.setattr(soak, "BUSY", 60)
    monkeypatch.setattr(soak, "QUIET", 40)
    result = soak.bench_soak(1000, "1MB")
    assert [each.frames for each in result.stretches] == list(range(100, 1001, 100))
    assert 0 < result.kept_frames < 1000
    assert 0 < result.to_dict()["ratios"]["disk"] <= 1
    assert "open files" in repr(result)


def test_too_few_frames_are_refused():
    with pytest.raises(vparse.InputError, match=r"too few|Linux"):
        soak.bench_soak(10)
