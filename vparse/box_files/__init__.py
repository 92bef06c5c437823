"""Boxes as detectors and labelling tools write them."""

from vparse.box_files.boxes import Boxes
from vparse.box_files.finding import SUFFIXES, BoxFile, find_box_files, read_boxes

__all__ = ["SUFFIXES", "BoxFile", "Boxes", "find_box_files", "read_boxes"]
