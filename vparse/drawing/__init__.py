"""Graphs, tables and colours from plain data, so that any object can show itself."""
