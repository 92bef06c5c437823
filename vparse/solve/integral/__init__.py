"""Whole parses: rounding, enumeration, and why a hypothesis is on."""
