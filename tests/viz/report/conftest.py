import pytest

from vparse.viz.report import exhibits


@pytest.fixture
def brief(monkeypatch):
    """Reports with coarse pictures and few rejected hypotheses. test_page.py looks at a full one."""
    monkeypatch.setattr(exhibits, "DPI", 20)
    monkeypatch.setattr(exhibits, "MOST_ASKED", 3)
