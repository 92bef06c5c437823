"""Declaring a model, checking it and compiling it."""
