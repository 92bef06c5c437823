"""`vparse bench speed`."""
