import json
from pathlib import Path

import numpy as np
import pytest

import vparse
from vparse.evaluate.bench import accuracy as trials
from vparse.evaluate.bench.sets import find_sets
from vparse.evaluate.bench.tables import AccuracyBench, summarise
from vparse.evaluate.outcomes import Reference
from vparse.evaluate.truth import Labels, Truth
from vparse.io.video.finding import find_clips
from vparse.vision.camera import Camera

SHORT = '[a]\ntrain = "Train"\ntest = "Test"\ntrain_frames = "1:10"\ntest_frames = "1:20"'


def clip(name, scores):
    truth = Truth(Path("labels.csv"), {name: lambda: Labels(((2, 2),))}, None)
    frames = [vparse.FrameResult(n, None, score, n == 2, False, ()) for n, score in enumerate(scores, 1)]
    return Reference(name, truth).judge(frames)


@pytest.mark.slow
def test_the_figures_are_those_of_fit_detect_and_evaluate(small, tiny, tmp_path):
    """The two models share one fit, which must not show."""
    (tmp_path / "sets.toml").write_text('[short]\ntrain = "Train"\ntest = "Test"\ntrain_frames = "1:20"')
    models = ["default", "stvp"]
    bench = vparse.bench_accuracy(tmp_path / "sets.toml", models, settings=tiny, root=small)
    scene = vparse.fit(small / "Train", "stvp", settings=tiny, frames=(1, 20), verify="none")
    vparse.detect(scene, small / "Test", tmp_path / "out", pixels=True, verify="none")
    assert [(row.set, row.model) for row in bench.rows] == [("short", "default"), ("short", "stvp")]
    assert bench.rows[1].figures == pytest.approx(
        vparse.evaluate_run(tmp_path / "out", small / "Test").figures()
    )
    assert json.loads(json.dumps(bench.to_dict()))["rows"][0]["figures"]["frame_auc"] > 80


def test_an_ablation_removes_each_term_that_can_go_and_then_the_parsing():
    variants = trials._variants(["stvp"], {}, ablate=True, sweep=None)[0]
    removed = [
        f"without {name}" for name in ("objectness", "size_prior", "gibbs_match", "location", "velocity")
    ]
    steps = [f"without {step.name}" for step in vparse.steps.usual()]
    assert list(variants) == ["stvp", *removed, "noisy_or unscored", *steps, "without parsing"]
    assert "velocity" not in variants["without velocity"].terms


@pytest.mark.slow
def test_every_ablation_of_the_default_model_can_be_measured(small, tiny, tmp_path):
    (tmp_path / "sets.toml").write_text(SHORT)
    bench = vparse.bench_accuracy(
        tmp_path / "sets.toml", ablate=True, settings=tiny, root=small, cache=tmp_path
    )
    assert len(bench.rows) == len(vparse.models.default().parts) + 2
    assert all(row.figures["frame_auc"] > 50 for row in bench.rows)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("key", "values", "fits"), [("pooling.back", [0.4, 1], 1), ("noisy_or.leak", [0.01, 0.3], 2)]
)
def test_a_sweep_redoes_only_what_its_setting_touches(small, tiny, tmp_path, monkeypatch, key, values, fits):
    (tmp_path / "sets.toml").write_text(SHORT)
    calls, observe, fit = [], Camera.observe, trials.fit
    monkeypatch.setattr(Camera, "observe", lambda *given: calls.append("window") or observe(*given))
    monkeypatch.setattr(trials, "fit", lambda *given, **named: calls.append("fit") or fit(*given, **named))
    bench = vparse.bench_accuracy(tmp_path / "sets.toml", sweep={key: values}, settings=tiny, root=small)
    assert [row.model for row in bench.rows] == [f"default, {key}={value}" for value in values]
    assert (calls.count("fit"), calls.count("window")) == (fits, (2 * 10 + 20) / 5)
    bench.plot(tmp_path / "sweep.svg")
    assert key in (tmp_path / "sweep.svg").read_text()


def test_a_row_has_even_clips_seeds_and_an_interval():
    right, wrong = clip("Test001", [0, 3]), clip("Test002", [2, 1])
    row = summarise("set", "model", [[right, wrong], [right, clip("Test002", [0, 3])]])
    assert [each["frame_auc"] for each in row.seeds] == [75, 100]
    assert (row.figures["frame_auc"], row.even["frame_auc"]) == (87.5, 50)
    assert row.intervals["frame_auc"] == (0, 100)
    assert "75.0–100.0" in repr(AccuracyBench([row]))


