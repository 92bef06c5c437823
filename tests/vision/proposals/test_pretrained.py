"""Loading and running a network through `transformers`. A tiny one, made from a configuration, will do."""

import json
import shutil
import sys

import numpy as np
import pytest

import vparse
from vparse.io.arrays import Store
from vparse.synthetic import Walkway
from vparse.vision.proposals.pretrained import Pretrained

IMAGE = np.zeros((100, 200, 3), np.uint8)


@pytest.fixture(scope="module")
def tiny(tmp_path_factory):
    """A model that sees a person in the middle of any picture, half as wide and a quarter as high."""
    torch, transformers = (pytest.importorskip(name) for name in ("torch", "transformers"))
    sizes = {"hidden_size": 16, "num_hidden_layers": 1, "num_attention_heads": 1, "intermediate_size": 16}
    labels = {0: "kite", 1: "person"}
    config = transformers.YolosConfig(image_size=[64, 64], num_detection_tokens=1, id2label=labels, **sizes)
    model, folder = transformers.YolosForObjectDetection(config), tmp_path_factory.mktemp("tiny")
    outputs = torch.tensor([0.05, 0.9, 0.05]).log(), torch.tensor([0.5, 0.5, 0.5, 0.25]).logit()
    for head, bias in zip((model.class_labels_classifier, model.bbox_predictor), outputs, strict=True):
        head.layers[-1].weight.data.zero_()
        head.layers[-1].bias.data = bias
    model.save_pretrained(folder)
    processor = {
        "image_processor_type": "YolosImageProcessor",
        "size": {"shortest_edge": 64, "longest_edge": 99},
    }
    (folder / "preprocessor_config.json").write_text(json.dumps(processor))
    return folder


def edited(tiny, folder, **changes):
    shutil.copytree(tiny, folder)
    (folder / "config.json").write_text(json.dumps(json.loads((tiny / "config.json").read_text()) | changes))
    return folder


@pytest.mark.slow
def test_its_boxes_come_in_pixels_with_labels_and_are_cached(tiny, tmp_path, monkeypatch):
    detector = Pretrained(tiny, None, 64, Store(tmp_path))
    rows, labels = detector(IMAGE)
    assert rows == pytest.approx(np.array([[50, 37.5, 100, 25, 0.9]]))
    assert labels.tolist() == detector.classes == ["person"]
    monkeypatch.delattr(Pretrained, "_detect")
    assert np.array_equal(detector(IMAGE)[0], rows)
    assert not len(Pretrained(tiny, ["kite"], 64, Store(tmp_path))(IMAGE)[0])
    assert Pretrained(tiny, None, 96).stamp != detector.stamp


@pytest.mark.slow
def test_it_goes_through_fit_and_detect(tiny, quick, tmp_path):
    walkway, given = Walkway(seed=1), {"detector": tiny, "verify": "none"}
    noise = np.random.default_rng(0).integers(-2, 3, (40, *walkway.background.shape))
    empty = (walkway.background + noise).clip(0, 255).astype(np.uint8)
    scene = vparse.fit(empty, settings=quick | {"shortlist.resolution": 64}, **given)
    kept = (
        vparse.detect(scene, walkway.render(10).frames, tmp_path, **given).directory / "clip/detections.csv"
    )
    assert [line.split(",")[::6] for line in kept.read_text().split()[1:]] == [
        ["3", "person"],
        ["8", "person"],
    ]


def fixed_size_detector(folder, family, **changes):
    """A tiny network whose processor has one size for all pictures."""
    transformers = pytest.importorskip("transformers")
    decoder = {"d_model": 32, "decoder_layers": 1, "decoder_ffn_dim": 16, "num_queries": 30}
    if family == "RTDetr":
        backbone = transformers.RTDetrResNetConfig(
            embedding_size=8, hidden_sizes=[8] * 4, depths=[1] * 4, out_indices=[2, 3, 4]
        )
        changes |= {"encoder_in_channels": [8] * 3, "decoder_in_channels": [32] * 3}
        changes |= {"encoder_hidden_dim": 32, "encoder_ffn_dim": 16}
    else:
        backbone = transformers.LwDetrViTConfig(
            hidden_size=16, num_hidden_layers=1, num_attention_heads=1, out_indices=[1]
        )
        changes |= {"projector_scale_factors": [1.0], "group_detr": 1}
    config = getattr(transformers, f"{family}Config")(backbone_config=backbone, **decoder, **changes)
    transformers.AutoModelForObjectDetection.from_config(config).save_pretrained(folder)
    processor = {"image_processor_type": "RTDetrImageProcessor", "size": {"height": 128, "width": 128}}
    (folder / "preprocessor_config.json").write_text(json.dumps(processor))
    return folder


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "changes", "sizes"),
    [
        ("RTDetr", {}, [(96, 192), (192, 384)]),
        ("RTDetr", {"anchor_image_size": [128, 128]}, [(96, 192), (192, 384)]),
        ("LwDetr", {}, [(128, 128), (192, 192)]),
    ],
)
def test_a_network_of_one_size_sees_the_resolution_that_was_set(tmp_path, family, changes, sizes):
    folder, seen = fixed_size_detector(tmp_path, family, **changes), []
    detectors = [Pretrained(folder, None, side) for side in (100, 192)]
    for detector in detectors:
        detector._network.register_forward_pre_hook(
            lambda _, __, inputs: seen.append(inputs["pixel_values"].shape[2:]), with_kwargs=True
        )
        detector(IMAGE)
    assert seen == sizes
    assert detectors[0].stamp != detectors[1].stamp


