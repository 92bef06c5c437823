import numpy as np
import pytest

import vparse
from vparse.io.video.finding import find_clips


@pytest.mark.slow
def test_a_clips_figure_is_that_of_a_fit_on_the_others(small, tiny):
    first, second = small / "Test/Test001.mp4", small / "Train/Train002.mp4"  # one has a cyclist
    mask = np.zeros(find_clips(first)[0].size[::-1], bool)
    mask[:8] = True
    bench = vparse.bench_false_alarms([first, second], settings=tiny, ignore=mask)
    scene = vparse.fit(second, settings=tiny | {"score.false_alarms": 0.2}, ignore=mask, verify="none")
    alarms = [result.alarm for result in vparse.stream(scene, first, verify="none")]
    assert bench.clips[first.stem][bench.asked.index(20)] == pytest.approx(100 * np.mean(alarms))
    both = np.average([bench.clips[first.stem], bench.clips[second.stem]], axis=0, weights=(50, 30))
    assert any(alarms) and bench.found == pytest.approx(both)


def test_one_clip_is_too_few():
    with pytest.raises(vparse.InputError, match="two or more"):
        vparse.bench_false_alarms(np.zeros((9, 32, 32), np.uint8))
