"""Checks for users' own terms and backends."""

from vparse.testing.backends import check_backend
from vparse.testing.crowds import crowd
from vparse.testing.known import Known, bank
from vparse.testing.strategies import points, problems

__all__ = ["Known", "bank", "check_backend", "crowd", "points", "problems"]
