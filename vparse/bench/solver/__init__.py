"""`vparse bench solver`."""
