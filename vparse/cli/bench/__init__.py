"""The commands under `vparse bench`."""
