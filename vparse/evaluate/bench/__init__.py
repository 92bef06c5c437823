"""The benchmarks of `vparse bench`."""
