"""Accuracy on real footage. The floors lie a little under the figures of docs/results.md."""

import vparse


def test_both_models_find_the_abnormal_in_ped2(data):
    default, stvp = (
        row.figures for row in vparse.bench_accuracy(data / "UCSDped2", ["default", "stvp"]).rows
    )
    assert stvp["frame_auc"] > 97.5
    assert default["frame_auc"] > 97.5
    assert default["guarded_pixel_auc"] > 93
