"""Noisy-OR networks: typed by hand, read from files, and learned from cases."""
