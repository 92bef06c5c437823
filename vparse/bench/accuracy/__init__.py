"""`vparse bench accuracy`."""
