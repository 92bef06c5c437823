"""Checks for users' own terms and backends."""

from vparse.testing.backends import check_backend
from vparse.testing.crowds import crowd
from vparse.testing.known import Known, bank
from vparse.testing.strategies import points, problems
from vparse.testing.terms import check_term
from vparse.testing.windows import sample_window

__all__ = ["Known", "bank", "check_backend", "check_term", "crowd", "points", "problems", "sample_window"]
