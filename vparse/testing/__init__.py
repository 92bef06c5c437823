"""Checks for users' own terms and backends."""

from vparse.testing.backends import Known, bank, check_backend, crowd, points, problems
from vparse.testing.terms import check_term, sample_window

__all__ = ["Known", "bank", "check_backend", "check_term", "crowd", "points", "problems", "sample_window"]
