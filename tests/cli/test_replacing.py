"""What commands and Python calls may replace."""

import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import vparse as library
from vparse.testing import crowd

STORED = Path(__file__).parents[1] / "release/stored/0.3.0"
FOOTAGE = (STORED / "clip.mp4").read_bytes()


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def stored_scene(tmp_path_factory):
    """In today's format, as opening an old scene fits its scorer again."""
    library.Scene.load(STORED / "default.npz").save(path := tmp_path_factory.mktemp("scene") / "gate.vparse")
    return path


@pytest.fixture
def folder(tmp_path, stored_scene):
    """A user's folder, with footage under each name that something might write."""
    shutil.copy(stored_scene, tmp_path / "gate.vparse")
    shutil.copy(STORED / "problem.npz", tmp_path)
    shutil.copytree(STORED / "run", tmp_path / "run")
    names = "a.mp4 b.mp4 a.png run/report.html lesson/lesson.html one/Train/Train001.mp4 two/overview.jpg"
    for name in [*names.split(), "out/a/holiday.mp4"]:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_bytes(FOOTAGE)
    (tmp_path / "frames").mkdir()
    for name in "mask.png", "frames/1.png":
        Image.new("L", (192, 120)).save(tmp_path / name)
    (tmp_path / "link.mp4").hardlink_to(tmp_path / "a.mp4")
    (tmp_path / "thesis.pdf").write_text("%PDF-1.4\n<< /Creator (LaTeX) >>")
    (tmp_path / "model.py").write_text("from vparse.models import default as model\n")
    return tmp_path


@pytest.mark.parametrize(
    "line",
    [
        "fit -o a.mp4 b.mp4",
        "fit b.mp4 -o problem.npz",
        "fit b.mp4 -o new --preview a.png",
        "update gate.vparse b.mp4 -o a.mp4",
        "detect gate.vparse b.mp4 a.mp4 -o out",
        "solve problem.npz -o gate.vparse",
        "show alarm -o a.png",
        "show alarm -o thesis.pdf",
        "report run",
        "lesson",
        "demo -o one",
        "demo -o two",
        "bench solver problem.npz --backend fast --no-scaling -o a.png",
        "bench accuracy one --sweep seed=1,2 --plot a.png",
    ],
)
def test_a_file_of_another_kind_is_refused_before_any_work(vparse, folder, line):
    before = contents(folder)
    status, out, err = vparse(line)
    assert contents(folder) == before
    assert (status, out, err.count("\n")) == (2, "", 1) and "--force" in err


@pytest.mark.parametrize(
    "line",
    [
        "fit a.mp4 -o link.mp4",
        "fit one/Train -o one/Train/Train001.mp4",
        "fit a.mp4 --model model.py -o model.py",
        "fit a.mp4 --ignore mask.png -o new --preview mask.png",
        "fit frames -o new --preview frames/1.png",
        "update gate.vparse a.mp4 -o a.mp4",
        "solve problem.npz -o ./problem.npz",
        "show gate.vparse -o gate.vparse",
    ],
)
@pytest.mark.parametrize("option", ["", "--force"])
def test_an_input_is_never_replaced(vparse, folder, line, option):
    before = contents(folder)
    status, _, err = vparse(f"{line} {option}")
    assert contents(folder) == before
    assert status == 2 and "overwrite the input" in err


def test_detect_never_replaces_a_scene_that_it_reads(vparse, folder):
    shutil.copy(folder / "gate.vparse", folder / "run/clip/pixels.npz")
    status, _, err = vparse("detect run/clip/pixels.npz -o run --force", STORED / "clip.mp4")
    assert status == 2 and "overwrite the input" in err


@pytest.mark.parametrize(
    ("line", "start"),
    [
        ("solve problem.npz --verify none -o a.mp4", b"PK"),
        ("show alarm -o a.png", b"\x89PNG"),
        ("show alarm -o thesis.pdf", b"%PDF"),
        ("show alarm -o a.svg", b"<?xml"),
        ("report run --effort 0", b"<!doctype"),
        (f"lesson --network {STORED / 'clinic.toml'}", b"<!doctype"),
    ],
)
@pytest.mark.slow
def test_force_replaces_another_kind_and_the_same_kind_needs_none(vparse, folder, line, start):
    (folder / "a.svg").write_text("notes")
    before = contents(folder)
    assert vparse(line, "--force")[0] == 0
    (changed,) = (path for path in before if path.read_bytes() != before[path])
    assert changed.read_bytes().lstrip().startswith(start)
    assert vparse(line)[0] == 0


@pytest.mark.parametrize(
    "command",
    ["demo", "fit", "detect", "watch", "update", "report", "solve", "show", "lesson", "bench solver"],
)
def test_a_command_that_writes_has_force(vparse, command):
    assert "--force" in vparse(f"{command} --help")[1]


@pytest.mark.parametrize("call", ["save", "save_preview"])
def test_a_scene_replaces_only_its_own_kind(folder, call):
    write = getattr(library.Scene.load(folder / "gate.vparse"), call)
    crowd(7, 2).save(folder / "problem.png")
    for path in folder / "a.png", folder / "problem.png":
        before = path.read_bytes()
        with pytest.raises(library.InputError, match="force=True"):
            write(path)
        assert path.read_bytes() == before
        write(path, force=True)
        write(path)


@pytest.mark.slow
def test_of_two_updates_at_once_the_later_is_refused_and_counts_when_it_is_run_again(folder):
    path, clip = folder / "gate.vparse", folder / "a.mp4"
    one, other = (library.update(path, clip, frames=(1, last)) for last in (10, 20))
    one.save(path)
    saved = path.read_bytes()
    with pytest.raises(library.InputError, match="run this update again"):
        other.save(path)
    assert path.read_bytes() == saved
    library.update(path, clip, frames=(1, 20)).save(path)
    frames = [len(scene.state.scorer.sample.scores) for scene in (one, library.Scene.load(path))]
    assert frames[1] == frames[0] + 10


@pytest.mark.slow
def test_one_program_may_update_and_save_again_and_again(folder):
    first = scene = library.Scene.load(path := folder / "gate.vparse")
    for last in 10, 20:
        scene = library.update(scene, folder / "a.mp4", frames=(1, last))
        scene.save(path)
    first.save(path)
    assert library.Scene.load(path).threshold == first.threshold


def test_a_scene_that_unpacks_to_far_more_is_refused(folder):
    with (
        zipfile.ZipFile(folder / "gate.vparse", "a", zipfile.ZIP_DEFLATED) as archive,
        archive.open("normal/more.npy", "w") as member,
    ):
        np.save(member, np.zeros(2**26, np.uint8))
    with pytest.raises(library.InputError, match="out of all proportion"):
        library.Scene.load(folder / "gate.vparse")
