"""Rendered scenes with their ground truth."""

from vparse.synthetic.cast import INTRUDERS, Intruder
from vparse.synthetic.folders import write_demo, write_walkway
from vparse.synthetic.walkway import Box, Footage, Shot, Walkway

__all__ = ["INTRUDERS", "Box", "Footage", "Intruder", "Shot", "Walkway", "write_demo", "write_walkway"]
