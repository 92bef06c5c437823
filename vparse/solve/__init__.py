"""Parsing problems, their backends and their certificates."""
