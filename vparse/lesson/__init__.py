"""The lesson on explaining away. Python computes its numbers, and the page only looks them up."""
