"""Proving a parse: a bound that is exact at every parse, and branching on what stays fractional."""
