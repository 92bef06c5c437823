"""The shipped models, as functions that return a new `Model`, and the `Evidence` of the two small ones."""

from vparse.models.alarm import evidence as alarm_evidence
from vparse.models.alarm import model as alarm
from vparse.models.default import model as default
from vparse.models.overlap import evidence as overlap_evidence
from vparse.models.overlap import model as overlap
from vparse.models.paper import model as paper
from vparse.models.stvp import model as stvp
from vparse.models.svp import model as svp

__all__ = ["alarm", "alarm_evidence", "default", "overlap", "overlap_evidence", "paper", "stvp", "svp"]