def test_a_list_of_sets_gives_splits_and_ignored_regions(tmp_path):
    (tmp_path / "clips").mkdir()
    text = (
        '[a]\ntrain = "clips"\ntest = "clips"\ntrain_frames = "1:9"\ntest_frames = "10:"\nignore = "0,0,4,4"'
    )
    (tmp_path / "sets.toml").write_text(text, "utf-8-sig")
    (found,) = find_sets([tmp_path / "sets.toml"], None, tmp_path)
    assert (found.train, found.train_frames, found.ignore) == ([tmp_path / "clips"], (1, 9), ("0,0,4,4",))
    assert found.test_frames == (10, None)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", r"sets\.toml lists no set"),
        ('[a]\ntrain = "."\ntest = "."\ntest_frames = "9:3"', r"sets\.toml, set a, test_frames: 9:3 is no"),
        ('[a]\ntrain = "."\ntest = "."\ntrain_frames = ""', r"sets\.toml, set a, train_frames: an empty"),
        ("[a", "TOML"),
        ("a = 1", "incomplete"),
        ('[a]\ntrain = "."\ntest = "."\ntruht = "."', "did you mean truth"),
        ('[a]\ntrain = "."\ntest = "."\ntest_frames = 3', "quotes"),
        ('[a]\ntrain = "."\ntest = "gone"', "--root"),
        ('[a]\ntrain = []\ntest = "."', "set a, train: it is empty"),
        ('[a]\ntrain = "."\ntest = "sets.toml"', "set a has no labels"),
        ('[a]\ntrain = "."\ntest = "."\nnormal = "no"', "write normal = true"),
        ('[a]\ntrain = "."\ntest = "."\nnormal = true\ntruth = "."', "both normal = true and truth"),
        ('[a]\ntrain = "."\ntest = "."\ntracks = true', "tracks = 25"),
        ('[a]\ntrain = "."\ntest = "."\ntest_detections = "."', "give both"),
    ],
)
def test_a_faulty_list_of_sets_is_refused(tmp_path, text, message):
    (tmp_path / "sets.toml").write_text(text)
    with pytest.raises(vparse.InputError, match=message):
        vparse.bench_accuracy(tmp_path / "sets.toml")


@pytest.mark.slow
def test_a_set_may_have_boxes_or_be_all_normal(small, tiny, tmp_path):
    test = min(find_clips(small / "Test"), key=lambda each: each.name)
    scene = vparse.fit(small / "Train", settings=tiny, frames=(1, 15), verify="none")
    (result,) = vparse.detect(scene, test, tmp_path / "out", frames=(1, 30), verify="none").clips.values()
    rows = [f"{n},1,{box.x},{box.y},{box.width},{box.height}" for n, box in result.objects() if n > 10]
    (tmp_path / "gt.txt").write_text("\n".join(rows))
    shared = f"train = '{small / 'Train'}'\ntest = ['{test.source}']\n"
    shared += "train_frames = '1:15'\ntest_frames = '1:30'"
    own = [
        "boxes = 'gt.txt'\nlabelled_frames = '11:'\ngroup = 'g'",
        "boxes = 'gt.txt'\ngroup = 'g'",
        "normal = true",
    ]
    (tmp_path / "sets.toml").write_text("".join(f"[s{n}]\n{shared}\n{text}\n" for n, text in enumerate(own)))
    bench = vparse.bench_accuracy(tmp_path / "sets.toml", settings=tiny)
    late, whole, normal = bench.rows
    reported = len(list(result.objects()))
    assert late.figures["object_f1"] == 100
    assert whole.figures["object_f1"] == pytest.approx(200 * len(rows) / (len(rows) + reported))
    assert bench.means()[0].figures["object_f1"] == pytest.approx(50 + whole.figures["object_f1"] / 2)
    assert normal.figures["false_alarm_rate"] == pytest.approx(
        100 * np.mean([f.alarm for f in result.frames()])
    )
    assert normal.objects == pytest.approx(reported / 30)
    assert "g: mean of 2" in repr(bench) and "frame AUC" not in repr(bench)


def test_the_shipped_lists_fit_the_data_and_a_group_can_be_picked(data, tmp_path):
    lists = sorted(Path(__file__).parents[4].glob("docs/*.toml"))
    picked = find_sets(lists, data, tmp_path, ["objects", "light"])
    boxed = [sum(truth.boxes is not None for _, truth in entry.references()) for entry in picked]
    assert boxed == [1] * 10 + [0]
    with pytest.raises(vparse.InputError, match="did you mean Tree"):
        find_sets(lists, data, tmp_path, ["Trees"])
