"""The soak's bookkeeping. Its figures are not judged here."""

import sys
from functools import partial

import pytest

import vparse
from vparse.evaluate.bench import soak
from vparse.evaluate.bench.speed import Timing


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="the soak reads /proc")
def test_a_short_soak_counts_its_frames_and_its_disk(monkeypatch, tiny):
    monkeypatch.setattr(soak, "BUSY", 20)
    monkeypatch.setattr(soak, "QUIET", 10)
    monkeypatch.setattr(soak, "fit", partial(vparse.fit, settings=tiny))
    monkeypatch.setattr(soak, "TRAINING", 20)
    monkeypatch.setattr(soak, "time_python", lambda *_: Timing(0, 1.0))  # test_keeping.py has the report
    result = soak.bench_soak(300, "200kB")
    assert [each.frames for each in result.stretches] == list(range(30, 301, 30))
    assert 0 < result.kept_frames < 300
    assert 0 < result.to_dict()["ratios"]["disk"] <= 1
    assert "open files" in repr(result)


def test_too_few_frames_are_refused():
    with pytest.raises(vparse.InputError, match=r"too few|Linux"):
        soak.bench_soak(10)
