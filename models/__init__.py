"""The shipped models. Each name is a function that returns a new `Model`."""

from vparse.models.default import model as default
from vparse.models.stvp import model as stvp
from vparse.models.svp import model as svp

__all__ = ["default", "stvp", "svp"]
