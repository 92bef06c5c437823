"""The folder that `detect` writes, and that `evaluate` and `report` read."""
