"""Boxes as detectors and labelling tools write them."""

from vparse.box_files.boxes import Boxes
from vparse.box_files.finding import BoxFile, find_box_files, read_boxes

__all__ = ["BoxFile", "Boxes", "find_box_files", "read_boxes"]
