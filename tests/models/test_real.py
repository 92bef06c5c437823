"""Accuracy on real footage. The floors lie a little under the figures of docs/results.md."""

import numpy as np

import vparse


def test_both_models_find_the_abnormal_in_ped2(data):
    default, stvp = (
        row.figures for row in vparse.bench_accuracy(data / "UCSDped2", ["default", "stvp"]).rows
    )
    assert stvp["frame_auc"] > 97.5
    assert default["frame_auc"] > 97.5
    assert default["guarded_pixel_auc"] > 93


def test_the_papers_pipeline_finds_the_abnormal_in_ped2(data):
    assert vparse.bench_accuracy(data / "UCSDped2", ["paper"]).rows[0].figures["frame_auc"] > 92


def test_frames_and_their_encoded_copy_give_the_same_scene(data, tmp_path):
    folder, sizes, scores = data / "objects/IBMtest2", [], []
    for name in ("frames", "clip.mp4"):
        scene = vparse.fit(folder / name, verify="none")
        vparse.detect(scene, folder / name, tmp_path / name, verify="none")
        sizes.append(scene.object_size)
        scores.append(vparse.evaluate_run(tmp_path / name, boxes=folder / "gt.txt").object_f1)
    assert abs(np.log(sizes[0] / sizes[1])) < 0.1
    assert min(scores) > 80


def test_a_large_vehicle_is_parsed_or_its_frame_is_said_to_be_unexplained(data):
    clip = data / "objects/HighwayI/clip.mp4"
    truth = np.loadtxt(clip.with_name("gt.txt"), delimiter=",")
    results = list(vparse.stream(vparse.fit(clip, verify="none"), clip, verify="none"))
    silent = 0
    for frame, _, x, y, width, height in truth[np.argsort(-truth[:, 4] * truth[:, 5])[:1045], :6]:
        result = results[int(frame) - 1]
        touched = any(-o.width < o.x - x < width and -o.height < o.y - y < height for o in result.objects)
        silent += not (touched or "unexplained" in result.camera)
    assert silent == 0
