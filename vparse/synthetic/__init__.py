"""Rendered scenes with their ground truth."""
