"""Figures, the report and the lesson."""
