import logging
import sys

import pytest

from vparse.cli import main


@pytest.fixture
def vparse(monkeypatch, capsys, tmp_path):
    """Runs a command line in this process and in `tmp_path`; returns its status, output and errors."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    monkeypatch.setattr(logging.getLogger("vparse"), "handlers", [])

    def run(line, *more):
        monkeypatch.setattr(sys, "argv", ["vparse", *line.split(), *map(str, more)])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return run