@pytest.mark.slow
def test_a_resolution_with_fewer_cells_than_queries_is_refused(tmp_path):
    with pytest.raises(vparse.InputError, match=r"fails at a resolution of 32 .*shortlist\.resolution"):
        Pretrained(fixed_size_detector(tmp_path, "RTDetr"), None, 32)(IMAGE[:, :100])


@pytest.mark.slow
def test_it_runs_on_a_gpu_without_64_bit_floats(tiny, monkeypatch):
    import torch

    class Apple(torch.Tensor):
        """Like a tensor on Apple's GPU: what is computed from it stays there until `cpu`."""

        @classmethod
        def __torch_function__(cls, function, types, args=(), kwargs=None):
            result = super().__torch_function__(function, types, args, kwargs)
            if function is torch.Tensor.cpu:
                return result.as_subclass(torch.Tensor)
            with torch._C.DisableTorchFunctionSubclass():
                if isinstance(result, cls) and result.dtype == torch.float64:
                    raise TypeError("the MPS framework doesn't support float64")
            return result

    def moved(network, _):
        return network._apply(lambda weights: weights.as_subclass(Apple))

    monkeypatch.setattr(torch.__future__, "_overwrite_module_params_on_conversion", True)
    monkeypatch.setattr(torch.nn.Module, "to", moved)
    assert Pretrained(tiny, None, 64)(IMAGE)[0] == pytest.approx(np.array([[50, 37.5, 100, 25, 0.9]]))


@pytest.mark.slow
def test_a_pickle_is_not_loaded(tiny, tmp_path):
    import torch
    from safetensors.torch import load_file

    folder = edited(tiny, tmp_path / "pickled")
    torch.save(load_file(folder / "model.safetensors"), folder / "pytorch_model.bin")
    (folder / "model.safetensors").unlink()
    with pytest.raises(vparse.InputError, match="must have safetensors"):
        Pretrained(folder, None, 64)


@pytest.mark.slow
def test_a_models_own_code_is_not_run(tiny, tmp_path):
    own = {"AutoConfig": "own.Config", "AutoModelForObjectDetection": "own.Network"}
    folder = edited(tiny, tmp_path / "coded", model_type="own", auto_map=own)
    (folder / "own.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    with pytest.raises(vparse.InputError, match="no code of its own"):
        Pretrained(folder, None, 64)
    assert not (tmp_path / "ran").exists()


@pytest.mark.slow
def test_a_network_with_parts_missing_is_refused(tiny, tmp_path):
    from safetensors.torch import load_file, save_file

    path = edited(tiny, tmp_path / "headless") / "model.safetensors"
    save_file({name: each for name, each in load_file(path).items() if "bbox" not in name}, path)
    with pytest.raises(vparse.InputError, match="no trained object detector"):
        Pretrained(path.parent, None, 64)


def test_without_the_extra_the_error_gives_the_line_that_installs_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    with pytest.raises(vparse.InputError, match=r"vparse\[detector\].*pip install '\.\[detector\]'"):
        Pretrained("any", None, 64)


def test_detr_finds_the_man_in_a_corridor(data, tmp_path):
    pytest.importorskip("timm", reason="install the extra `detector` to test with DETR")
    clip, given = (
        data / "objects/IBMtest2/clip.mp4",
        {"detector": "facebook/detr-resnet-50", "cache": tmp_path},
    )
    vparse.detect(vparse.fit(clip, **given), clip, tmp_path / "out", **given)
    assert vparse.evaluate_run(tmp_path / "out", boxes=clip.with_name("gt.txt")).object_f1 > 92
