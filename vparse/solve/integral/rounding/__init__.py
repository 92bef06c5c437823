"""From a relaxed z to a parse, by local search."""
