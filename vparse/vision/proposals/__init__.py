"""Hypotheses: the boxes that may be objects, followed through a window."""
