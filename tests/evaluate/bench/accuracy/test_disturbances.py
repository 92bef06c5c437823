import json

import pytest

import vparse
from vparse.evaluate.bench.alarms import Row, _row


def scored(alarms, moved=0):
    """The camera has moved in the first `moved` frames."""
    return {n: (mark == "!", ["moved"] * (n < moved)) for n, mark in enumerate(alarms) if mark != " "}


def test_only_alarms_in_the_same_frames_are_kept():
    normal = [scored("!.", moved=2), scored("......", moved=4)]
    row = _row("dropped", normal, [scored("!!. !!")], [scored(".!!!!!")])
    assert row == Row("dropped", 12.5, 50, 75, {"moved": 75})


@pytest.mark.slow
def test_a_black_picture_keeps_none_of_the_cyclists_alarms(scene, walkway):
    normal, abnormal = (min((walkway / part).glob("*.mp4")) for part in ("Train", "Test"))
    bench = vparse.bench_disturbances(scene, normal, abnormal, kinds=["black"], frames=(41, 70))
    assert [(row["kind"], row["kept"]) for row in json.loads(json.dumps(bench.to_dict()))["rows"]] == [
        ("clean", 100),
        ("black", 0),
    ]
    assert "no picture" in repr(bench)


def test_a_mistyped_kind_is_refused():
    with pytest.raises(vparse.InputError, match="did you mean cloud"):
        vparse.bench_disturbances("scene.vparse", "clips", kinds=["clouds"])
