"""Rendered scenes with their ground truth."""

from vparse.synthetic.walkway import Box, Footage, Intruder, Shot, Walkway, write_demo, write_walkway

__all__ = ["Box", "Footage", "Intruder", "Shot", "Walkway", "write_demo", "write_walkway"]
