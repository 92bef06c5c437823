"""Checks for users' own terms and backends."""

from vparse.testing.answers import Verdict as Verdict
from vparse.testing.answers import check_answer as check_answer
from vparse.testing.backends import backend_tests as backend_tests
from vparse.testing.backends import check_backend as check_backend
from vparse.testing.cases import Known as Known
from vparse.testing.cases import bank as bank
from vparse.testing.cases import write_bank as write_bank
from vparse.testing.made_up import crowd as crowd
from vparse.testing.made_up import points as points
from vparse.testing.made_up import problems as problems
from vparse.testing.terms import check_term as check_term
from vparse.testing.terms import sample_window as sample_window

__all__ = sorted(name for name, member in globals().items() if callable(member))
