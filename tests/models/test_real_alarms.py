"""The alarm on a real walkway, whose training footage holds four seconds of a cyclist."""

import numpy as np
import pytest

import vparse
from vparse.io.video.finding import find_clips


@pytest.fixture(scope="module")
def ped2(data):
    return data / "UCSDped2"


@pytest.fixture(scope="module")
def soiled(ped2):
    cyclist = np.array([frame.image for frame in find_clips(ped2 / "Test/Test006")[0].frames(41, 80)])
    clips = [ped2 / f"Train/Train00{n}" for n in range(1, 9)]
    return vparse.fit([*clips, cyclist], fps=10, verify="none")


def alarms(scene, clip, last=None):
    frames = (frame.image for frame in find_clips(clip)[0].frames(1, last))
    return np.array([each.alarm for each in vparse.stream(scene, frames, fps=10, verify="none")])


def test_the_cyclist_is_set_aside_and_a_cart_that_is_called_normal_excuses_no_other(soiled, ped2):
    assert [(each.first, each.last) for each in soiled.suspects] == [(1, 40)]
    assert alarms(soiled, ped2 / "Test/Test004", 110)[35:].all()
    updated = vparse.update(soiled, ped2 / "Test/Test004", frames=(1, 110), fps=10)
    assert not alarms(updated, ped2 / "Test/Test004", 110).any()
    assert alarms(updated, ped2 / "Test/Test001")[80:].mean() > 0.6
    assert alarms(updated, ped2 / "Test/Test002")[100:].all()


def test_it_is_quiet_in_snow_and_rain_and_behind_a_web(soiled, ped2):
    kinds, clips = ["snow", "rain", "web"], (ped2 / "Train/Train009", ped2 / "Test/Test004")
    for row in vparse.bench_disturbances(soiled, *clips, kinds=kinds, frames=(1, 110), fps=10).rows[1:]:
        assert (row.false_alarm_rate <= 5, row.kept >= 50, row.states["cluttered"]) == (True, True, 100), row
