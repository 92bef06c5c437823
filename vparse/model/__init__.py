"""Declaring a model: plates, nodes and the kinds of term; and compiling it."""
