"""Object size, candidates, point tracks, tubes and descriptors."""
