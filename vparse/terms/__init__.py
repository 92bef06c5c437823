"""The shipped terms."""
