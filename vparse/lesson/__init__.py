"""The lesson on explaining away. Python computes every number, and the page only looks them up."""
