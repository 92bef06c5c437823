"""Rendered scenes with their ground truth."""

from vparse.synthetic.walkway import (
    INTRUDERS,
    Box,
    Footage,
    Intruder,
    Shot,
    Walkway,
    write_demo,
    write_walkway,
)

__all__ = ["INTRUDERS", "Box", "Footage", "Intruder", "Shot", "Walkway", "write_demo", "write_walkway"]
