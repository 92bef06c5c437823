import errno
import io
import subprocess
import sys
import tracemalloc
import zipfile

import numpy as np
import pytest

from vparse.cli.options import show_error
from vparse.errors import InputError
from vparse.io.arrays import read_arrays, write_arrays
from vparse.io.writing import atomic


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    path = tmp_path / "a"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic(path) as file:
        file.write(b"new")
        raise KeyboardInterrupt
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


def test_the_next_write_clears_the_draft_of_a_killed_one_and_nothing_else(tmp_path):
    killed = "import os; from vparse.io.writing import atomic\nwith atomic('killed') as file: os._exit(9)"
    assert subprocess.run([sys.executable, "-c", killed], cwd=tmp_path, check=False).returncode == 9
    assert list(tmp_path.glob(".killed.*.part"))
    (tmp_path / ".download.part").write_text("the user's")
    with atomic(tmp_path / "running") as running:
        write_arrays(tmp_path / "next", {})
        running.write(b"whole")
    assert sorted(path.name for path in tmp_path.iterdir()) == [".download.part", "next", "running"]
    assert (tmp_path / "running").read_text() == "whole"


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no modes")
@pytest.mark.parametrize("mode", [0o600, 0o664, 0o400])
def test_a_replaced_file_keeps_its_mode_and_its_draft_is_private(tmp_path, mode):
    (path := tmp_path / "a").touch()
    path.chmod(mode)
    with atomic(path):
        assert [draft.stat().st_mode & 0o077 for draft in tmp_path.glob(".*.part")] == [0]
    assert path.stat().st_mode & 0o777 == mode


def test_writing_through_a_link_keeps_the_link(tmp_path):
    (tmp_path / "link").symlink_to("real")
    with atomic(tmp_path / "link") as file:
        file.write(b"new")
    assert (tmp_path / "link").is_symlink() and (tmp_path / "real").read_text() == "new"


@pytest.mark.parametrize(("name", "message"), [(".", "is a folder"), ("no/a.npz", "folder that exists")])
def test_an_unwritable_path_is_named(tmp_path, name, message):
    with pytest.raises(InputError, match=message):
        write_arrays(tmp_path / name, {})


def test_equal_arrays_give_equal_bytes_that_numpy_reads(tmp_path):
    grid = np.arange(6).reshape(2, 3)
    write_arrays(tmp_path / "a", {"x": grid, "y": "text"})
    write_arrays(tmp_path / "b", {"y": "text", "x": np.asfortranarray(grid)})
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes()
    for arrays in (np.load(tmp_path / "a"), read_arrays(tmp_path / "a", "file", 1000)):
        assert (arrays["x"] == grid).all() and arrays["y"] == "text"


def test_pickles_are_neither_written_nor_read(tmp_path):
    path, objects = tmp_path / "a.npz", np.array([{}])
    with pytest.raises(InputError, match="Python objects"):
        write_arrays(path, {"x": objects})
    np.savez(path, x=objects)
    with pytest.raises(InputError, match="pickled"):
        read_arrays(path, "file", 1000)


def test_a_file_that_unpacks_past_the_limit_is_refused(tmp_path):
    write_arrays(tmp_path / "a", {"x": np.zeros(10_000)})
    with pytest.raises(InputError, match="past the limit of 50,000"):
        read_arrays(tmp_path / "a", "file", 50_000)


@pytest.mark.parametrize(("kind", "count"), [("f8", 2**24 + 1), ("u1", 2**24 + 1)])
def test_a_small_file_that_would_take_far_more_memory_is_refused_at_once(tmp_path, kind, count):
    np.savez_compressed(tmp_path / "a.npz", x=np.zeros(count, kind))
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="out of all proportion"):
            read_arrays(tmp_path / "a.npz", "file", 2**30)
        assert tracemalloc.get_traced_memory()[1] < 2**20
    finally:
        tracemalloc.stop()


def test_what_packs_very_well_is_still_read_back(tmp_path):
    write_arrays(tmp_path / "a", {"x": np.ones(2**24 + 1, bool)})
    assert read_arrays(tmp_path / "a", "file", 2**30)["x"].sum() == 2**24 + 1


def test_a_header_that_promises_terabytes_is_refused(tmp_path):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": (2**40,)})
    with zipfile.ZipFile(tmp_path / "a", "w") as archive:
        archive.writestr("x.npy", header.getvalue())
    with pytest.raises(InputError, match="size that its header states"):
        read_arrays(tmp_path / "a", "file", 1000)


@pytest.mark.parametrize(
    ("name", "message"), [("none", "no such file"), (".", "not a file"), ("a", "damaged")]
)
def test_what_is_no_archive_is_named(tmp_path, name, message):
    (tmp_path / "a").write_text("text")
    with pytest.raises(InputError, match=message):
        read_arrays(tmp_path / name, "scene file", 1000)


def test_a_full_disk_is_reported_with_the_files_name(tmp_path, monkeypatch, capsys):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(OSError) as caught:
        write_arrays(tmp_path / "gate.vparse", {"x": 1})
    show_error(caught.value)
    assert (
        f"cannot write {tmp_path / 'gate.vparse'}: No space left on device; make" in capsys.readouterr().err
    )
    assert not list(tmp_path.iterdir())
