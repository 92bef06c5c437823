import errno
import io
import zipfile

import numpy as np
import pytest

from vparse.cli.console import show_error
from vparse.errors import InputError
from vparse.files.arrays import read_arrays, write_arrays
from vparse.files.writing import atomic


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    path = tmp_path / "a"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic(path) as file:
        file.write(b"new")
        raise KeyboardInterrupt
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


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
